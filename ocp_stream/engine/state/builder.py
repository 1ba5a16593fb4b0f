"""Builds a whole engine from a changelog's pages: first its keys, and then its join."""

from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter

import msgspec

from ocp_stream.engine.engine import Warm
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods.method import Places
from ocp_stream.engine.names import Name
from ocp_stream.engine.planning.paths import is_calibrator
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.changelog import RingPage
from ocp_stream.engine.state.entries import SettledRun, load_memo, load_ticket, load_totals
from ocp_stream.engine.state.format import (
    Page,
    Section,
    StoredPage,
    StoredPending,
    Totals,
)
from ocp_stream.engine.state.replica import BETWEEN_PAUSES, Replica, pause
from ocp_stream.engine.waiting import Held
from ocp_stream.engine.work import Work

_pack = msgspec.msgpack.Encoder().encode


class Builder(Replica):
    """A replica that also gathers the join's tables, and the `ring` that a writer goes on with."""

    def __init__(self, settings: MethodSettings, limits: JoinSettings, warm: Warm | None) -> None:
        super().__init__(settings, limits, warm)
        self.ring: list[RingPage] = []
        self._pending: dict[int, tuple[StoredPending, int]] = {}
        self._held: dict[int, tuple[Name, Held, bool]] = {}
        self._settled: list[SettledRun] = []

    def apply(self, stored: StoredPage) -> Work[Page]:
        self.ring.append(RingPage(stored.number, stored.parts, len(stored.body)))
        return (yield from super().apply(stored))

    def _apply_section(self, section: Section, number: int) -> Work[None]:
        yield from super()._apply_section(section, number)
        page = self.ring[-1]
        page.keys += [self._keys[record.handle] for record in section.keys]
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
        if paths := self.engine.paths:
            paths.apply((entry for entry in section.paths if not is_calibrator(entry)), number)
            page.paths += [(key, time) for key, time, packed in section.paths if packed]
        if section.shared is not None:
            # Only the latest copy of the shared state is alive.
            for each in self.ring:
                each.has_shared = each is page

    def _adopt(self, new: KeyStore, places: Places) -> Work[None]:
        yield from super()._adopt(new, places)
        entries = (entry for entry, _ in self._pending.values())
        while some := list(islice(entries, BETWEEN_PAUSES)):
            for entry in some:
                if (memo := load_memo(self._store, entry)) is not None:
                    entry.memo = msgspec.Raw(_pack(memo.with_alphas(places)))
            yield ()

    def fill_join(self, totals: Totals) -> Work[None]:
        """Call it once, after `finish`."""
        join = self.engine.join
        # The entries are in the table already. The join must still index their variants
        # and deadlines.
        join.add_keys(dict(self._keys))
        for count, serial in enumerate(sorted(self._pending)):
            entry, page = self._pending.pop(serial)
            join.pending.add(entry.name, load_ticket(self.engine, entry, page))
            yield from pause(count)
        for count, serial in enumerate(sorted(self._held)):
            name, held, revisable = self._held[serial]
            (join.revisable if revisable else join.held).add(name, held)
            yield from pause(count)
        for run in _remembered(self._settled, totals.settled_first):
            join.settled.restore(run.names, run.labels)
            yield ()
        load_totals(join, totals)
        join.review_deadlines()


def _remembered(runs: Iterable[SettledRun], position: int) -> Iterator[SettledRun]:
    """The ids from `position` on, each once: a run that was carried may be there twice."""
    for run in sorted(runs, key=attrgetter("first")):
        if (rest := run.cut(max(position - run.first, 0))).names:
            yield rest
            position = rest.first + len(rest.names)
