"""An app's topics, read from the newest record backwards."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TypeVar

import msgspec
from aiokafka import AIOKafkaClient, TopicPartition

from ocp_stream.engine.state import Restore
from ocp_stream.errors import InputError, OcpError
from ocp_stream.formats.framing import SchemaNeeded, has_prefix
from ocp_stream.formats.limits import Invalid
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange, Record
from ocp_stream.kafka.replay.reading import Logs, open_logs
from ocp_stream.kafka.schemas import Registry, SchemaSettings
from ocp_stream.kafka.service.checkpoint import Checkpoint
from ocp_stream.kafka.service.recovery import blaming, read_tail
from ocp_stream.kafka.settings import ROLES, ConnectionSettings, TopicSettings
from ocp_stream.kafka.topics import partition_counts

T = TypeVar("T")

DEPTH = 2_000_000

_FIRST_BLOCK, _LARGEST_BLOCK = 2048, 65_536
_REGISTRY_SECONDS = 10.0


@dataclass
class App:
    """`head` holds the settings of a partition that has state, and `checkpoint` is its own."""

    client: AIOKafkaClient
    topics: TopicSettings
    counts: dict[str, int]
    registry: Registry
    head: Restore
    checkpoint: Checkpoint
    depth: int
    cut: set[str] = field(default_factory=set)
    """The topics of which older records were wanted, but lay beyond the depth."""

    def logs(self, role: str) -> list[TopicPartition]:
        name = self.topics.name(role)
        return [TopicPartition(name, number) for number in range(self.counts.get(name, 0))]

    async def backwards(
        self,
        log: TopicPartition,
        keep: Callable[[Record], object] | None = None,
        containing: Sequence[bytes] = (),
        depth: int | None = None,
    ) -> AsyncGenerator[list[Record], None]:
        """Blocks of records, the newest block first and each in the log's order.

        `containing` makes a search fast: a batch with none of these bytes is not taken apart.
        """
        logs = Logs(self.client, containing)
        held, size = await logs.held(log), _FIRST_BLOCK
        stop, floor = held.stop, max(held.start, held.stop - (depth or self.depth))
        while stop > floor:
            start = max(floor, stop - size)
            yield await _block(logs, log, range(start, stop), keep)
            stop, size = start, min(4 * size, _LARGEST_BLOCK)
        if floor > held.start:
            self.cut.add(log.topic)

    async def events(self, records: Iterable[Record], tag: str, kind: type[T]) -> list[T]:
        """Those records that are events of this `type`, as `kind`. Outputs may share a topic."""
        start, lines = b'{"type":"%s"' % tag.encode(), []
        for record in records:
            value = record.value or b""
            if value.startswith(start) or (
                has_prefix(value) and (value := await self._avro_as_json(value)).startswith(start)
            ):
                lines.append(value)
        decoder = msgspec.json.Decoder(kind)
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            return decoder.decode_lines(b"\n".join(lines))
        events = []
        for line in lines:
            # Another program has written to the topic.
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                events.append(decoder.decode(line))
        return events

    async def _avro_as_json(self, value: bytes) -> bytes:
        schemas = self.registry.schemas
        if not schemas.framed:
            raise InputError("the app's output is Avro, so reading it needs --schema-registry")
        while True:
            try:
                return msgspec.json.encode(schemas.decode(value, self.topics.app, "value")[0])
            except SchemaNeeded as needed:
                await self.registry.fetch(needed)
            except Invalid as error:
                raise OcpError(f"an event of the app can't be read: {error.detail}") from None


async def _block(
    logs: Logs, log: TopicPartition, offsets: range, keep: Callable[[Record], object] | None
) -> list[Record]:
    block: list[Record] = []
    position, stop = offsets.start, offsets.stop
    while position < stop:
        chunk = (await logs.fetch({log: position}))[log]
        records, position = chunk.records, chunk.next_offset
        if position > stop:
            records = takewhile(lambda record: record.offset < stop, records)
        block += filter(keep, records) if keep else records
    return block


@asynccontextmanager
async def open_app(
    connection: ConnectionSettings, topics: TopicSettings, schemas: SchemaSettings, depth: int
) -> AsyncIterator[App]:
    """It joins no group and writes nothing."""
    registry, state = Registry(schemas, _REGISTRY_SECONDS), topics.name("state")
    async with open_logs(connection) as logs:
        counts = await partition_counts(logs.client, map(topics.name, ROLES))
        if state not in counts:
            raise InputError(f"topic {state} doesn't exist; is --app right, and has it ever run?")
        try:
            for number in range(counts[state]):
                with blaming(log := TopicPartition(state, number)):
                    stored = await read_tail(LogReader(logs.client), log)
                    checkpoint = stored.checkpoint()
                if checkpoint:
                    yield App(
                        logs.client, topics, counts, registry, stored.restore, checkpoint, depth
                    )
                    return
        except (TimeoutError, OutOfRange) as error:
            raise OcpError(str(error)) from None
        raise InputError(f"{state} holds no state yet, so the app has answered nothing")
