"""Reads one partition of the changelog back."""

import time
from dataclasses import dataclass

from aiokafka import TopicPartition

from ocp_stream.engine.state import Restore
from ocp_stream.engine.work import Work
from ocp_stream.kafka.service.checkpoint import CHECKPOINT_KEY, Checkpoint, read_checkpoint
from ocp_stream.kafka.service.log_reader import Chunk, LogReader
from ocp_stream.kafka.service.turns import Turns

STALL_SECONDS = 60.0


@dataclass
class Stored:
    """The committed records of one partition."""

    restore: Restore
    raw_checkpoint: bytes | None = None

    def add(self, chunk: Chunk) -> Work[None]:
        for count, record in enumerate(chunk.records, 1):
            if record.key == CHECKPOINT_KEY:
                self.raw_checkpoint = record.value
            else:
                self.restore.add(record.key, record.value)
            if count % 256 == 0:
                yield ()

    def checkpoint(self) -> Checkpoint | None:
        return read_checkpoint(self.raw_checkpoint, self.restore.sequence)


async def read_stored(reader: LogReader, log: TopicPartition, end: int, turns: Turns) -> Stored:
    """Read at least up to `end`, and stop between two transactions."""
    stored = Stored(Restore())
    offset, moved = await reader.start(log), time.monotonic()
    while True:
        chunk = (await reader.fetch({log: offset}, wait=0.1 if offset < end else 0.0)).get(log)
        if chunk is not None:
            await turns.run(stored.add(chunk))
            # With one writer, the stable end never lies inside a transaction.
            if chunk.next_offset >= end and chunk.is_last:
                return stored
            if chunk.next_offset > offset:
                offset, moved = chunk.next_offset, time.monotonic()
        if time.monotonic() - moved > STALL_SECONDS:
            raise TimeoutError(
                f"reading {log.topic}, partition {log.partition}, is stuck at offset {offset} of "
                f"{end}: its leader is out of reach, or a transaction hangs there "
                "(see kafka-transactions.sh find-hanging)"
            )
