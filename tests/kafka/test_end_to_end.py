"""The same table gives the same events from `backtest`, `run` and `replay`."""

import random
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import orjson
import pytest

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.instance import Instance
from examples.flights.data import FLAGS, write_flights
from tests.cli.shell import COMMAND

LEVELS = ["--alpha=0.1", "--alpha=0.5"]


def output_of(*arguments):
    result = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.splitlines()


def grouped(lines, *fields):
    groups = defaultdict(list)
    for line in lines:
        event = orjson.loads(line)
        groups[tuple(event[field] for field in fields)].append(line)
    return groups


def served(cluster, method, expected):
    """What `run` writes. All on one topic, to show the order between the kinds of event too."""
    topic = cluster.topic("predictions")
    shared = [f"--{role}-topic={topic}" for role in ("drift", "outcomes", "rejected")]
    service = Instance(cluster, *method, *shared)
    try:
        service.wait_for("partitions assigned")
        until(
            lambda: not service.running or sum(cluster.committed().values()) >= expected, "run", 900
        )
        assert service.stop() == 0, service.log
    finally:
        service.close()
    return cluster.values("predictions")


def three_ways(cluster, table, table_flags, method):
    place = ["--bootstrap-servers", cluster.bootstrap, "--app", cluster.app]
    backtest = output_of("backtest", table, *table_flags, *method, "--events=-")
    output_of("publish", table, *table_flags, *place, "--partitions", cluster.partitions)
    inputs = sum(b'"type":"drift"' not in line for line in backtest)
    return (
        backtest,
        served(cluster, method, inputs),
        output_of("replay", *place, *method, "--events=-"),
    )


def assert_same(expected, *others):
    """Byte for byte, and in the same order for each key."""
    wanted = grouped(expected, "key")
    for other in others:
        found = grouped(other, "key")
        assert found.keys() == wanted.keys()
        for key, lines in wanted.items():
            for line, found_line in zip(lines, found[key], strict=True):
                assert found_line == line


@pytest.mark.parametrize(
    "rows",
    [15_000, pytest.param(None, marks=[pytest.mark.slow, pytest.mark.timeout(1800)], id="all")],
)
def test_the_flights_give_the_events_of_the_backtest(kafka, app, tmp_path, rows):
    cluster, table = Cluster(kafka, app, 4), write_flights(tmp_path / "flights.csv", rows)
    backtest, run, replay = three_ways(cluster, table, FLAGS, ["--method=driftocp", *LEVELS])
    assert_same(backtest, run, replay)
    kinds = {kind: len(lines) for (kind,), lines in grouped(run, "type").items()}
    print(kinds)
    assert kinds["prediction"] == (rows or 328_521) and kinds["drift"] > 0
    assert sum(bool(records) for records in cluster.read("features").values()) == 3


@pytest.mark.parametrize(
    ("table_flags", "method"),
    [
        (["--delay=3", "--features=x,hour"], ["--method=driftocp-full", "--model=ridge"]),
        (["--time=hour", "--time-format=seconds"], ["--method=adaptive"]),
    ],
    ids=["no times", "equal times"],
)
def test_the_order_survives_without_distinct_times(kafka, app, tmp_path, table_flags, method):
    draw, table = random.Random(1), tmp_path / "table.csv"
    rows = []
    for n in range(1500):
        x = draw.random()
        label = draw.gauss(x, 1 + n // 900) if n % 11 else ""
        rows.append(f"k{draw.randrange(7)},{n // 20},{x},{x / 2},{label}")
    table.write_text("\n".join(["key,hour,x,prediction,label", *rows]))
    ways = three_ways(Cluster(kafka, app, 3), table, ["--key=key", *table_flags], method)
    if "--time=hour" not in table_flags:
        ways = [[orjson.dumps(orjson.loads(line) | {"time": None}) for line in way] for way in ways]
    assert len(ways[0]) > 2800
    assert_same(*ways)


def test_the_kafka_demo_shows_sets_drift_and_coverage(kafka):
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "examples.flights.kafka_demo",
            "--rows=15000",
            "--rate=50000",
            "--bootstrap-servers",
            kafka,
        ],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert (
        re.search(r"arrival delay +-\d+ to +\+\d+ min", result.stdout)
        and "drift: too" in result.stdout
    )
    table = [line.split() for line in result.stdout.splitlines()]
    assert (
        sum(int(row[1].replace(",", "")) for row in table if row[:1] in (["EWR"], ["JFK"], ["LGA"]))
        == 15_000
    )
