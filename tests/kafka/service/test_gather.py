"""Inputs that are not keyed by the stream."""

import json
import signal
import time
from collections import Counter

import psutil
import pytest

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.traffic import START
from ocp_stream.kafka.partitioners import partition_of
from ocp_stream.kafka.settings import INPUTS
from tests.kafka.service.serving import (
    BY_ID,
    GATHERED,
    Serving,
    by_key,
    events,
    grow,
    wait_for_offsets,
)

BRIEF = ("--session-timeout", "1s")


@pytest.fixture
def serving(cluster):
    cluster.create("features", 6)
    cluster.create("labels", 3)
    cluster.create("predictions", 4)
    cluster.create_missing(gather=True)
    return Serving(cluster)


def test_a_backlog_is_taken_in_time_order_also_across_a_crash(serving, cluster, start):
    serving.send(9000)
    crashed = start(*GATHERED, *BRIEF, "--commit-interval", "1ms", fault="EndTxn:before:kill")
    assert crashed.wait() == -signal.SIGKILL
    assert any(cluster.committed().values()) and len(cluster.values("outcomes")) < 9000
    start(*GATHERED)
    assert by_key(serving.answers()) == by_key(serving.expected())
    for number, records in cluster.read("predictions").items():
        assert {partition_of(record.key(), 4, "murmur2") for record in records} <= {number}


def test_a_standby_takes_over_and_new_partitions_are_read(serving, cluster, start):
    instances = [start(*GATHERED, *BRIEF), start(*GATHERED, *BRIEF)]

    def assigned(instance):
        return (instance.entries("partitions assigned") or [{}])[-1].get("partitions")

    until(lambda: {str(assigned(each)) for each in instances} == {"[]", "[0]"}, "a standby")
    # All the other partitions are quiet.
    serving.send(6, partition=1)
    serving.answers()
    standby, active = sorted(instances, key=assigned)
    active.kill()
    serving.send(6)
    serving.answers()
    restores = len(standby.entries("partition restored"))
    grow(cluster, 8, "features", "labels")
    serving.send(6, partition=7)
    answers = serving.answers()
    assert len({(event["type"], event["id"]) for event in answers}) == len(answers) == 36
    assert len(standby.entries("partition restored")) == restores
    assert cluster.values("rejected") == []


def test_gathered_and_partitioned_state_are_not_taken_for_each_other(traffic, cluster, start):
    key = next(key for key in "abcdef" if partition_of(key.encode(), 2, "murmur2") == 1)
    traffic.send("features", key, {"id": 1, "time": START, "prediction": 0})
    traffic.flush()
    service = start()
    traffic.wait_until_served()
    assert service.stop() == 0
    assert "built without --gather" in start("--gather").error()
    assert cluster.read("state")[0] == []


def test_a_new_app_on_inputs_that_have_grown_is_sent_to_gather(cluster, launch):
    def send(role, field, time):
        producer = cluster.producer()
        for number in range(100):
            value = json.dumps({"id": 1, "time": time, field: 0})
            producer.produce(cluster.topic(role), value, f"key-{number}")
        producer.flush()

    cluster.create("features")
    cluster.create("labels")
    send("features", "prediction", START)
    grow(cluster, 4, "features", "labels")
    send("labels", "label", START + 1)
    launch(cluster, "--max-held", "0")
    until(lambda: len(cluster.values("rejected") + cluster.values("outcomes")) == 100, "labels")
    details = {event["detail"] for event in events(cluster, "rejected")}
    assert details and all("--gather" in each and "partitioner" not in each for each in details)
    other = Cluster(cluster.bootstrap, f"{cluster.app}-gathered", 4)
    other.create_missing(gather=True)
    launch(other, "--gather", *(f"--{role}-topic={cluster.topic(role)}" for role in INPUTS))
    until(lambda: len(other.values("outcomes")) == 100, "all labels to join")


def test_a_backlog_over_200_partitions_stays_out_of_memory(cluster, start):
    cluster.create("features", 200)
    cluster.create("labels", 1)
    service = start(*GATHERED, "--session-timeout", "1m")
    service.wait_for("partition restored")
    process = psutil.Process(service.process.pid)
    before = peak = process.memory_info().rss
    service.freeze()
    # A fetch that still waits at the broker would be answered with the first partitions alone.
    time.sleep(1)
    producer = cluster.producer(batch_size=100_000)
    for id in range(30_000):
        value = f'{{"id": {id}, "time": {START + id}, "prediction": 0, "unused": "{"x" * 10_000}"}}'
        producer.produce(cluster.topic("features"), value, partition=id % 200)
    producer.flush()
    service.wake()

    def is_done():
        nonlocal peak
        peak = max(peak, process.memory_info().rss)
        return cluster.committed()["features", 1] == 150

    until(is_done, "the backlog")
    wait_for_offsets(cluster, "features", 200, 30_000)
    assert [event["id"] for event in events(cluster, "predictions")] == list(range(30_000))
    assert peak - before < 150e6, "of a backlog of 300 MB"


def test_inputs_that_are_both_keyed_by_id_calibrate_in_each_partition(cluster, start):
    cluster.create_missing()
    serving = Serving(cluster, keyed_labels=True)
    serving.send(600)
    start(*BY_ID)
    shares = [
        [m for m in serving.messages if partition_of(b"request-%d" % m.id, 2, "murmur2") == number]
        for number in range(2)
    ]
    expected = [event for share in shares for event in serving.expected(share)]
    assert by_key(serving.answers()) == by_key(expected)


@pytest.mark.parametrize("partitions", [1])
def test_one_topic_is_both_inputs_and_a_batch_commits_whole(cluster, start):
    cluster.create("features")
    producer = cluster.producer()
    for id in range(150):
        records = [{"kind": "request"}, {"kind": "answer", "id": id, "values": [0.5] * 97}]
        records += [{"kind": "truth", "id": f"{id}/3", "label": 1}]
        for record in records:
            producer.produce(cluster.topic("features"), json.dumps(record), "k")
    producer.produce(cluster.topic("features"), b"{not json", "k")
    producer.flush()
    flags = ["--labels-topic", cluster.topic("features"), "--field", "prediction=values.*"]
    flags += ["--features-where", "kind=answer", "--commit-interval", "1ms"]
    assert "--labels-where" in start(*flags).error()
    start(*flags, "--labels-where", "kind=truth")
    until(lambda: cluster.values("rejected"), "the last commit")
    until(lambda: len(cluster.values("predictions")) == 150 * 97, "its markers")
    ids = [f"{id}/{index}" for id in range(150) for index in range(97)]
    records = cluster.read("predictions")[0]
    assert [json.loads(record.value())["id"] for record in records] == ids
    # A commit's marker takes an offset.
    commits = Counter(record.offset() - number for number, record in enumerate(records))
    assert len(commits) > 1 and all(count % 97 == 0 for count in commits.values())
    assert [event["id"] for event in events(cluster, "outcomes")] == ids[3::97]
    assert [event["reason"] for event in events(cluster, "rejected")] == ["bad_json"]
