"""Decodes a fetch into committed records, and makes the marks that reveal a replaced log."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from typing import Any, Protocol

import msgspec
from aiokafka import errors
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from ocp_stream.kafka.client.lenient import batch_body, lenient_records

# A batch begins with its first offset, the length of all that follows, and its leader epoch.
_BATCH_HEAD = struct.Struct(">qii")
_BEFORE_LENGTH_COUNTS = 12


class Record(Protocol):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


@dataclass(frozen=True, slots=True)
class Chunk:
    """What one fetch brought. `records` are decompressed only as they are read."""

    records: Iterator[Record]
    next_offset: int
    stable_end: int
    """Where the log ended then, or its first open transaction began."""

    @property
    def is_last(self) -> bool:
        return self.next_offset >= self.stable_end


class Mark(msgspec.Struct, frozen=True, array_like=True):
    """The fingerprint of a record. While the log still has it, nothing before it was replaced.

    It identifies a record, not a batch, since compaction and some brokers rewrite batches.
    """

    offset: int
    timestamp: int
    checksum: int
    leader_epoch: int

    @classmethod
    def of(cls, record: Record, leader_epoch: int) -> "Mark":
        checksum = zlib.crc32(record.value or b"", zlib.crc32(record.key or b""))
        return cls(record.offset, record.timestamp or 0, checksum, leader_epoch)


def read_chunk(
    data: bytes,
    offset: int,
    stable_end: int,
    aborted: list[tuple[int, int]],
    containing: Sequence[bytes] = (),
) -> Chunk:
    """`aborted` lists the producer and first offset of each aborted transaction in `data`.

    With `containing`, a batch that holds none of these bytes is left out.
    """
    coming = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    aborting: set[int] = set()
    kept: list[Iterator[Record]] = []
    next_offset = offset
    for batch, raw in _batches(data):
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"wrong checksum after offset {next_offset}")
        next_offset = max(next_offset, batch.next_offset)
        while coming and coming[-1][1] < batch.next_offset:
            aborting.add(coming.pop()[0])
        if batch.is_control_batch:
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            if containing and not any(map(batch_body(bytes(raw)).__contains__, containing)):
                continue
            kept.append(_records(batch, raw))
    if kept:
        kept[0] = dropwhile(lambda record: record.offset < offset, kept[0])
    return Chunk(chain.from_iterable(_emptying(kept)), next_offset, stable_end)


def last_mark(data: bytes) -> Mark | None:
    """Marks the last non-empty batch by its first record. Logs are only cut between batches."""
    for raw in reversed(_split(data)):
        for record in _all_records(bytes(raw)):
            return Mark.of(record, _BATCH_HEAD.unpack_from(raw)[2])
    return None


def contradicts(data: bytes, mark: Mark) -> bool:
    """Whether another record has the mark's offset. A missing one may just be compacted away."""
    for record in _all_records(data):
        if record.offset >= mark.offset:
            return record.offset == mark.offset and Mark.of(record, mark.leader_epoch) != mark
    return False


def _split(data: bytes) -> list[memoryview]:
    """The whole batches. A fetch may end in the middle of one."""
    batches, start, view = [], 0, memoryview(data)
    while start + _BATCH_HEAD.size <= len(data):
        stop = start + _BEFORE_LENGTH_COUNTS + _BATCH_HEAD.unpack_from(data, start)[1]
        if not start < stop <= len(data):
            break
        batches.append(view[start:stop])
        start = stop
    return batches


def _batches(data: bytes) -> Iterator[tuple[Any, memoryview]]:
    return zip(iter(MemoryRecords(data).next_batch, None), _split(data), strict=False)


def _all_records(data: bytes) -> Iterator[Record]:
    return chain.from_iterable(_records(*batch) for batch in _batches(data))


def _records(batch: Any, raw: memoryview) -> Iterator[Record]:
    given = 0
    try:
        for record in batch:
            given += 1
            yield record
    except UnicodeDecodeError:
        yield from islice(lenient_records(bytes(raw)), given, None)


def _emptying(batches: list[Any]) -> Iterator[Any]:
    """Lets go of each batch once it is read, and so of its decompressed bytes."""
    batches.reverse()
    while batches:
        yield batches.pop()
