"""The endpoint and the logs of `ocp-stream run`, on a real broker."""

import json
import random
import re
import socket
import subprocess
import sys
import time
from collections import Counter

import psutil
import pytest
from confluent_kafka import Producer

from ocp_stream import logs
from ocp_stream.kafka.settings import OUTPUTS
from tests.monitoring.running import committed_events, produce, service, wait_until_ready
from tests.monitoring.scrape import get, scrape, until

START = 1_700_000_000


def total(address, name):
    return sum(value for series, value in scrape(address).items() if series[0] == name)


def features(numbers):
    return [(f"k{n % 4}", {"id": n, "time": START + n, "prediction": 0}) for n in numbers]


def labels(numbers):
    rng = random.Random(0)
    values = {n: rng.gauss(0, 1 if n < 1200 else 8) for n in numbers}
    return [(f"k{n % 4}", {"id": n, "time": START + n + 20, "label": values[n]}) for n in numbers]


def count_output(kafka, app):
    counts = Counter()
    for event in committed_events(kafka, *(f"{app}.{role}" for role in OUTPUTS)):
        match event["type"]:
            case "prediction":
                counts["ocp_predictions_total",] += 1
                counts["ocp_sets_total", "0.1", event["sets"][0]["kind"]] += 1
            case "outcome":
                counts["ocp_labels_total",] += 1
                counts["ocp_outcomes_total", "0.1", json.dumps(event["results"][0]["covered"])] += 1
            case "drift":
                counts["ocp_drift_events_total", "0.1", event["direction"]] += 1
            case "rejected":
                counts["ocp_rejected_total", event["reason"]] += 1
    return counts


def counters(address):
    return {
        series: n for series, n in scrape(address).items() if series[0].endswith("_total") and n
    }


@pytest.mark.parametrize("workers", [1, 2])
def test_the_counters_equal_the_committed_output(kafka, app, workers):
    with service(kafka, app, f"--workers={workers}") as (started, address):
        wait_until_ready(address)
        produce(kafka, f"{app}.features", [*features([*range(2000), 1999]), ("k0", b"{")])
        until(lambda: total(address, "ocp_predictions_total") == 2000)
        produce(kafka, f"{app}.labels", labels(range(1900)))
        until(lambda: total(address, "ocp_labels_total") == 1900)
        until(lambda: total(address, "ocp_consumer_lag") == 0)
        until(lambda: total(address, "ocp_pending_predictions") == 100)
        output, values = count_output(kafka, app), scrape(address)
        assert counters(address) == {**output, ("ocp_duplicates_total",): 1}
        assert output["ocp_drift_events_total", "0.1", "under"] > 0
        assert values["ocp_label_delay_seconds_sum",] == 20 * 1900
        until(lambda: scrape(address)["ocp_partitions", "active"] == 2)
        assert total(address, "ocp_keys") == 4
        assert values["ocp_app_info", app] == 1
        memory = re.search(r"\nprocess_resident_memory_bytes (.*)", get(address, "/metrics")[1])
        parent = psutil.Process(started.process.pid)
        family = [parent, *parent.children()]
        assert float(memory[1]) == pytest.approx(sum(p.memory_info().rss for p in family), rel=0.2)
        assert started.stop() == 0
        assert {json.loads(line)["event"] for line in started.lines()} > {"drift", "stopped"}


def test_work_whose_commit_failed_is_counted_once(kafka, app):
    with service(kafka, app) as (_, address):
        wait_until_ready(address)
        for partition in (0, 1):
            fencer = Producer(
                {"bootstrap.servers": kafka, "transactional.id": f"{app}-{partition}"}
            )
            fencer.init_transactions(30)
        produce(kafka, f"{app}.features", features(range(500)))
        until(lambda: total(address, "ocp_predictions_total") >= 500)
        until(lambda: total(address, "ocp_consumer_lag") == 0)
        values = counters(address)
        assert values.pop(("ocp_commit_failures_total",)) >= 1
        assert values == count_output(kafka, app)


def test_during_a_restore_it_is_healthy_but_not_ready(kafka, app):
    with service(kafka, app) as (first, address):
        wait_until_ready(address)
        produce(kafka, f"{app}.features", features(range(500)))
        until(lambda: total(address, "ocp_predictions_total") == 500)
        first.stop()
    # A restore reads to the changelog's end, so an open transaction there holds it up.
    holder = Producer({"bootstrap.servers": kafka, "transactional.id": f"holder-{app}"})
    holder.init_transactions(30)
    holder.begin_transaction()
    holder.produce(f"{app}.state", None, b"held", partition=1)
    holder.flush(30)
    with service(kafka, app) as (_, address):
        until(lambda: get(address, "/readyz") == (503, "restoring partition 1\n"))
        time.sleep(0.5)
        assert (get(address, "/healthz")[0], get(address, "/readyz")[0]) == (200, 503)
        holder.abort_transaction(30)
        wait_until_ready(address)
        until(lambda: total(address, "ocp_pending_predictions") == 500)
        assert total(address, "ocp_restore_seconds_count") == 2
        assert counters(address) == {}


def test_a_flood_of_bad_messages_is_counted_in_full_and_logged_in_brief(kafka, app):
    with service(kafka, app, "--commit-interval=5ms") as (started, address):
        wait_until_ready(address)
        waves = 2 * logs.WARNINGS_PER_WINDOW
        for wave in range(1, waves + 1):
            produce(kafka, f"{app}.features", [("k0", b"\x1b[2J\n\xff")] * 1000)
            until(lambda sent=1000 * wave: total(address, "ocp_rejected_total") == sent)
        produce(kafka, f"{app}.features", features([0]))
        until(lambda: total(address, "ocp_predictions_total") == 1)
        assert started.stop() == 0
        events = Counter(json.loads(line)["event"] for line in started.lines())
    assert events["messages rejected"] == logs.WARNINGS_PER_WINDOW
    assert events["log lines dropped"] == 1
    assert events.total() < 30


def test_a_second_app_with_another_method_learns_from_the_inputs_of_the_first(kafka, app):
    inputs = f"--features-topic={app}.features", f"--labels-topic={app}.labels"
    with service(kafka, app) as (_, old):
        wait_until_ready(old)
        produce(kafka, f"{app}.features", features(range(300)))
        produce(kafka, f"{app}.labels", labels(range(200)))
        with service(kafka, f"{app}2", "--method=adaptive", *inputs) as (_, new):
            until(lambda: total(old, "ocp_labels_total") == total(new, "ocp_labels_total") == 200)
            until(lambda: total(old, "ocp_consumer_lag") == total(new, "ocp_consumer_lag") == 0)
    for name, method in ((app, "driftocp"), (f"{app}2", "adaptive")):
        events = committed_events(kafka, f"{name}.predictions")
        assert Counter(event["method"] for event in events) == {method: 300}


def test_a_start_that_fails_is_one_line():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        where = f"127.0.0.1:{closed.getsockname()[1]}"
        flags = [f"--bootstrap-servers={where}", "--connect-timeout=1s"]
        command = [sys.executable, "-m", "ocp_stream", "run", *flags]
        done = subprocess.run(command, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert where in line
    assert done.returncode == 1
