"""Reading the input topics from outside: no group, no writes, and an end to every wait."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Mapping, Sequence
from contextlib import asynccontextmanager
from itertools import takewhile
from typing import NamedTuple, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition, errors

from ocp_stream.engine.parser import Parser
from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.connection import connect
from ocp_stream.kafka.client.log_reader import Chunk, LogReader, OutOfRange, Record
from ocp_stream.kafka.schemas import Registry
from ocp_stream.kafka.settings import ConnectionSettings

T = TypeVar("T")

STALL_SECONDS = 30.0


class Decoding(NamedTuple):
    """A parser, and the registry that fetches the schemas that it lacks."""

    registry: Registry
    parser: Parser


@asynccontextmanager
async def open_logs(connection: ConnectionSettings) -> AsyncIterator["Logs"]:
    async with connect(connection) as client:
        # This asks about all topics. Asking about one by name could create it.
        await _in_time(client.force_metadata_update())
        yield Logs(client)


class Logs:
    """A log is one partition of one topic. Only committed records are seen."""

    def __init__(self, client: AIOKafkaClient, containing: Sequence[bytes] = ()) -> None:
        self.client = client
        self._reader = LogReader(client, containing)

    async def held(self, log: TopicPartition) -> range:
        start = await _in_time(self._reader.start(log))
        return range(start, await _in_time(self._reader.end(log, stable=True)))

    async def offset_at(self, log: TopicPartition, time: float, held: range) -> int:
        """Of the first record with that timestamp or a later one, or else the end."""
        return min(await _in_time(self._reader.offset_at(log, time)), held.stop)

    async def fetch(self, offsets: Mapping[TopicPartition, int]) -> dict[TopicPartition, Chunk]:
        """The next records of at least one of the logs, each of which must have more."""
        try:
            return await asyncio.wait_for(self._fetch(offsets), STALL_SECONDS)
        except TimeoutError:
            cause = next(filter(None, map(self._reader.leaders.obstacle, offsets)), None)
            raise _stalled(cause) from None
        except OutOfRange as error:
            raise OcpError(
                f"partition {error.log.partition} of {error.log.topic} lost records while it was "
                "being read, to retention or deletion; try again"
            ) from None
        except errors.TopicAuthorizationFailedError as error:
            raise OcpError(f"missing rights: Read on topic {error.args[0]}") from None

    async def _fetch(self, offsets: Mapping[TopicPartition, int]) -> dict[TopicPartition, Chunk]:
        while True:
            chunks = await self._reader.fetch(offsets, wait=0.2)
            if chunks := {log: c for log, c in chunks.items() if c.next_offset > offsets[log]}:
                return chunks

    async def records(self, log: TopicPartition, offsets: range) -> list[Record]:
        """For a short range."""
        found: list[Record] = []
        position = offsets.start
        while position < offsets.stop:
            chunk = (await self.fetch({log: position}))[log]
            found += takewhile(lambda record: record.offset < offsets.stop, chunk.records)
            position = chunk.next_offset
        return found


async def _in_time(answer: Awaitable[T]) -> T:
    try:
        return await asyncio.wait_for(answer, STALL_SECONDS)
    except TimeoutError:
        raise _stalled(None) from None


def _stalled(cause: str | None) -> OcpError:
    return OcpError(f"Kafka has not answered for {STALL_SECONDS:g}s{f': {cause}' if cause else ''}")
