"""Packs record batches for writing, and reads them back whether committed, aborted or open."""

import time
from collections.abc import AsyncIterator, Sequence
from itertools import count, repeat, takewhile
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from ocp_stream.engine.messages import Headers
from ocp_stream.kafka.client.leaders import Leaders, OutOfRange
from ocp_stream.kafka.client.log_reader import (
    COMMITTED,
    FETCH_BYTES,
    TIERED_WAIT_SECONDS,
    UNCOMMITTED,
)

NO_HEADERS: Headers = []

_CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_FORMAT = 2
_PATIENCE_SECONDS = 45.0
"""Longer than another partition's transaction can stay open."""


class Batch:
    """Transactional records, up to `limit` bytes before compression, or one larger record."""

    def __init__(self, limit: int, compression: str) -> None:
        self.count = self.size = 0
        self.sequence = self.offset = -1
        self.data = b""
        self._builder = DefaultRecordBatchBuilder(
            _FORMAT, _CODECS[compression], True, -1, -1, 0, limit
        )

    def fill(
        self,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        headers: Sequence[Headers] | None,
    ) -> int:
        """Take records until one doesn't fit, and say how many."""
        now = repeat(int(time.time() * 1000))
        # No Python runs for each record: `append` gives None once the batch is full.
        appended = map(
            self._builder.append,
            count(self.count),
            now,
            keys,
            values,
            headers or repeat(NO_HEADERS),
        )
        taken = len(list(takewhile(bool, appended)))
        self.count += taken
        self.size = self._builder.size()
        return taken

    def close(self, producer: int, epoch: int, sequence: int) -> None:
        self._builder.set_producer_state(producer, epoch, sequence)
        self.sequence, self.data = sequence, bytes(self._builder.build())
        del self._builder


def aborts(marker: Any) -> bool:
    """Whether a control batch ends its transaction with an abort."""
    return any(ControlRecord.parse(record.key) == ABORT_MARKER for record in marker)


async def scan(
    client: AIOKafkaClient, log: TopicPartition, offset: int, end: int
) -> AsyncIterator[Any]:
    """Each batch from `offset` to `end`, markers and all. Nothing, if that offset is gone."""
    while offset < end and (fetched := await _fetch(client, log, offset, UNCOMMITTED)):
        batches = MemoryRecords(fetched[0])
        while (batch := batches.next_batch()) is not None:
            offset = batch.next_offset
            yield batch


async def aborted_since(
    client: AIOKafkaClient, log: TopicPartition, offset: int, producer: int
) -> int | None:
    """Where the producer's transaction around `offset` begins, if it was aborted."""
    fetched = await _fetch(client, log, offset, COMMITTED)
    firsts = [first for owner, first in fetched[1] if owner == producer] if fetched else []
    return max((first for first in firsts if first <= offset), default=None)


async def _fetch(
    client: AIOKafkaClient, log: TopicPartition, offset: int, isolation: int
) -> tuple[bytes, list[tuple[int, int]]] | None:
    """Some bytes of the log and the aborted transactions in them; None if out of range."""
    leaders, size = Leaders(client), FETCH_BYTES
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        wanted = [(log.topic, [(log.partition, offset, size)])]
        request = FetchRequest(int(TIERED_WAIT_SECONDS * 1000), 1, size, isolation, wanted)
        try:
            reply = await leaders.ask([log], request)
        except OutOfRange:
            return None
        if fields := reply.fields.get(log):
            end, *_, data = fields
            if data:
                return data, next((f for f in fields if isinstance(f, list)), [])
            # Compaction has left nothing up to the end, unless a new leader has yet to show it all.
            if isolation == UNCOMMITTED and end > offset:
                return None
        if reply.throttled:
            size = max(size // 4, 1)
        await leaders.back_off([log])
    cause = leaders.obstacle(log) or f"{log.topic}, partition {log.partition}, gives no records"
    raise TimeoutError(f"offset {offset} can't be read: {cause}")
