"""The open paths of an engine, and what calibrates their sets.

    first prediction --> forming --N-th prediction--> issued --N-th label--> settled

A path that does not settle expires: when its predictions would have, or once the open paths have
more rows than `max_pending`. Paths and calibrators are the *entries* of the table. The changelog
stores each entry whole, in the commits that changed it.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import Any

import msgspec

from ocp_stream.conformal.planning.paths import PathCalibrator, PathSet
from ocp_stream.conformal.planning.spread import Spread
from ocp_stream.engine.expiry import Deadlines
from ocp_stream.engine.messages import DEFAULT_KEY
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.waiting import Changes

EntryName = tuple[str, float]
"""A path's key and time. A calibrator has the time infinity, and that of all keys has no key."""
StoredEntry = tuple[str, float, bytes | None]
"""An entry's name and its bytes, or None once it is gone. The bytes begin with the path length,
and an engine with another length passes over them."""

WARM_PREFIX = "\0paths of "
"""In a warm start, a calibrator is filed under this and its key."""

_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode


class Row(msgspec.Struct, array_like=True, gc=False):
    id: str | int
    variant: str
    spread: Spread | None
    label: float | None = None


class OpenPath(msgspec.Struct, array_like=True, gc=False):
    """`serial` gives the order of arrival, and `stamp` is when its latest row began to wait.

    `sets` is empty until they are issued, and `settled_then` is how many paths their calibrator
    had learnt. `missed` lists the alphas whose bands a label has left, and `heard` is the answer
    of `PathCalibrator.hears`, once it has been asked.
    """

    serial: int
    stamp: float
    rows: list[Row]
    sets: tuple[PathSet, ...] = ()
    settled_then: int = 0
    missed: tuple[float, ...] = ()
    heard: bool | None = None


class _Calibration(msgspec.Struct, gc=False):
    stamp: float
    calibrator: PathCalibrator


_read_path = msgspec.msgpack.Decoder(OpenPath).decode


def is_calibrator(entry: EntryName | StoredEntry) -> bool:
    return entry[1] == inf


class PathTable:
    """Keys share one calibrator if they are `pooled`, as they are when the method pools them.

    `pages` has each entry's page in the changelog.
    """

    def __init__(
        self,
        settings: MethodSettings,
        limits: JoinSettings,
        warm: Mapping[str, bytes],
        changes: Changes,
        *,
        pooled: bool,
    ) -> None:
        self.open: dict[EntryName, OpenPath] = {}
        self._changes = changes
        self._changed: dict[EntryName, None] = {}
        self.pages: dict[EntryName, int] = {}
        self.pooled, self._settings, self._warm = pooled, settings, warm
        self._calibrations: dict[str, _Calibration] = {}
        self._of_row: dict[tuple[str, str, str], EntryName] = {}
        self._rows = self._serial = 0
        self._length = (settings.path_length or 0).to_bytes(2)
        self._most_rows = max(limits.max_pending, settings.path_length or 0)
        self._by_stamp: Deadlines[EntryName] = Deadlines(limits.pending_wait, self._stamp_of)
        self._by_serial: Deadlines[EntryName] = Deadlines(0.0, self._serial_of)
        self._idle: Deadlines[EntryName] = Deadlines(
            inf if pooled else limits.key_wait, self._stamp_of
        )

    # Paths.

    def add_row(self, name: EntryName, row: Row, stamp: float) -> OpenPath:
        if (path := self.open.get(name)) is None:
            path = OpenPath(self._serial + 1, stamp, [])
            self._put_path(name, path)
        path.rows.append(row)
        path.stamp = max(path.stamp, stamp)
        self._index(name, row)
        self.touch(name)
        return path

    def waiting_for(self, key: str, variant: str, id: str | int) -> EntryName | None:
        """The path that has this row."""
        return self._of_row.get((key, variant, str(id)))

    def close(self, name: EntryName) -> None:
        """Remove a path or a calibrator."""
        if is_calibrator(name):
            self._calibrations.pop(name[0], None)
        elif path := self.open.pop(name, None):
            self._rows -= len(path.rows)
            for row in path.rows:
                # When pages are applied, a newer path may have taken the row first.
                if self._of_row.get(address := (name[0], row.variant, str(row.id))) == name:
                    del self._of_row[address]
        self.pages.pop(name, None)
        self.touch(name)

    def expire(self, now: float) -> int:
        """Drop what has waited too long, and the oldest paths while there are too many rows.

        Returns the number of paths.
        """
        if now == -inf and self._rows <= self._most_rows:
            return 0
        before = len(self.open)
        for deadlines in (self._by_stamp, self._idle):
            for name in deadlines.expired(now):
                self.close(name)
        while self._rows > self._most_rows:
            self.close(next(self._by_serial.expired(inf)))
        return before - len(self.open)

    def forget(self, key: str) -> int:
        """Drop a key's calibrator and its paths. Returns the number of paths."""
        names = [name for name in self.open if name[0] == key]
        for name in [*names, (key, inf)] if key in self._calibrations else names:
            self.close(name)
        return len(names)

    def _put_path(self, name: EntryName, path: OpenPath) -> None:
        self.open[name], self._serial = path, max(self._serial, path.serial)
        self._by_stamp.add(name, path.stamp, len(self.open))
        self._by_serial.add(name, path.serial, len(self.open))
        for row in path.rows:
            self._index(name, row)

    def _index(self, name: EntryName, row: Row) -> None:
        self._of_row[name[0], row.variant, str(row.id)] = name
        self._rows += 1

    def _stamp_of(self, name: EntryName) -> float | None:
        entry = self._calibrations.get(name[0]) if is_calibrator(name) else self.open.get(name)
        return None if entry is None else entry.stamp

    def _serial_of(self, name: EntryName) -> float | None:
        return self.open[name].serial if name in self.open else None

    # Calibrators.

    def calibrator(self, key: str) -> PathCalibrator:
        """That of the key's paths. One that has learnt nothing here is not kept."""
        owner = "" if self.pooled else key
        if (kept := self._calibrations.get(owner)) is not None:
            return kept.calibrator
        start = self._warm.get(WARM_PREFIX + owner) or self._warm.get(WARM_PREFIX + DEFAULT_KEY)
        length, state = _unpack(start) if start else (None, None)
        return self._built(state if length == self._length else None)

    def learner(self, key: str, stamp: float) -> PathCalibrator:
        """As `calibrator`, for a caller that changes it."""
        owner = "" if self.pooled else key
        if (kept := self._calibrations.get(owner)) is None:
            kept = self._put_calibrator(owner, stamp, self.calibrator(key))
        kept.stamp = max(kept.stamp, stamp)
        self.touch((owner, inf))
        return kept.calibrator

    def _built(self, state: Any) -> PathCalibrator:
        settings = self._settings
        calibrator = PathCalibrator(settings.alphas, settings.side, pooled=self.pooled)
        if state:
            calibrator.load(state)
        return calibrator

    def _put_calibrator(self, owner: str, stamp: float, calibrator: PathCalibrator) -> _Calibration:
        kept = self._calibrations[owner] = _Calibration(stamp, calibrator)
        self._idle.add((owner, inf), stamp, len(self._calibrations))
        return kept

    def export(self) -> dict[str, bytes]:
        """The calibrators, as entries of a warm start."""
        return {
            WARM_PREFIX + owner: _pack((self._length, kept.calibrator.state()))
            for owner, kept in self._calibrations.items()
        }

    # Stored entries.

    def touch(self, name: EntryName) -> None:
        if self._changes.wanted:
            self._changed[name] = None

    def take_changed(self) -> list[EntryName]:
        """The entries that must be written, or deleted, since the last call."""
        changed, self._changed = self._changed, {}
        return list(changed)

    def names(self) -> Iterator[EntryName]:
        yield from ((owner, inf) for owner in self._calibrations)
        yield from self.open

    def stored(self, name: EntryName) -> StoredEntry:
        key, time = name
        entry: Any = self.open.get(name)
        if time == inf and (kept := self._calibrations.get(key)):
            entry = kept.stamp, kept.calibrator.state()
        return key, time, entry and self._length + _pack(entry)

    def write(self, names: Iterable[EntryName], page: int) -> list[StoredEntry]:
        """The entries, which now lie in this page."""
        entries = [self.stored(name) for name in names]
        self.pages.update({(key, time): page for key, time, packed in entries if packed})
        return entries

    def apply(self, entries: Iterable[StoredEntry], page: int = -1) -> None:
        """Take stored entries in place of those of the same name."""
        for key, time, packed in entries:
            self.close(name := (key, time))
            if packed is None or not packed.startswith(self._length):
                continue
            self.pages[name], packed = page, packed.removeprefix(self._length)
            if time < inf:
                self._put_path(name, _read_path(packed))
            else:
                stamp, state = _unpack(packed)
                self._put_calibrator(key, stamp, self._built(state))
