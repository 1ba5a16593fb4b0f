import asyncio
import os
import struct
import time

import pytest
from aiokafka import TopicPartition
from aiokafka.protocol.fetch import FetchRequest

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.traffic import Traffic
from ocp_stream.errors import OcpError
from ocp_stream.kafka.client import leaders
from ocp_stream.kafka.client.connection import connect
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.settings import ConnectionSettings


def fill(cluster, count, size=10):
    cluster.create("features")
    producer = cluster.producer(batch_size=16 << 10, linger_ms=20)
    for number in range(count):
        producer.produce(
            cluster.topic("features"), os.urandom(size), None, number % cluster.partitions
        )
    producer.flush()


def read(cluster, seconds, meddle=None):
    """The bytes of the values that were read in that time. `meddle` may change each answer."""

    async def reading():
        async with connect(ConnectionSettings(cluster.bootstrap)) as client:
            await client.set_topics([topic := cluster.topic("features")])
            send = client.send

            async def meddling(node, request, **options):
                answer = await send(node, request, **options)
                if meddle and isinstance(request, FetchRequest):
                    meddle(request, answer.topics[0][1])
                return answer

            client.send = meddling
            reader, total, deadline = LogReader(client), 0, time.monotonic() + seconds
            offsets = {TopicPartition(topic, n): 0 for n in range(cluster.partitions)}
            while offsets and time.monotonic() < deadline:
                for log, chunk in (await reader.fetch(offsets)).items():
                    total += sum(len(record.value) for record in chunk.records)
                    offsets[log] = chunk.next_offset
                    if chunk.is_last:
                        del offsets[log]
            return total

    return asyncio.run(reading())


@pytest.mark.slow
@pytest.mark.parametrize(("quota", "logs"), [(100_000, 2), (1_000_000, 12)])
def test_most_of_a_read_quota_is_used(private_broker, app, quota, logs, caplog):
    cluster = Cluster(private_broker.bootstrap, app, logs)
    fill(cluster, 60 * quota // 1000, 1000)
    client = ["--entity-type", "clients", "--entity-name", "ocp-stream"]
    private_broker.configure("--alter", "--add-config", f"consumer_byte_rate={quota}", *client)
    # The broker grants ten seconds' worth at once, so 35 s hold 30 to 45 seconds' worth.
    assert 25 * quota < read(cluster, 35) < 50 * quota
    assert "a quota slows reading" in caplog.text


@pytest.mark.parametrize("partitions", [1])
def test_records_that_only_a_patient_fetch_gets_are_read(cluster):
    def like_tiered_storage(request, partitions):
        if request._max_wait_ms < 1000:
            partitions[:] = [(*fields[:-1], b"") for fields in partitions]

    fill(cluster, 100)
    assert read(cluster, 5, like_tiered_storage) == 1000


def failing_with(code):
    def meddle(request, partitions):
        partitions[:] = [(number, code, *rest) for number, _, *rest in partitions]

    return meddle


@pytest.mark.parametrize("partitions", [1])
def test_every_error_of_a_fetch_is_raised_or_logged(cluster, monkeypatch, caplog):
    monkeypatch.setattr(leaders, "TROUBLE_SECONDS", 0.0)
    fill(cluster, 1)
    with pytest.raises(OcpError, match="partition 0, is compressed in a way"):
        read(cluster, 5, failing_with(76))
    for code, cause in [(2, "damaged records"), (-1, "inside its broker"), (999, "error 999")]:
        caplog.clear()
        assert read(cluster, 0.25, failing_with(code)) == 0
        assert caplog.text.count(cause) == 1


@pytest.mark.slow
def test_a_damaged_segment_is_reported_and_makes_the_service_unready(private_broker, app, launch):
    cluster = Cluster(private_broker.bootstrap, app, 1)
    cluster.create_missing()
    service = launch(cluster)
    service.wait_for("partition restored")
    service.freeze()
    Traffic(cluster).backlog(2)
    (segment,) = private_broker.directory.glob(f"data/{app}.features-0/*.log")
    with open(segment, "r+b") as file:
        file.seek(8)
        file.write(struct.pack(">i", 1))  # No batch is so short.
    service.wake()
    assert f"{app}.features, partition 0, " in service.wait_for("reading is stuck")[0]["cause"]
    until(
        lambda: any(".features" in e["cause"] for e in service.entries("service interrupted")), "it"
    )


@pytest.mark.parametrize("partitions", [1])
def test_a_header_whose_name_is_not_utf8_does_not_stop_the_service(cluster, start):
    cluster.create_missing()
    producer = cluster.producer(linger_ms=50)
    for id in range(3):
        headers = [(b"\xff\xfe" if id == 1 else b"fine", b"v")]
        value = b'{"id": %d, "prediction": 1}' % id
        producer.produce(cluster.topic("features"), value, b"k", headers=headers)
    producer.flush()
    start()
    until(lambda: len(cluster.values("predictions")) == 3, "all three sets", 30)
