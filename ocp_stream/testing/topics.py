"""What a test does to an app's topics: write, see what is committed, read, and delete."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import groupby
from typing import NamedTuple

from aiokafka import AIOKafkaClient, AIOKafkaProducer, TopicPartition
from aiokafka.protocol.admin import DeleteTopicsRequest

from ocp_stream.kafka.client.connection import ask_any, connect, explained, producer_options
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.settings import OUTPUTS, ConnectionSettings, TopicSettings
from ocp_stream.kafka.state.group import committed_offsets, is_running
from ocp_stream.kafka.topics import partition_counts

_POLL_SECONDS = 0.02


class InputRecord(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes
    timestamp_ms: int


async def write(connection: ConnectionSettings, records: Iterable[InputRecord]) -> None:
    """Each run of one topic is acknowledged before the next, so the service sees this order."""
    producer = AIOKafkaProducer(enable_idempotence=True, **producer_options(connection))
    try:
        with explained():
            await producer.start()
            for topic, run in groupby(records, key=lambda record: record.topic):
                sent = [
                    await producer.send(topic, value, key, timestamp_ms=timestamp)
                    for _, key, value, timestamp in run
                ]
                await asyncio.gather(*sent)
    finally:
        await producer.stop()


async def until_running(connection: ConnectionSettings, app: str) -> None:
    async with connect(connection) as client:
        while not await is_running(client, app):
            await asyncio.sleep(_POLL_SECONDS)


async def until_committed(connection: ConnectionSettings, topics: TopicSettings) -> None:
    """Return when the app has committed all input so far, and readers can see what came of it."""
    async with _reading(connection, topics.inputs) as (client, reader, inputs):
        ends = {log: await reader.end(log, stable=True) for log in inputs}
        starts = {log: await reader.start(log) for log in inputs}
        while True:
            committed = await committed_offsets(client, topics.app, inputs)
            reached = starts | {log: position.offset for log, position in committed.items()}
            if all(reached[log] >= ends[log] for log in inputs):
                break
            await asyncio.sleep(_POLL_SECONDS)
    # A transaction's offsets may show before its records do.
    async with _reading(connection, map(topics.name, (*OUTPUTS, "state"))) as (_, reader, outputs):
        for log in outputs:
            written = await reader.end(log)
            while await reader.end(log, stable=True) < written:
                await asyncio.sleep(_POLL_SECONDS)


async def read(connection: ConnectionSettings, topic: str) -> list[bytes]:
    """The committed values, partition by partition."""
    values: list[bytes] = []
    async with _reading(connection, [topic]) as (_, reader, logs):
        for log in logs:
            offset, end = await reader.start(log), await reader.end(log, stable=True)
            while offset < end:
                if chunk := (await reader.fetch({log: offset}, wait=0.1)).get(log):
                    values += [record.value for record in chunk.records if record.value]
                    offset = chunk.next_offset
    return values


async def delete(connection: ConnectionSettings, names: list[str]) -> None:
    """Topics that the cluster refuses to delete stay, since that is no fault of the test."""
    async with connect(connection) as client:
        await ask_any(client, DeleteTopicsRequest(names, 10_000))


@asynccontextmanager
async def _reading(
    connection: ConnectionSettings, names: Iterable[str]
) -> AsyncIterator[tuple[AIOKafkaClient, LogReader, list[TopicPartition]]]:
    async with connect(connection) as client:
        counts = await partition_counts(client, names)
        await client.set_topics(list(counts))
        logs = [TopicPartition(name, n) for name, count in counts.items() for n in range(count)]
        yield client, LogReader(client), logs
