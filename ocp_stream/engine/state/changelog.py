"""Writes an engine's state incrementally, as a ring of pages.

Each commit adds a page with what is new: labels learnt, predictions opened and closed. It also
carries a little of what still lives in the oldest pages, so that those can be deleted. A carried
key is written whole, which makes all its earlier labels needless. New bytes pay for carried ones,
so a commit costs what changed, and the ring stays within a few times the size of the state.
"""

from collections import deque
from dataclasses import dataclass, field

import msgspec

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.keys import Key
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.names import Name
from ocp_stream.engine.planning.paths import EntryName
from ocp_stream.engine.state import entries
from ocp_stream.engine.state.entries import SettledRun
from ocp_stream.engine.state.format import (
    HEAD_KEY,
    PART_BYTES,
    Head,
    KeyLessons,
    Record,
    Section,
    part_key,
    split_page,
)

# Bytes that may be carried for each new byte, and for each commit however small.
_CARRY_RATE = 0.5
_CARRY_PER_PAGE = 512
# What carrying one thing costs at least. These stand for time, as small things are slow to write.
_KEY_COST, _ENTRY_COST, _ID_COST = 1024, 200, 24
# A ring this small is left alone: most of what it holds will have settled by its turn.
_SMALL_BYTES, _SMALL_PAGES = 256 << 10, 64

_encode = msgspec.msgpack.Encoder().encode


@dataclass(slots=True)
class RingPage:
    """A page in the topic, and what it holds that may still be alive."""

    number: int
    parts: int = 0
    size: int = 0
    keys: list[Key] = field(default_factory=list)
    pending: list[Name] = field(default_factory=list)
    held: list[Name] = field(default_factory=list)
    settled: list[SettledRun] = field(default_factory=list)
    paths: list[EntryName] = field(default_factory=list)
    has_shared: bool = False


class Changelog:
    """Follows an engine that is new, or that a `Restore` has filled from `pages` under `head`."""

    def __init__(
        self, engine: Engine, pages: list[RingPage] | None = None, head: Head | None = None
    ) -> None:
        self.engine = engine
        self._join = engine.join
        self._join.changes.wanted = True
        self._ring = deque(pages or ())
        self._bytes = sum(page.size for page in self._ring)
        self._credit = 0.0
        self._settled_written = self._join.settled.total
        self._identity = entries.identity(engine.settings, engine.join.limits)
        self._options = entries.options(engine)
        self._format = head.format if head else 1
        self._earlier_alphas = list(head.earlier_alphas) if head else []
        self.alphas_before: tuple[float, ...] | None = None
        """The stored alphas, if the engine has others."""
        if head and (stored := tuple(head.settings["alpha"])) != engine.settings.alphas:
            self.alphas_before = stored
            self._earlier_alphas.append((head.last, stored))
            self._format = max(self._format, 2)

    @property
    def sequence(self) -> int:
        """How many commits the state has had."""
        return self._ring[-1].number if self._ring else 0

    @property
    def first_page(self) -> int:
        """The oldest that a restore needs."""
        return self._ring[0].number if self._ring else 1

    def changes(self, part_bytes: int = PART_BYTES) -> list[Record]:
        """The records of one commit. Call it between works, never during one.

        They must be stored all or not at all, and if not at all the engine must be dropped.
        """
        self._format = max(self._format, entries.lowest_format(self.engine))
        page = RingPage(self.sequence + 1)
        new = _encode(self._new(page))
        carried, emptied = self._carry(page, len(new))
        body = _encode((entries.totals(self._join), msgspec.Raw(new), carried))
        records = split_page(page.number, body, part_bytes)
        page.parts, page.size = len(records), len(body)
        self._ring.append(page)
        self._bytes += page.size
        records.append((HEAD_KEY, msgspec.json.encode(self._head())))
        records += [(part_key(old.number, n), None) for old in emptied for n in range(old.parts)]
        return records

    def _head(self) -> Head:
        first = self.first_page
        earlier = self._earlier_alphas = [era for era in self._earlier_alphas if era[0] >= first]
        return Head(self._format, self._identity, first, self.sequence, self._options, earlier)

    def _new(self, page: RingPage) -> Section:
        join, changes = self._join, self._join.changes.take()
        section = Section(dropped=changes.dropped, closed=changes.closed, labels=changes.labels)
        for key in changes.touched:
            lessons, key.lessons = key.lessons, None
            if join.keys.get(key.handle) is not key:
                continue
            if key.page < 0:
                self._write_key(key, page, section)
            else:
                section.lessons.append(KeyLessons(key.handle, key.stamp, lessons or []))
        self._write_pending(join.pending.unstored(), page, section)
        self._write_held(changes.held, -1, page, section)
        names = join.settled.since(self._settled_written)
        self._settled_written = join.settled.total
        run = SettledRun(join.settled.total - len(names), names, [*map(join.settled.get, names)])
        self._write_settled(run, page, section)
        if self.engine.key_store.shared and not self._ring:
            self._write_shared(page, section)
        if paths := self.engine.paths:
            self._write_paths(paths.take_changed(), page, section)
        return section

    def _carry(self, page: RingPage, new_bytes: int) -> tuple[Section, list[RingPage]]:
        section, emptied, ring = Section(), [], self._ring
        self._credit = min(self._credit, 0) + _CARRY_RATE * new_bytes + _CARRY_PER_PAGE
        while self._credit > 0 and (self._bytes > _SMALL_BYTES or len(ring) > _SMALL_PAGES):
            oldest = ring[0]
            alive = oldest.keys, oldest.pending, oldest.held, oldest.settled, oldest.paths
            if any(alive) or oldest.has_shared:
                self._credit -= self._carry_some(oldest, page, section)
            else:
                emptied.append(ring.popleft())
                self._bytes -= oldest.size
        return section, emptied

    def _carry_some(self, old: RingPage, page: RingPage, section: Section) -> int:
        """Move a few things out of an old page, and return the cost."""
        if old.has_shared:
            old.has_shared = False
            return self._write_shared(page, section)
        if old.keys:
            key = old.keys.pop()
            if key.page != old.number or self._join.keys.get(key.handle) is not key:
                return 1
            return max(self._write_key(key, page, section), _KEY_COST)
        if old.paths and (paths := self.engine.paths):
            name = old.paths.pop()
            moves = paths.pages.get(name) == old.number
            return _ENTRY_COST + self._write_paths([name], page, section) if moves else 1
        if old.settled:
            run = old.settled.pop()
            if len(run.names) > 1024 and run.first + len(run.names) > self._forgotten:
                old.settled.append(run.cut(1024))
            return 1 + _ID_COST * self._write_settled(run.cut(0, 1024), page, section)
        waiting = old.pending or old.held
        names = waiting[-64:]
        del waiting[-64:]
        if waiting is old.held:
            return len(names) + _ENTRY_COST * self._write_held(names, old.number, page, section)
        tickets = zip(names, map(self._join.pending.get, names), strict=True)
        alive = [(name, ticket) for name, ticket in tickets if ticket and ticket.page == old.number]
        self._write_pending(alive, page, section)
        return len(names) + _ENTRY_COST * len(alive)

    def _write_shared(self, page: RingPage, section: Section) -> int:
        section.shared, page.has_shared = self.engine.key_store.shared_state(), True
        return len(section.shared)

    def _write_paths(self, names: list[EntryName], page: RingPage, section: Section) -> int:
        assert self.engine.paths is not None
        written = self.engine.paths.write(names, page.number)
        page.paths += [(key, time) for key, time, packed in written if packed]
        section.paths += written
        return sum(len(packed or b"") for *_, packed in written)

    def _write_key(self, key: Key, page: RingPage, section: Section) -> int:
        record = self.engine.key_store.record(key)
        key.page = page.number
        page.keys.append(key)
        section.keys.append(record)
        return len(record.method) + len(record.shifts or b"")

    def _write_pending(
        self, tickets: list[tuple[Name, Ticket]], page: RingPage, section: Section
    ) -> None:
        for name, ticket in tickets:
            ticket.page = page.number
            page.pending.append(name)
        section.pending += entries.pending_entries(tickets, self._format)

    def _write_held(self, names: list[Name], home: int, page: RingPage, section: Section) -> int:
        """Write those that still wait and still have their `home` page; return how many."""
        before = len(page.held)
        tables = (self._join.held, section.held), (self._join.revisable, section.revisable)
        for name in names:
            for table, written in tables:
                held = table.get(name)
                if held is not None and held.page == home:
                    held.page = page.number
                    page.held.append(name)
                    written.append(entries.held_entry(name, held))
        return len(page.held) - before

    def _write_settled(self, run: SettledRun, page: RingPage, section: Section) -> int:
        kept = run.cut(max(self._forgotten - run.first, 0))
        if kept.names:
            page.settled.append(kept)
            kept.write(section)
        return len(kept.names)

    @property
    def _forgotten(self) -> int:
        return self._join.settled.total - len(self._join.settled.order)
