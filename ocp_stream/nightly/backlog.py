"""Keeps a state's pending predictions in a scratch file, and in memory only while they are needed.

With 7 horizons, 28 predictions wait for each key, and a night labels 7 of them. The others go from
the old state file to the new one as the bytes that they are.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf
from typing import Any, BinaryIO

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.names import BACKTEST_ROW, Name, id_name
from ocp_stream.engine.spelling import MAY_DIFFER
from ocp_stream.engine.state import Restore, entries
from ocp_stream.engine.state.format import (
    HEAD_KEY,
    Section,
    StoredPending,
    join_page,
    read_part_key,
    split_page,
)
from ocp_stream.engine.waiting import Pending
from ocp_stream.errors import damaged
from ocp_stream.nightly.memory import Hashes, is_among
from ocp_stream.tables.table import Flags, Ints

Tickets = list[tuple[Name, Ticket]]

_IN_A_PAGE = 2000
_SAMPLE = 20_000
_PENDING_FIELD = Section.__struct_fields__.index("pending")
_ROW = np.dtype([("start", "i8"), ("size", "i4"), ("stamp", "f8"), ("old", "?")])
"""Where an entry lies in the file, when its wait began, and whether a backtest numbered it."""


class _EntryStart(msgspec.Struct, array_like=True, gc=False):
    serial: int
    name: Name
    stamp: float


_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode
_read_starts = msgspec.msgpack.Decoder(list[_EntryStart]).decode
_read_entry = msgspec.msgpack.Decoder(StoredPending).decode


class BacklogRestore(Restore):
    """Restores all of a state file but its pending predictions, which go to the file `scratch`."""

    def __init__(self, scratch: BinaryIO) -> None:
        super().__init__()
        self.scratch, self.format = scratch, 1
        self.rows = [np.empty(0, _ROW)]
        self.name_hashes, self.id_hashes = [_hashes([])], [_hashes([])]
        self.doubtful_ids: set[Name] = set()
        """Those that may have an unusual spelling."""
        self._parts: dict[int, bytes] = {}
        self._number = 0

    def add(self, key: bytes | None, value: bytes | None) -> None:
        """In a state file, each page is followed by a head record."""
        try:
            if key != HEAD_KEY:
                self._number, part = read_part_key(key or b"")
                self._parts[part] = value or b""
                return
            self.format = msgspec.json.decode(value or b"")["format"]
            page = self._without_pending(join_page(self._number, self._parts))
        except (ValueError, LookupError, TypeError) as error:
            raise damaged(f"page {self._number} can't be read ({error})") from None
        self._parts = {}
        for record in [*split_page(self._number, page), (key, value)]:
            super().add(*record)

    def _without_pending(self, page: bytes) -> bytes:
        totals, new, *rest = _split(page)
        section = _split(new)
        if not (starts := _read_starts(section[_PENDING_FIELD])):
            return page
        packed, rows = _split(section[_PENDING_FIELD]), np.empty(len(starts), _ROW)
        rows["size"], rows["stamp"] = list(map(len, packed)), [each.stamp for each in starts]
        rows["start"] = self.scratch.tell() + np.cumsum(rows["size"]) - rows["size"]
        names = [each.name for each in starts]
        ids = list(map(id_name, names))
        self.name_hashes.append(_hashes(names))
        self.id_hashes.append(_hashes(ids))
        # One look at the whole page settles it, as a rule.
        page_of_ids = "|".join(ids)
        rows["old"] = BACKTEST_ROW in page_of_ids and [BACKTEST_ROW in id for id in ids]
        if pl.Series([page_of_ids]).str.contains(MAY_DIFFER).item():
            self.doubtful_ids.update(ids)
        self.rows.append(rows)
        self.scratch.write(b"".join(packed))
        section[_PENDING_FIELD] = msgspec.Raw(msgspec.msgpack.encode([]))
        return msgspec.msgpack.encode([totals, section, *rest])


class Backlog:
    """The pending predictions that the engine's join lacks. Call `begin` before it takes input.

    Then `fetch` before each batch of labels, and `store` after each batch of predictions. What is
    stored can't be fetched again, so the labels must come first.
    """

    def __init__(self, engine: Engine, restored: BacklogRestore) -> None:
        self.format, self.doubtful_ids = restored.format, restored.doubtful_ids
        self._engine, self._join, self._file = engine, engine.join, restored.scratch
        self._rows, self._names = _joined(restored.rows), _joined(restored.name_hashes)
        self._ids = _joined(restored.id_hashes)
        self._waits = np.ones(len(self._rows), dtype=np.bool_)
        self._new_pages: list[tuple[int, int]] = []
        self._new_count = 0
        self._expiry = inf
        self._by_id = np.argsort(self._ids, kind="stable").astype(np.int32)
        self._ids.sort()
        self._names.sort()
        self._file.flush()

    def count(self) -> int:
        return int(self._waits.sum()) + self._new_count

    def begin(self, new_predictions: int, latest_time: float) -> None:
        """Give the join all that it may drop or settle by itself tonight."""
        join, limits = self._join, self._join.limits
        too_many = self.count() + len(join.pending) + new_predictions > limits.max_pending
        if not (too_many or limits.revisable or limits.key_ttl is not None):
            jumped = join.clock.jump.times if join.clock.jump else []
            latest = max([latest_time, *join.clock.recent, *jumped])
            self._expiry = -inf if limits.pending_ttl is None else latest - limits.pending_ttl
        self._move_in(np.flatnonzero(self._rows["stamp"] <= self._expiry))

    def fetch(self, ids: Sequence[Name]) -> None:
        self._move_in(self._rows_of(ids))

    def store(self) -> None:
        if self._expiry == inf:
            return
        tickets = list(self._join.pending.items())
        self._set_pending([item for item in tickets if item[1].stamp <= self._expiry])
        leaving = [item for item in tickets if item[1].stamp > self._expiry]
        version = entries.lowest_format(self._engine)
        for start in range(0, len(leaving), _IN_A_PAGE):
            some = entries.pending_entries(leaving[start : start + _IN_A_PAGE], version)
            place = self._file.tell()
            self._new_pages.append((place, self._file.write(msgspec.msgpack.encode(some))))
        self._new_count += len(leaving)
        self._file.flush()

    def sections(self) -> Iterator[Section]:
        """For the new state file."""
        for first in range(0, len(self._rows), _IN_A_PAGE):
            rows = self._rows[first : first + _IN_A_PAGE][self._waits[first : first + _IN_A_PAGE]]
            if len(rows):
                starts = rows["start"] - rows["start"][0]
                ends = starts + rows["size"]
                block = memoryview(self._read(int(rows["start"][0]), int(ends[-1])))
                spans = zip(starts.tolist(), ends.tolist(), strict=True)
                yield Section(pending=[msgspec.Raw(block[a:b]) for a, b in spans])  # type: ignore
        for start, size in self._new_pages:
            yield Section(pending=_split(self._read(start, size)))  # type: ignore[arg-type]

    # Looking without taking

    def has(self, names: Sequence[Name]) -> Flags:
        """Which of these predictions waited here at the start."""
        return is_among(_hashes(names), self._names)

    def of_backtest(self) -> Tickets:
        return self._tickets(np.flatnonzero(self._rows["old"] & self._waits))

    @contextmanager
    def sample_in_join(self) -> Iterator[None]:
        """For code that looks at some of the join's predictions, and changes none."""
        own, rows = self._join.pending, np.flatnonzero(self._waits)
        if len(rows) > len(own):
            self._set_pending(self._tickets(rows[:: len(rows) // _SAMPLE + 1]))
        try:
            yield
        finally:
            self._join.replace_pending(own)

    def _rows_of(self, ids: Sequence[Name]) -> Ints:
        """Two ids with one hash would only bring more rows than are needed."""
        hashes = np.unique(_hashes(ids))
        first = np.searchsorted(self._ids, hashes)
        counts = np.searchsorted(self._ids, hashes, "right") - first
        places = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        return np.sort(self._by_id[places]).astype(np.int64)

    def _move_in(self, rows: Ints) -> None:
        if len(rows := rows[self._waits[rows]]):
            self._waits[rows] = False
            self._set_pending([*self._join.pending.items(), *self._tickets(rows)])

    def _set_pending(self, tickets: Tickets) -> None:
        pending = Pending(self._join.limits.pending_wait, self._join.changes)
        for name, ticket in sorted(tickets, key=lambda item: item[1].serial):
            pending.add(name, ticket)
        self._join.replace_pending(pending)

    def _tickets(self, rows: Ints) -> Tickets:
        places = self._rows[rows]
        packed = map(self._read, places["start"].tolist(), places["size"].tolist())
        stored = map(_read_entry, packed)
        return [(entry.name, entries.load_ticket(self._engine, entry)) for entry in stored]

    def _read(self, start: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, start)


def _hashes(names: Sequence[Name]) -> Hashes:
    return np.fromiter(map(hash, names), np.int64, len(names)).view(np.uint64)


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Empties the list, so that its memory is freed."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole
