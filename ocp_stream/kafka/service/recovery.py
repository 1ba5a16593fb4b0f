"""Reads one partition of the changelog back."""

import math
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, contextmanager, suppress
from dataclasses import dataclass

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.state import Restore
from ocp_stream.engine.state.format import HEAD_KEY, read_part_key
from ocp_stream.engine.work import Work
from ocp_stream.errors import StateError
from ocp_stream.kafka.client.log_reader import Chunk, LogReader, Record
from ocp_stream.kafka.service.checkpoint import CHECKPOINT_KEY, Checkpoint, read_checkpoint
from ocp_stream.kafka.service.turns import Turns

STALL_SECONDS = 60.0

_TAIL_RECORDS = 8
_OFFSETS_PER_COMMIT = 6
"""A small commit takes five: its page, the head, a tombstone, the checkpoint and a marker."""


class _Ring(msgspec.Struct):
    """The live pages, as the head of any format gives them."""

    first: int
    last: int


@dataclass
class Stored:
    """The committed records of one partition."""

    restore: Restore
    raw_checkpoint: bytes | None = None
    raw_head: bytes | None = None
    next_offset: int = 0
    """Where `read_stored` stopped, which is between two commits."""

    def add(self, record: Record) -> None:
        if record.key == HEAD_KEY:
            self.raw_head = record.value
        if record.key == CHECKPOINT_KEY:
            self.raw_checkpoint = record.value
        else:
            self.restore.add(record.key, record.value)

    def add_all(self, chunk: Chunk) -> Work[None]:
        for count, record in enumerate(chunk.records, 1):
            self.add(record)
            if count % 256 == 0:
                yield ()

    def checkpoint(self) -> Checkpoint | None:
        return read_checkpoint(self.raw_checkpoint, self.restore.sequence)


async def read_stored(reader: LogReader, log: TopicPartition, end: int, turns: Turns) -> Stored:
    stored = Stored(Restore())
    async for chunk in _chunks(reader, log, await _live_start(reader, log, end), end):
        await turns.run(stored.add_all(chunk))
        stored.next_offset = chunk.next_offset
    return stored


async def _live_start(reader: LogReader, log: TopicPartition, end: int) -> int:
    """An offset a little before the oldest live page.

    What lies before that is dead, however much of it compaction has left. Pages are written in the
    order of their numbers, so the first one after an offset tells whether that is early enough.
    """
    start = await reader.start(log)
    try:
        ring = msgspec.json.decode((await read_tail(reader, log)).raw_head or b"", type=_Ring)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return start
    reach = _OFFSETS_PER_COMMIT * (max(ring.last - ring.first, 0) + 2)
    while (offset := end - reach) > start:
        if await _first_part(reader, log, offset, end) <= (ring.first, 0):
            return offset
        reach *= 2
    return start


async def _first_part(
    reader: LogReader, log: TopicPartition, offset: int, end: int
) -> tuple[float, int]:
    async with aclosing(_chunks(reader, log, offset, end)) as chunks:
        async for chunk in chunks:
            for record in chunk.records:
                if record.value is not None:
                    with suppress(ValueError):
                        return read_part_key(record.key or b"")
    return math.inf, 0


async def read_tail(reader: LogReader, log: TopicPartition) -> Stored:
    """Only the head and the checkpoint. Every commit writes both, so they lie near the end."""
    start, end = await reader.start(log), await reader.end(log, stable=True)
    stored, offset, reach = Stored(Restore()), end, _TAIL_RECORDS
    missing = {HEAD_KEY, CHECKPOINT_KEY}
    while missing and offset > start:
        offset, reach = max(start, end - reach), 8 * reach
        async for chunk in _chunks(reader, log, offset, end):
            for record in chunk.records:
                if record.key in (HEAD_KEY, CHECKPOINT_KEY):
                    missing.discard(record.key)
                    stored.add(record)
    return stored


@contextmanager
def blaming(log: TopicPartition) -> Iterator[None]:
    """Say whose state an error is about."""
    try:
        yield
    except StateError as error:
        raise StateError(f"{log.topic}, partition {log.partition}: {error}") from None


async def _chunks(
    reader: LogReader, log: TopicPartition, offset: int, end: int
) -> AsyncGenerator[Chunk, None]:
    """Read at least up to `end`, and stop between two transactions."""
    moved = time.monotonic()
    while True:
        chunk = (await reader.fetch({log: offset}, wait=0.1 if offset < end else 0.0)).get(log)
        if chunk is not None:
            yield chunk
            # With one writer, the stable end never lies inside a transaction.
            if chunk.next_offset >= end and chunk.is_last:
                return
            if chunk.next_offset > offset:
                offset, moved = chunk.next_offset, time.monotonic()
        if time.monotonic() - moved > STALL_SECONDS:
            cause = reader.leaders.obstacle(log) or (
                "a transaction hangs there (see kafka-transactions.sh find-hanging)"
            )
            raise TimeoutError(
                f"reading {log.topic}, partition {log.partition}, is stuck at offset {offset} of "
                f"{end}: {cause}"
            )
