"""confluent-kafka on both ends of `run`."""

import json

from confluent_kafka import Producer

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.instance import Instance
from ocp_stream.kafka.partitioners import partition_of
from tests.cli.shell import events_of, ocp

CODECS = ("gzip", "snappy", "lz4", "zstd")
ROWS = 200
MAPPING = """
[fields]
id = "request.id"
time = "at"
prediction = "output.values.0"
label = "truth"
label_id = "request_id"
"""


def test_compressed_input_in_another_shape_gives_the_events_of_plain_input(kafka, app, tmp_path):
    cluster, plain = Cluster(kafka, app, 3), []
    cluster.create_missing()
    for number, codec in enumerate(CODECS):
        reports = []
        config = {"bootstrap.servers": kafka, "compression.type": codec, "linger.ms": 1000}
        producer = Producer(config | {"statistics.interval.ms": 10, "stats_cb": reports.append})
        for n in range(ROWS):
            at, truth = 1_700_000_000 + number * ROWS + n, n + n % 7
            features = {"request": {"id": n}, "at": at, "output": {"values": [n]}, "pad": "x" * 200}
            label = {"request_id": str(n), "at": at, "truth": truth, "pad": "x" * 200}
            producer.produce(cluster.topic("features"), json.dumps(features), codec)
            producer.produce(cluster.topic("labels"), json.dumps(label), codec)
            plain.append({"key": codec, "id": n, "time": at, "prediction": n})
            plain.append({"key": codec, "id": str(n), "time": at, "label": truth})
        assert producer.flush(60) == 0
        assert_compressed(producer, reports)
    (config := tmp_path / "ocp.toml").write_text(MAPPING)
    service = Instance(cluster, "--config", str(config))
    try:
        until(lambda: len(cluster.values("outcomes")) == len(CODECS) * ROWS, "the outcomes")
    finally:
        service.close()
    expected = events_of(ocp("pipe", stdin="\n".join(map(json.dumps, plain)).encode()))
    for role, kind in (("predictions", "prediction"), ("outcomes", "outcome")):
        records = [record for part in cluster.read(role).values() for record in part]
        for codec in CODECS:
            found = [json.loads(r.value()) for r in records if r.key() == codec.encode()]
            assert found == [e for e in expected if (e["type"], e["key"]) == (kind, codec)]
    assert cluster.values("rejected") == []


def assert_compressed(producer, reports):
    """librdkafka sends a batch as it is when a codec is missing or gains nothing."""
    # A new topic may refuse its first batch, which is then sent, and counted, again.
    until(lambda: producer.poll(0.02) and json.loads(reports[-1])["txmsgs"] >= 2 * ROWS, "figures")
    sent = json.loads(reports[-1])
    assert sent["tx_bytes"] < sent["txmsg_bytes"] / 2


def test_both_partitioners_place_keys_where_librdkafka_does(kafka, app):
    cluster = Cluster(kafka, app, 7)
    for role, theirs, ours in (
        ("features", "murmur2_random", "murmur2"),
        ("labels", "consistent_random", "crc32"),
    ):
        cluster.create(role)
        producer = cluster.producer(partitioner=theirs)
        for n in range(100):
            producer.produce(cluster.topic(role), b"", f"clé-{n}" * (1 + n % 3))
        producer.flush()
        records = [record for part in cluster.read(role).values() for record in part]
        assert len(records) == 100
        assert all(partition_of(r.key(), 7, ours) == r.partition() for r in records)
