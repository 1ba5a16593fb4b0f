"""What `update` keeps in a state file beside the engine, so that a night can be run again."""

import io
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ocp_stream.engine.join import Join
from ocp_stream.engine.names import Name, id_name
from ocp_stream.errors import StateError
from ocp_stream.tables.table import Flags

Hashes = NDArray[np.uint64]

MOST_IDS = 8_000_000
"""Labelled ids that are remembered, at 8 bytes each."""
MOST_OUTPUTS = 31
# The latest output may take more. With the ids, it must fit in one frame of the state file.
_USUAL_BYTES, _MOST_BYTES = 48 << 20, 160 << 20


class _Stored(msgspec.Struct):
    """The hashes of labelled ids, oldest first; and outputs as Parquet, newest first."""

    labelled: bytes = b""
    outputs: list[bytes] = []


class Memory:
    """The ids that have had a label, and the columns that the latest runs gave their rows.

    The join can't stand in: it forgets an id after `max_settled` others, which may be within one
    large night, and it keeps no set past its label.
    """

    def __init__(self, notes: Any, join: Join) -> None:
        try:
            stored = msgspec.convert(notes or {}, _Stored)
            self._labelled = [np.frombuffer(stored.labelled, dtype="<u8")]
        except ValueError as error:
            raise _damaged(error) from None
        self._outputs, self._sorted = stored.outputs, np.sort(self._labelled[0])
        # A backtest, a `Stream` or a service may have labelled these.
        self.add_labelled(map(id_name, join.settled))

    def was_labelled(self, ids: Hashes) -> Flags:
        """On an earlier night."""
        return is_among(ids, self._sorted)

    def add_labelled(self, ids: Iterable[Name]) -> None:
        hashes = stable_hashes(list(dict.fromkeys(ids)))
        self._labelled.append(hashes[~self.was_labelled(hashes)])

    def keep(self, names: Hashes, checksums: Hashes, columns: pl.DataFrame) -> None:
        columns.with_columns(name=names, checksum=checksums).write_parquet(file := io.BytesIO())
        outputs = [file.getvalue(), *self._outputs][:MOST_OUTPUTS]
        totals = accumulate(map(len, outputs))
        self._outputs = [
            output
            for output, total in zip(outputs, totals, strict=True)
            if total <= (_MOST_BYTES if output is outputs[0] else _USUAL_BYTES)
        ]

    def recall(self, names: Hashes, columns: Sequence[str]) -> pl.DataFrame:
        """What was kept with these columns, its `checksum`, and its `row` among the `names`."""
        wanted = pl.DataFrame({"name": names, "row": np.arange(len(names))})
        found = []
        try:
            for output in self._outputs:
                kept = pl.scan_parquet(io.BytesIO(output))
                if {*columns} <= {*kept.collect_schema()}:
                    found.append(kept.join(wanted.lazy(), "name").drop("name").collect())
        except (pl.exceptions.PolarsError, OSError) as error:
            raise _damaged(error) from None
        if found := [frame for frame in found if len(frame)]:
            return pl.concat(found, how="diagonal").unique("row", keep="first")
        return pl.DataFrame(schema={"row": pl.Int64, "checksum": pl.UInt64})

    def notes(self) -> Any:
        labelled = pl.Series(np.concatenate(self._labelled[1:])).unique(maintain_order=True)
        latest = np.concatenate([self._labelled[0], labelled.to_numpy()])[-MOST_IDS:]
        return _Stored(latest.astype("<u8").tobytes(), self._outputs)


def stable_hashes(names: Sequence[Name]) -> Hashes:
    """The same in every version of Python and polars, unlike their own."""
    digests = [blake2b(name.encode(), digest_size=8).digest() for name in names]
    return np.frombuffer(b"".join(digests), dtype="<u8")


def is_among(hashes: Hashes, ordered: Hashes) -> Flags:
    if not len(ordered):
        return np.zeros(len(hashes), dtype=np.bool_)
    found: Flags = ordered.take(np.searchsorted(ordered, hashes), mode="clip") == hashes
    return found


def _damaged(error: Exception) -> StateError:
    return StateError(f"the state's record of earlier nights is damaged: {error}")
