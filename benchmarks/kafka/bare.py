"""The least that aiokafka can do with the same messages: parse each, write it, and commit.

It uses the batch API, and one transaction for all partitions at the service's interval.
"""

import asyncio
import gc
import sys
import time

import orjson
import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.kafka.rig import COMMIT_INTERVAL


async def copy(producer: AIOKafkaProducer, records: list, topic: str, partition: int) -> list:
    sends, batch, now = [], producer.create_batch(), int(time.time() * 1000)
    for record in records:
        value = orjson.dumps(orjson.loads(record.value))
        if batch.append(key=record.key, value=value, timestamp=now) is None:
            sends.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=record.key, value=value, timestamp=now)
    return [*sends, await producer.send_batch(batch, topic, partition=partition)]


async def main(bootstrap: str, app: str, features: str, labels: str) -> None:
    outputs = {features: f"{app}.predictions", labels: f"{app}.outcomes"}
    consumer = AIOKafkaConsumer(
        *outputs,
        bootstrap_servers=bootstrap,
        group_id=app,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        fetch_max_wait_ms=25,
    )
    producer = AIOKafkaProducer(
        bootstrap_servers=bootstrap,
        transactional_id=app,
        max_batch_size=512 << 10,
        retry_backoff_ms=20,
    )
    async with consumer, producer:
        while True:
            sends, offsets, due = [], {}, time.monotonic() + COMMIT_INTERVAL
            async with producer.transaction():
                while time.monotonic() < due:
                    for log, records in (await consumer.getmany(timeout_ms=25)).items():
                        sends += await copy(producer, records, outputs[log.topic], log.partition)
                        offsets[log] = records[-1].offset + 1
                await asyncio.gather(*sends)
                if offsets:
                    await producer.send_offsets_to_transaction(offsets, app)


if __name__ == "__main__":
    gc.disable()
    uvloop.run(main(*sys.argv[1:]))
