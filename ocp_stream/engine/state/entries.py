"""The parts of an engine as the entries of a page."""

from collections.abc import Sequence
from dataclasses import asdict
from dataclasses import astuple as counts_of
from typing import Any, NamedTuple

from msgspec.structs import astuple

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.join import Join
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.names import Name
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.format import Section, StoredHeld, Totals
from ocp_stream.engine.waiting import Held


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
    """1 while a reader of format 1 would go on exactly as this engine does."""
    settings, join = engine.settings, engine.join
    beyond = (
        settings.side != "both",
        settings.shifts,
        "by_class" in engine.blueprint.identity["score"],
        engine.key_store.shared,
        engine.had_faults,
        engine.changed_alphas,
        join.limits.join_by != "key",
        join.limits.label_revisions,
        join.revisable,
        join.has_variants,
    )
    return 2 if any(beyond) else 1


def totals(join: Join) -> Totals:
    settled = join.settled
    first, times = settled.total - len(settled.order), list(join.clock.recent)
    return Totals(join.serial, first, settled.total, times, *counts_of(join.counts))


def pending_entries(tickets: Sequence[tuple[Name, Ticket]], version: int) -> list[Any]:
    """Each a `StoredPending` with the fields of that format, as a tuple, which is quicker."""
    entries: list[Any] = [
        (
            ticket.serial,
            name,
            ticket.stamp,
            (astuple(sets[0]),) if len(sets := ticket.sets) == 1 else tuple(map(astuple, sets)),
            ticket.memo,
        )
        for name, ticket in tickets
    ]
    if version == 1:
        return entries
    pairs = zip(entries, tickets, strict=True)
    return [(*entry, ticket.key.handle, ticket.centre) for entry, (_, ticket) in pairs]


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
