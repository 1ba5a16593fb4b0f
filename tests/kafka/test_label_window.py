"""Only one class sends labels, through a real broker."""

import asyncio
import json

import orjson
import polars as pl
import pytest

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.instance import Instance
from examples.flights.data import AS_SERVED
from tests.engine.advice.faults import DAY, FAULTS, classes, label, messages, numbers, only
from tests.kafka.check.plans import faults
from tests.kafka.test_end_to_end import sets_of, three_ways
from tests.monitoring.running import PARTITIONS, service, wait_until_ready
from tests.monitoring.test_service import total

COLUMNS = ["--key=key", "--id=id", "--time=time", "--label-time=label_time"]
WINDOW = ["--label-window=30m", "--default-label=0"]


def assert_agree(backtest, *others):
    """Each partition has its own clock, so only the last windows may be open in one and not all."""
    expected = sets_of(backtest)
    for found in map(sets_of, others):
        assert [name for name in found if found[name] != expected.get(name)][:3] == []
        open_windows = expected.keys() - found.keys()
        assert {kind for kind, *_ in open_windows} <= {"outcome"} and len(open_windows) < 20


@pytest.mark.parametrize(
    ("positives", "kills"), [(0.05, 0), pytest.param(0.75, 3, marks=pytest.mark.slow)]
)
def test_the_true_coverage_holds_exactly_once_and_as_in_the_backtest(
    kafka, app, tmp_path, positives, kills
):
    rows = 60_000 if kills else 6000
    truth = classes(rows, positives).with_columns(key=pl.col("id") % 3)
    only(truth, label == "1").write_csv(table := tmp_path / "table.csv")
    method = ["--method=adaptive", "--score=lac", *WINDOW]
    columns = [*COLUMNS, "--probabilities=1=p"]
    backtest, run, replay = three_ways(Cluster(kafka, app, 3), table, columns, method, kills=kills)
    assert_agree(backtest, run, replay)
    events, labels = list(map(orjson.loads, run)), truth["label"].to_list()
    held = [labels[e["id"]] in e["sets"][0]["classes"] for e in events if e["type"] == "prediction"]
    print(f"true coverage at {positives:.0%} positives: {sum(held) / rows:.4f}")
    assert len(held) == rows and sum(held) / rows == pytest.approx(0.9, abs=0.015)
    outcomes = [event for event in events if event["type"] == "outcome"]
    assert len(outcomes) > rows - 50
    assert all(e["label"] == labels[e["id"]] for e in outcomes)
    assert all(e.get("defaulted", False) == (e["label"] == "0") for e in outcomes)


@pytest.mark.slow
def test_gathered_variants_that_join_by_id_take_the_default_of_a_number(kafka, app, tmp_path):
    table = only(numbers(600), label > 40).with_columns(key=pl.col("id") % 3)
    models = [table.with_columns(pl.col("prediction") + n, model=n) for n in (1, 2)]
    pl.concat(models).write_csv(file := tmp_path / "table.csv")
    read = ["--gather", "--key-from=field", "--variant=model"]
    method = ["--method=split", "--join-by=id", *WINDOW]
    columns = [*COLUMNS, "--variant=model"]
    ways = three_ways(Cluster(kafka, app, 3), file, columns, method, AS_SERVED, read)
    assert_agree(*ways)
    defaulted = [e for e in map(orjson.loads, ways[1]) if e.get("defaulted")]
    assert len(defaulted) == 2 * table.head(569)["label"].null_count()
    assert {event["label"] for event in defaulted} == {0}


def produce(cluster, sent):
    cluster.create_missing()
    producer = cluster.producer()
    for message in sent:
        topic = cluster.topic("labels" if "label" in message else "features")
        producer.produce(topic, json.dumps(message), message.get("key", "k"))
    producer.flush()


def test_the_service_logs_and_exports_what_the_checks_find(kafka, app):
    cluster = Cluster(kafka, app, PARTITIONS)
    produce(cluster, messages(FAULTS["renewals"].table))
    with service(kafka, app, "--score=lac", "--max-pending=50") as (started, address):
        wait_until_ready(address)
        until(lambda: total(address, "ocp_predictions_total") == 1500, "the predictions")
        assert total(address, "ocp_cautions") == 1
        assert total(address, "ocp_labelled_share") == pytest.approx(0.75, abs=0.07)
        started.find("evictions")
        entries = [json.loads(line) for line in started.lines() if "of little use" in line]
    said = {entry["reason"]: entry["note"] for entry in entries}
    assert said.keys() == {"one_class", "evictions"}
    assert "--default-label 0" in said["one_class"] and "--max-pending" in said["evictions"]


def test_the_service_says_when_much_expires_and_when_a_time_is_not_believed(kafka, app):
    def ask(id, key, time):
        return {"id": id, "key": key, "time": time, "prediction": 1}

    sent = [ask(n, f"k{n % 10}", n) for n in range(200)]
    sent += [ask(200 + n, "k0", "2200-01-01T00:00:00Z") for n in range(3)] + [ask(203, "k1", 201)]
    sent += [ask(204 + n, f"new{n}", 9 * DAY) for n in range(4)]
    produce(cluster := Cluster(kafka, app, 1), sent)
    instance = Instance(cluster, "--key-ttl=1d")
    try:
        (expired,) = instance.wait_for("much expired at once")
        said = {e["reason"]: e["note"] for e in instance.entries("sets may be of little use")}
    finally:
        instance.close()
    assert expired["note"].startswith("when event time reached 1970-01-10T00:00:00Z, 9 of ")
    assert '3 of the messages of key "k0" were dated 2200-01-01' in said["times_ahead"]


def test_check_accepts_a_default_and_measures_the_window(kafka, app):
    produce(cluster := Cluster(kafka, app, 1), messages(FAULTS["renewals"].table.head(400)))
    assert asyncio.run(faults(cluster, "--score=lac", *WINDOW)) == []
    (short,) = asyncio.run(faults(cluster, "--score=lac", "--label-window=1m", *WINDOW[1:]))
    assert short.startswith("warn: ") and "came after their window of 1m" in short
