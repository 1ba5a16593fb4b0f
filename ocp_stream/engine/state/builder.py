"""Applies the pages of a changelog, oldest first, and then fills an engine's join."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter

import msgspec

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.key_store import KeyStore, asleep
from ocp_stream.engine.keys import Key, Lesson
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods.method import Memo, Ticket
from ocp_stream.engine.names import Handle, Name, key_and_id
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.changelog import RingPage
from ocp_stream.engine.state.entries import SettledRun, load_request, load_totals
from ocp_stream.engine.state.format import Section, StoredPending, StoredSet, Totals
from ocp_stream.engine.waiting import Held
from ocp_stream.engine.work import Work
from ocp_stream.errors import damaged

_BETWEEN_PAUSES = 1000

_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode
_read_sets = msgspec.msgpack.Decoder(list[StoredSet]).decode


class Builder:
    """`alphas` are those of the first page."""

    def __init__(
        self,
        settings: MethodSettings,
        limits: JoinSettings,
        warm: Warm | None,
        alphas: tuple[float, ...],
    ) -> None:
        self._engine = Engine(settings, limits, warm)
        self._alphas = alphas
        self._store = self._store_at(alphas)
        self._has_shared = False
        self._keys: dict[Handle, Key] = {}
        self._pending: dict[int, tuple[StoredPending, int]] = {}
        self._held: dict[int, tuple[Name, Held, bool]] = {}
        self._settled: list[SettledRun] = []

    def _store_at(self, alphas: tuple[float, ...]) -> KeyStore:
        return KeyStore(replace(self._engine.settings, alphas=alphas))

    def apply(self, section: Section, page: RingPage) -> Work[None]:
        yield from self._relearn(section)
        keys, number = self._keys, page.number
        for handle in section.dropped:
            keys.pop(handle, None)
        written = [asleep(record, number) for record in section.keys]
        keys.update({key.handle: key for key in written})
        page.keys += written
        for serial in section.closed:
            if self._pending.pop(serial, None) is None:
                self._held.pop(serial, None)
        self._pending.update({entry.serial: (entry, number) for entry in section.pending})
        page.pending += map(attrgetter("name"), section.pending)
        for revisable, listed in ((False, section.held), (True, section.revisable)):
            for serial, name, stamp, label in listed:
                self._held[serial] = name, Held(Label(*label), serial, stamp, number), revisable
                page.held.append(name)
        # Format 1 has no labels here.
        labels = section.settled_labels or [[None] * len(names) for _, names in section.settled]
        runs = [SettledRun(*ids, own) for ids, own in zip(section.settled, labels, strict=True)]
        self._settled += runs
        page.settled += runs
        if section.shared is not None:
            self._store.load_shared(section.shared)
            self._has_shared = page.has_shared = True

    def _relearn(self, section: Section) -> Work[None]:
        """What is unknown so far is written whole in a later page, these labels included."""
        keys = self._keys
        lessons: dict[Key, list[Lesson]] = {}
        for learnt in section.lessons:
            if (key := keys.get(learnt.handle)) is not None:
                key.stamp = learnt.stamp
                if learnt.lessons:
                    lessons[key] = learnt.lessons
        for handle, lesson in section.labels:
            if handle in keys:
                lessons.setdefault(keys[handle], []).append(lesson)
        yield from self._store.relearn(lessons.items())
        if self._has_shared and section.labels:
            yield from self._store.relearn_shared([lesson for _, lesson in section.labels])

    def change_alphas(self, alphas: tuple[float, ...]) -> Work[None]:
        """Go on under these alphas, as the engine did when it was first started with them."""
        if alphas == self._alphas:
            return
        places = [self._alphas.index(a) if a in self._alphas else None for a in alphas]
        old, new = self._store, self._store_at(alphas)
        for count, key in enumerate(self._keys.values()):
            new.adopt_key(old, key, places)
            yield from _pause(count)
        entries = (entry for entry, _ in self._pending.values())
        while some := list(islice(entries, _BETWEEN_PAUSES)):
            for entry in some:
                if (memo := self._memo(entry)) is not None:
                    entry.memo = msgspec.Raw(_pack(memo.with_alphas(places)))
            yield ()
        if self._has_shared:
            new.adopt_shared(old, places)
        self._alphas, self._store = alphas, new

    def finish(self, totals: Totals) -> Work[Engine]:
        engine, join = self._engine, self._engine.join
        yield from self.change_alphas(engine.settings.alphas)
        if engine.key_store.shared:
            if not self._has_shared:
                raise damaged("it lacks what its keys share")
            engine.key_store.load_shared(self._store.shared_state())
        join.add_keys(self._keys)
        for count, serial in enumerate(sorted(self._pending)):
            entry, page = self._pending.pop(serial)
            join.pending.add(entry.name, self._ticket(entry, page))
            yield from _pause(count)
        for count, serial in enumerate(sorted(self._held)):
            name, held, revisable = self._held[serial]
            (join.revisable if revisable else join.held).add(name, held)
            yield from _pause(count)
        for run in _remembered(self._settled, totals.settled_first):
            join.settled.restore(run.names, run.labels)
            yield ()
        load_totals(join, totals)
        join.review_deadlines()
        return engine

    def _memo(self, entry: StoredPending) -> Memo | None:
        stored = _unpack(entry.memo)
        return None if stored is None else self._store.method.read_memo(stored)

    def _ticket(self, entry: StoredPending, page: int) -> Ticket:
        handle = entry.handle or key_and_id(entry.name)[0]
        if handle not in self._keys:
            raise damaged(f"a pending prediction belongs to no key ({handle!r:.60})")
        sets = tuple([PredictionSet(*fields) for fields in _read_sets(entry.sets)])
        ticket = Ticket(self._keys[handle], entry.serial, entry.stamp, page)
        ticket.sets, ticket.memo, ticket.centre = sets, self._memo(entry), entry.centre
        if entry.request:
            load_request(self._engine.join, ticket, entry.request)
        ticket.other_alphas = tuple([issued.alpha for issued in sets]) != self._alphas
        if not sets:
            ticket.failed = self._engine.had_faults = True
        self._engine.changed_alphas |= ticket.other_alphas
        return ticket


def _pause(count: int) -> Work[None]:
    if count % _BETWEEN_PAUSES == _BETWEEN_PAUSES - 1:
        yield ()


def _remembered(runs: Iterable[SettledRun], position: int) -> Iterator[SettledRun]:
    """The ids from `position` on, each once: a run that was carried may be there twice."""
    for run in sorted(runs, key=attrgetter("first")):
        if (rest := run.cut(max(position - run.first, 0))).names:
            yield rest
            position = rest.first + len(rest.names)
