import asyncio
import json
import time

import pytest
from confluent_kafka import TopicPartition

from devtools.chaos.cluster import Cluster
from ocp_stream.engine.events import Rejected
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.kafka.publish import publish
from ocp_stream.kafka.replay.planner import plan_replay
from ocp_stream.kafka.replay.ranges import RangeSettings, read_point, show_time
from ocp_stream.kafka.replay.reading import Decoding
from ocp_stream.kafka.replay.replay import read_replay, why_empty
from ocp_stream.kafka.schemas import Registry, SchemaSettings
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings

T0 = int(time.time()) - 1000


def decoding(fields=None, **join):
    return Decoding(Registry(SchemaSettings()), Parser(MethodSettings(), fields, **join))


def at(second):
    return show_time(T0 + second)


def fill(cluster, rows=range(10), partition=0, producer=None):
    """Row n is predicted at second 10 n, and labelled 25 seconds later."""
    producer = producer or cluster.producer()
    for n in rows:
        for role, field, second in (
            ("features", "prediction", 10 * n),
            ("labels", "label", 10 * n + 25),
        ):
            value = json.dumps({"id": n, field: 1, "time": T0 + second})
            stamp = (T0 + second) * 1000
            producer.produce(cluster.topic(role), value, "k", partition=partition, timestamp=stamp)
    producer.flush()


@pytest.fixture
def cluster(kafka, app):
    made = Cluster(kafka, app, 2)
    made.create("features")
    made.create("labels")
    return made


def plan_of(cluster, start=None, stop=None, topics=None, **more):
    settings = RangeSettings(start and read_point(start), stop and read_point(stop), **more)
    return plan_replay(
        ConnectionSettings(cluster.bootstrap),
        TopicSettings(cluster.app, **topics or {}),
        settings,
        decoding(),
    )


def story(cluster, plan, fields=None, join_by="key"):
    """As `F0 F1 L0`, with `R` for a rejection."""
    batches = list(
        read_replay(
            ConnectionSettings(cluster.bootstrap),
            plan,
            decoding(fields, join_by=join_by),
            None,
            join_by,
        )
    )
    assert sum(batch.records for batch in batches) == plan.records
    assert sorted(b.partition for b in batches if b.last) == list(plan.engines)
    messages = [message for batch in batches for message in batch.messages]
    return " ".join(
        "R" if isinstance(m, Rejected) else f"{type(m).__name__[0]}{m.id}" for m in messages
    )


def remove_before(cluster, role, offset):
    for done in cluster.admin.delete_records(
        [TopicPartition(cluster.topic(role), 0, offset)]
    ).values():
        done.result()


def test_times_and_offsets_choose_the_rows_and_their_labels(cluster):
    fill(cluster)
    middle = "F3 F4 F5 L3 F6 L4"
    for start, stop, more, expected in [
        (None, at(40), {}, "F0 F1 F2 L0 F3 L1"),
        (at(80), None, {}, "F8 F9 L8 L9"),
        (at(30), at(70), {}, middle),
        ("3", "7", {}, middle),
        ("0=3", at(70), {}, middle),
        (str(T0 + 30), str((T0 + 70) * 1000), {}, middle),
        (at(30), at(70), {"wait_for_labels": 10}, f"{middle} L5"),
        ("3", "7", {"wait_for_labels": 10}, f"{middle} L5"),
        (at(30), at(70), {"wait_for_labels": 999}, f"{middle} L5 L6"),
        (at(30), at(70), {"range_time": "record"}, "F3 L1 F4 L2 F5 L3 F6 L4"),
        (at(80), at(999), {"range_time": "record"}, "F8 L6 F9 L7 L8 L9"),
        (None, at(20), {"range_time": "record", "wait_for_labels": 10}, "F0 F1 L0"),
    ]:
        assert story(cluster, plan_of(cluster, start, stop, **more)) == expected, (
            start,
            stop,
            more,
        )


def test_offsets_by_partition_choose_those_partitions_alone(cluster):
    fill(cluster, range(3), partition=0)
    fill(cluster, range(5, 8), partition=1)
    assert story(cluster, plan_of(cluster, "1=2")) == "F7 L7"
    with pytest.raises(InputError, match="has no partition 2"):
        plan_of(cluster, "2=0")


def send(cluster, role, partition, second, key=None, **fields):
    producer = cluster.producer()
    value, stamp = json.dumps(fields | {"time": T0 + second}), (T0 + second) * 1000
    producer.produce(cluster.topic(role), value, key, partition=partition, timestamp=stamp)
    producer.flush()


def test_gathered_inputs_are_one_stream_with_a_range_in_each_partition(kafka, app):
    cluster = Cluster(kafka, app, 2)
    cluster.create("features")
    Cluster(kafka, app, 3).create("labels")
    for n in range(6):
        send(cluster, "features", n % 2, 10 * n, id=n, prediction=1, shop="a")
        send(cluster, "labels", n % 3, 10 * n + 15, id=n, label=1)
    send(cluster, "labels", 0, 56, id=0, label=2)
    fields = FieldSettings((("key", "shop"),))
    for start, stop, more, expected in [
        (None, None, {}, "F0 F1 L0 F2 L1 F3 L2 F4 L3 F5 L4 L0 L5"),
        (at(20), at(40), {"wait_for_labels": 99}, "F2 F3 L2 L3"),
        ("1", "2", {"wait_for_labels": 99}, "F2 F3 L2 L3"),
        ("1=1", None, {}, "F3 L3 F5 L5"),
        (at(40), None, {"range_time": "record"}, "F4 L3 F5 L4 L0 L5"),
    ]:
        plan = plan_of(cluster, start, stop, {"gather": True}, **more)
        assert story(cluster, plan, fields, "id") == expected, (start, stop)
    with pytest.raises(InputError, match="--gather"):
        plan_of(cluster)


def test_one_topic_is_both_inputs(cluster):
    for n in range(4):
        send(cluster, "features", 0, 10 * n, id=n, prediction=1, kind="ask")
        send(cluster, "features", 0, 10 * n + 1, kind="other")
        if n:
            send(cluster, "features", 0, 10 * n + 5, id=n - 1, label=1, kind="tell")
    fields = FieldSettings(features_where=(("kind", "ask"),), labels_where=(("kind", "tell"),))
    topics = {"labels_topic": cluster.topic("features")}
    plan = plan_of(cluster, topics=topics)
    assert (story(cluster, plan, fields), plan.notes) == ("F0 F1 L0 F2 L1 F3 L2", [])
    plan = plan_of(cluster, None, at(20), topics, range_time="record", wait_for_labels=10)
    assert story(cluster, plan, fields) == "F0 F1 L0 L1"


def test_a_wild_time_or_a_bad_message_does_not_end_the_range(cluster):
    fill(cluster, [0])
    producer = cluster.producer()
    for value in (b"{", b'{"id": 99, "prediction": 1, "time": "2999-01-01"}'):
        producer.produce(cluster.topic("features"), value, "k", partition=0)
    fill(cluster, [1, 2], producer=producer)
    assert story(cluster, plan_of(cluster, stop=at(30))) == "F0 R F1 F2 L0"


def test_only_what_was_committed_at_the_start_is_read(cluster):
    producer = cluster.producer(transactional_id=f"{cluster.app}-source")
    producer.init_transactions()
    for n, end in enumerate((producer.commit_transaction, producer.abort_transaction) * 2):
        producer.begin_transaction()
        fill(cluster, [n], producer=producer)
        end()
    producer.begin_transaction()
    fill(cluster, [4], producer=producer)
    plan = plan_of(cluster)
    producer.commit_transaction()
    fill(cluster, [5])
    assert story(cluster, plan) == "F0 F2 L0 L2"


def test_it_joins_no_group_and_creates_no_topic(kafka, app):
    cluster = Cluster(kafka, app, 1)
    cluster.create("features")
    with pytest.raises(InputError, match=f"topic {app}.labels doesn't exist"):
        plan_of(cluster)
    cluster.create("labels")
    fill(cluster, [0])
    assert story(cluster, plan_of(cluster)) == "F0 L0"
    assert sum(name.startswith(app) for name in cluster.admin.list_topics().topics) == 2
    assert app not in [
        group.group_id for group in cluster.admin.list_consumer_groups().result().valid
    ]


def test_an_empty_range_says_what_the_topic_holds(cluster):
    with pytest.raises(InputError, match=r"empty: .*features holds no records$"):
        plan_of(cluster)
    fill(cluster)
    with pytest.raises(InputError, match="nothing in --from 10; it holds offsets 0 to 9"):
        plan_of(cluster, "10")
    with pytest.raises(InputError, match="ends before it starts"):
        plan_of(cluster, at(50), at(40))
    span = f"from {at(0)} to {at(90)}"
    with pytest.raises(InputError, match=f"at most 10 records, with timestamps {span}$"):
        plan_of(cluster, at(500), range_time="record")
    for plan in (plan_of(cluster, stop="2001-01-01"), plan_of(cluster, at(95))):
        batches = read_replay(ConnectionSettings(cluster.bootstrap), plan, decoding())
        said = why_empty(plan, [batch.offered for batch in batches if batch.last])
        assert said.endswith(f"it holds 10 readable messages, with times {span}")


def test_a_range_that_retention_has_cut_says_so(cluster):
    fill(cluster)
    assert plan_of(cluster).notes == []
    remove_before(cluster, "features", 4)
    for start in (None, "2", at(20)):
        (note,) = plan_of(cluster, start).notes
        assert "retention has cut" in note and "partition 0 now starts at offset 4" in note
    assert plan_of(cluster, at(20), range_time="record").notes
    for start in ("4", at(50)):
        assert plan_of(cluster, start).notes == []
    with pytest.raises(InputError, match=r"4 to 9: at most 6 records.*; retention has removed"):
        plan_of(cluster, stop="3")


def test_many_partitions_and_fetches_keep_each_keys_order(kafka, app):
    keys = ["busy"] * 30 + [f"k{n}" for n in range(30)]
    sent = []
    for n in range(24_000):
        key, padded = keys[n % len(keys)], f"{n:0100}"
        sent += [Features(key, padded, float(n), 0.0), Label(key, padded, float(n), 0.0)]
    connection = ConnectionSettings(kafka)
    asyncio.run(publish(connection, TopicSettings(app, partitions=11), [sent]))
    batches = read_replay(connection, plan_of(Cluster(kafka, app, 11)), decoding())
    read = [message for batch in batches for message in batch.messages]
    by_key = [
        [(m.key, m.id, type(m)) for m in sorted(ms, key=lambda m: m.key)] for ms in (sent, read)
    ]
    assert by_key[0] == by_key[1]


def test_a_time_ago_counts_back_from_now():
    assert read_point("7d").time == pytest.approx(time.time() - 7 * 86_400, abs=60)
    assert show_time(read_point("99999999w").time).startswith("0001-")


@pytest.mark.parametrize(
    "text", ["yesterday", "03/04/2024", "-5", "1.5", "2024-13-01", "7dais", ""]
)
def test_an_end_that_is_neither_time_nor_offset_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        read_point(text)
