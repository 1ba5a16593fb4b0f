"""Looks at the stored state. It joins no group, fences nobody and writes nothing."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from aiokafka import TopicPartition

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.state import Changelog, Restore
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError, OcpError
from ocp_stream.kafka.client.connection import connect
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange
from ocp_stream.kafka.service.checkpoint import Checkpoint
from ocp_stream.kafka.service.recovery import blaming, read_stored
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.kafka.topics import partition_counts
from ocp_stream.pool import Pool

Rebuild = Callable[[Restore], Work[Changelog]]


@dataclass(frozen=True)
class StoredPartition:
    number: int
    checkpoint: Checkpoint
    engine: Engine


def as_stored(model: str | None) -> Rebuild:
    """Under the settings that it was written with. A user's learner must be named."""
    return lambda restore: restore.rebuild(restore.stored_settings(model))


async def stored_partitions(
    connection: ConnectionSettings, topics: TopicSettings, rebuild: Rebuild
) -> AsyncIterator[StoredPartition]:
    """Each partition that has state, as of its last commit, one in memory at a time."""
    name, turns = topics.name("state"), Turns(Pool())
    async with connect(connection) as client:
        count = (await partition_counts(client, [name])).get(name)
        if count is None:
            raise InputError(f"topic {name} doesn't exist; is --app right, and has it ever run?")
        await client.set_topics([name])
        for number in range(count):
            try:
                with blaming(log := TopicPartition(name, number)):
                    found = await load_partition(LogReader(client), log, turns, rebuild)
            except (TimeoutError, OutOfRange) as error:
                raise OcpError(str(error)) from None
            if found:
                yield found


async def load_partition(
    reader: LogReader, log: TopicPartition, turns: Turns, rebuild: Rebuild
) -> StoredPartition | None:
    stored = await read_stored(reader, log, await reader.end(log, stable=True), turns)
    if (checkpoint := stored.checkpoint()) is None:
        return None
    changelog = await turns.run(rebuild(stored.restore))
    return StoredPartition(log.partition, checkpoint, changelog.engine)
