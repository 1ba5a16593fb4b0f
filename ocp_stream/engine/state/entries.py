"""The parts of an engine as the entries of a page."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import astuple

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.join import Counts, Join
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.methods.method import Memo, Request, Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.names import Name
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.format import (
    Section,
    StoredHeld,
    StoredPending,
    StoredRequest,
    StoredSet,
    Totals,
)
from ocp_stream.engine.waiting import Held
from ocp_stream.errors import damaged

_unpack = msgspec.msgpack.Decoder().decode
_read_sets = msgspec.msgpack.Decoder(list[StoredSet]).decode


def identity(settings: MethodSettings, limits: JoinSettings) -> dict[str, Any]:
    """The settings that stored state depends on."""
    joined = {} if limits.join_by == "key" else {"join_by": limits.join_by}
    return blueprint(settings).identity | joined


def options(engine: Engine) -> dict[str, Any]:
    """The settings that may change between starts, where they are not the default."""
    given = asdict(engine.settings) | asdict(engine.join.limits)
    defaults = asdict(MethodSettings()) | asdict(JoinSettings())
    free = given.keys() - {"method", "model", "alphas", "side", "join_by"}
    return {name: given[name] for name in sorted(free) if given[name] != defaults[name]}


def lowest_format(engine: Engine) -> int:
    """The oldest format whose readers can go on from this engine's state as it would itself."""
    settings, join, identity = engine.settings, engine.join, engine.blueprint.identity
    limits = join.limits
    needs_3 = (
        limits.label_window,
        limits.wide_outcomes,
        join.has_served,
        settings.class_alphas,
        settings.plans,
        "randomized" in identity["score"],
        engine.key_store.shared,
    )
    needs_2 = (
        settings.side != "both",
        settings.shifts,
        "by_class" in identity["score"],
        engine.had_faults,
        engine.changed_alphas,
        limits.join_by != "key",
        limits.label_revisions,
        join.revisable,
        join.has_variants,
    )
    return 3 if any(needs_3) else 2 if any(needs_2) else 1


def totals(join: Join) -> Totals:
    settled, clock = join.settled, join.clock
    first = settled.total - len(settled.order)
    counts = asdict(join.counts)
    return Totals(join.serial, first, settled.total, list(clock.recent), **counts, jump=clock.jump)


def load_totals(join: Join, totals: Totals) -> None:
    join.serial, join.settled.total = totals.serial, totals.settled_total
    join.counts = Counts(*(getattr(totals, field.name) for field in fields(Counts)))
    join.clock.recent.clear()
    join.clock.recent += totals.recent_times
    join.clock.jump = totals.jump


def pending_entries(tickets: Sequence[tuple[Name, Ticket]], version: int) -> list[Any]:
    """Each a `StoredPending` with only the fields that it needs, as a tuple, which is quicker."""
    entries: list[Any] = []
    for name, ticket in tickets:
        sets = ticket.sets
        stored = (astuple(sets[0]),) if len(sets) == 1 else tuple(map(astuple, sets))
        entry: Any = (ticket.serial, name, ticket.stamp, stored, ticket.memo)
        if version > 1:
            entry += (ticket.key.handle, ticket.centre)
            if request := ticket.request:
                served = [astuple(each) for each in request.served] if request.served else None
                entry += ((request.id, request.time, ticket.prediction, request.carried, served),)
        entries.append(entry)
    return entries


def load_ticket(engine: Engine, entry: StoredPending, page: int = -1) -> Ticket:
    """For an engine that has its keys, and the alphas that the entry's memo was last given."""
    if (key := engine.join.keys.get(entry.key_handle)) is None:
        raise damaged(f"a pending prediction belongs to no key ({entry.key_handle!r:.60})")
    ticket = Ticket(key, entry.serial, entry.stamp, page)
    ticket.sets = sets = tuple([PredictionSet(*fields) for fields in _read_sets(entry.sets)])
    ticket.memo, ticket.centre = load_memo(engine.key_store, entry), entry.centre
    if entry.request:
        _load_request(engine.join, ticket, entry.request)
    if tuple([issued.alpha for issued in sets]) != engine.settings.alphas:
        ticket.other_alphas = engine.changed_alphas = True
    if not sets:
        ticket.failed = engine.had_faults = True
    return ticket


def load_memo(store: KeyStore, entry: StoredPending) -> Memo | None:
    stored = _unpack(entry.memo)
    return None if stored is None else store.method.read_memo(stored)


def _load_request(join: Join, ticket: Ticket, stored: StoredRequest) -> None:
    id, time, ticket.prediction, carried, served = stored
    sets = tuple(PredictionSet(*each) for each in served) if served else None
    ticket.request = Request(id, time, carried, sets)
    join.has_served |= bool(served)


def held_entry(name: Name, held: Held) -> StoredHeld:
    return held.serial, name, held.stamp, astuple(held.label)


class SettledRun(NamedTuple):
    """Consecutive settled ids and their labels. `first` counts those that came before."""

    first: int
    names: list[Name]
    labels: list[float | str | None]

    def cut(self, start: int, stop: int | None = None) -> "SettledRun":
        return SettledRun(self.first + start, self.names[start:stop], self.labels[start:stop])

    def write(self, section: Section) -> None:
        section.settled.append((self.first, self.names))
        section.settled_labels.append(self.labels)
