"""What `update` keeps in a state file beside the engine, so that a night can be run again."""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.join import Join
from ocp_stream.engine.names import Name, id_name
from ocp_stream.errors import StateError
from ocp_stream.tables.table import Flags

Sets = tuple[PredictionSet, ...]

MOST_IDS = 8_000_000
"""Labelled ids that are remembered, at 8 bytes each."""
_MOST_SETS_BYTES = 64 << 20


class _Stored(msgspec.Struct):
    labelled: bytes = b""
    closed: bytes = b""
    checksums: tuple[int, int] | None = None


class Memory:
    """The join forgets an id after `max_settled` others, which may be within one large night.

    `closed` has the sets of the latest predictions that are not pending, as when their label was
    there first. `checksums` are those of the latest predictions' ids and of their values.
    """

    def __init__(self, notes: Any, join: Join) -> None:
        try:
            stored = msgspec.convert(notes or {}, _Stored)
            self._labelled = np.frombuffer(stored.labelled, dtype="<u8")
            closed = stored.closed or msgspec.msgpack.encode({})
            self.closed = msgspec.msgpack.decode(closed, type=dict[Name, Sets])
        except ValueError as error:
            raise StateError(f"the state's record of earlier nights is damaged: {error}") from None
        self.checksums = stored.checksums
        self._sorted = np.sort(self._labelled)
        self._added: list[NDArray[np.uint64]] = []
        # A backtest, a `Stream` or a service may have labelled these.
        self.add_labelled(map(id_name, join.settled))

    def was_labelled(self, names: Sequence[Name]) -> Flags:
        """Before tonight."""
        return self._has(_hashes(names if len(self._sorted) else ()), len(names))

    def add_labelled(self, names: Iterable[Name]) -> None:
        hashes = _hashes(dict.fromkeys(names))
        self._added.append(hashes[~self._has(hashes, len(hashes))])

    def _has(self, hashes: NDArray[np.uint64], count: int) -> Flags:
        if not len(self._sorted):
            return np.zeros(count, dtype=np.bool_)
        found: Flags = (
            self._sorted.take(np.searchsorted(self._sorted, hashes), mode="clip") == hashes
        )
        return found

    def notes(self) -> Any:
        added = np.concatenate(self._added)
        added = added[np.sort(np.unique(added, return_index=True)[1])]
        labelled = np.concatenate([self._labelled, added])[-MOST_IDS:].astype("<u8")
        closed = msgspec.msgpack.encode(self.closed)
        fits = len(closed) <= _MOST_SETS_BYTES
        return _Stored(labelled.tobytes(), closed if fits else b"", self.checksums)


def _hashes(names: Iterable[Name]) -> NDArray[np.uint64]:
    """The same in every version of Python and polars, unlike their own."""
    digests = (blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), dtype="<u8")
