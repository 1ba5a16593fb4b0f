"""`run`, `replay` and `check` on a real broker, with what producers really write."""

import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import orjson
import pytest

from devtools.broker import free_ports
from devtools.chaos.cluster import until
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import encode
from ocp_stream.engine.settings import MethodSettings
from tests.formats.records import SOURCE, parser, record
from tests.formats.test_connect import event
from tests.formats.test_paths import infer_response
from tests.kafka.schemas.producers import FLAGS, Producers, rows
from tests.kafka.schemas.test_output import avro_reader, without_nulls

ROWS = list(rows(90))
SETTINGS = "examples/settings"
FORMS = ["avro", "protobuf", "json-schema"]


def send(cluster, records):
    """Pairs of a role and a record."""
    producer = cluster.producer()
    for role, each in records:
        producer.produce(cluster.topic(role), each.value, each.key, headers=list(each.headers))
    assert producer.flush(30) == 0


def output(cluster, role, count, read=orjson.loads):
    def enough():
        return values if len(values := cluster.values(role)) >= count else None

    return [without_nulls(read(value)) for value in until(enough, f"{count} in {role}")]


def as_plain_json():
    """The predictions and the outcomes of the same data."""
    plain, read = Producers("json", "http://127.0.0.1"), parser(FLAGS)
    records = [(plain.record(*row, 1), row[0] == "labels") for row in ROWS]
    messages = [m for each, labels in records for m in read.record(each, SOURCE, labels)]
    return by_kind(map(encode, Engine(MethodSettings()).process(messages)))


def by_kind(lines):
    events = [without_nulls(orjson.loads(line)) for line in lines]
    return [[e for e in events if e["type"] == kind] for kind in ("prediction", "outcome")]


def readiness(port):
    try:
        reply = urllib.request.urlopen(f"http://127.0.0.1:{port}/readyz", timeout=10)
    except urllib.error.HTTPError as error:
        reply = error
    except OSError:
        return 0, ""
    with reply:
        return reply.status, reply.read().decode()


def across_a_restart_and_an_outage(cluster, start, producers, url, outage, *flags, read):
    (port,) = free_ports(1)
    flags = (*flags, "--schema-registry", url, "--metrics-port", str(port))
    written = [(row[0], producers.record(*row, 1 + (n >= 90))) for n, row in enumerate(ROWS)]
    cluster.create_missing()
    send(cluster, written[:60])
    first = start(*flags)
    output(cluster, "outcomes", 30, read)
    with outage():
        send(cluster, written[60:120])
        until(lambda: "schema registry" in readiness(port)[1], "the outage in /readyz")
        assert readiness(port)[0] == 503
        first.wait_for("input waits for the schema registry")
        assert len(cluster.values("predictions")) <= 45
    output(cluster, "outcomes", 60, read)
    until(lambda: readiness(port)[0] == 200, "readiness")
    first.kill()
    send(cluster, written[120:])
    with outage():
        second = start(*flags)
        second.wait_for("input waits for the schema registry")
    got = [output(cluster, role, 90, read) for role in ("predictions", "outcomes")]
    assert got == as_plain_json()
    assert cluster.values("rejected") == []


def command(cluster, name, *flags):
    place = ["--bootstrap-servers", cluster.bootstrap, "--app", cluster.app]
    given = [sys.executable, "-m", "ocp_stream", name, *place, *flags]
    done = subprocess.run(given, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def partitions():
    return 1


@pytest.mark.parametrize(
    "form", ["avro", *(pytest.param(form, marks=pytest.mark.slow) for form in FORMS[1:])]
)
def test_an_evolving_schema_gives_the_events_of_plain_json(
    cluster, start, stand_in, form, tmp_path
):
    @contextmanager
    def outage():
        stand_in.fault = 503
        yield
        stand_in.fault = None

    producers, url = Producers(form, stand_in.url, cluster.app), stand_in.url
    config = "--config", f"{SETTINGS}/confluent-avro.toml"
    across_a_restart_and_an_outage(
        cluster, start, producers, url, outage, *config, read=avro_reader(url)
    )
    flags = *config, "--schema-registry", url
    assert '"id":"r-' in command(cluster, "check", *flags)
    replayed = command(cluster, "replay", *flags, "--method", "driftocp", "--events", "-")
    assert by_kind(replayed.splitlines()) == as_plain_json()


def test_a_flood_of_unknown_ids_passes_and_no_secret_is_logged(cluster, start, stand_in, tmp_path):
    good = stand_in.add(f"{cluster.topic('features')}-value", {}, "JSON")
    flood = [b"\0" + (1000 + 7919 * n).to_bytes(4) + b"{}" for n in range(3000)]
    cluster.create_missing()
    values = [*flood, good + b'{"id": 1, "prediction": 2}']
    send(cluster, [("features", record(value)) for value in values])
    stand_in.login = "Bearer s3cret-renewed"
    (token := tmp_path / "token").write_text("s3cret-expired")
    login = "--schema-registry", stand_in.url, "--schema-registry-token-file", str(token)
    service = start(*login, "--log-level", "debug")
    assert "401" in service.wait_for("input waits for the schema registry")[0]["cause"]
    token.write_text("s3cret-renewed")
    assert output(cluster, "predictions", 1)[0]["id"] == 1
    assert [e["reason"] for e in output(cluster, "rejected", 3000)] == ["unknown_schema"] * 3000
    assert len(stand_in.requests) < 1000
    assert "s3cret" not in service.log and service.log.count("many unknown schema ids") < 50


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("form", FORMS)
def test_the_same_against_a_real_registry(cluster, start, apicurio, form):
    url, process = apicurio

    @contextmanager
    def outage():
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    producers = Producers(form, url, cluster.app, old_registry=True)
    flags = *FLAGS.split(), "--output-format", "avro"
    across_a_restart_and_an_outage(
        cluster, start, producers, url, outage, *flags, read=avro_reader(url)
    )
    send(cluster, [("features", record(b"\0\0\1\0\0{}"))])
    (rejection,) = output(cluster, "rejected", 1, avro_reader(url))
    assert rejection["reason"] == "unknown_schema"


def kserve():
    def logged(kind, body):
        about = {"ce_id": "r", "ce_inferenceservicename": "demand", "traceparent": "00-ab-01"}
        about |= {"ce_type": f"org.kubeflow.serving.inference.{kind}"}
        return "features", record(body, ce_time="2026-12-23T04:26:40Z", **about)

    yield logged("request", {"instances": [[1], [2], [3]]})
    yield logged("response", {"predictions": [1.5, 2.5, None]})
    yield "labels", record({"id": "r", "time": "2026-12-23T05:00:00Z", "labels": [1, 2]})


def seldon_core_1():
    def logged(kind, body):
        about = {"type": f"io.seldon.serving.{kind}", "requestid": "r", "modelid": "demand"}
        return "features", record(body, **about)

    yield logged("inference.request", {"data": {"ndarray": [[7, 7], [8, 8]]}})
    yield logged("inference.response", {"data": {"names": ["y"], "ndarray": [[1.5], [2.5]]}})
    yield logged("feedback", {"truth": {"data": {"ndarray": [[1], [2]]}}, "reward": 0})


def seldon_core_2():
    about = {"x-request-id": "r", "pipeline": "demand"}
    yield "features", record(infer_response([1.5, 2.5], True), "0.demand.r", **about)
    yield "labels", record({"id": "r", "labels": [1, 2]})


def debezium_labels():
    def changed(op, n, amount):
        key = {"request_id": f"r/{n}"}
        rows = (None, key) if op == "d" else (key | {"amount": amount}, None)
        return "labels", record(event(op, *rows), key)

    for n, prediction in enumerate([1.5, 2.5, 3.5]):
        asked = {"id": f"r/{n}", "time": 1_798_000_000, "prediction": prediction}
        yield "features", record(asked, "demand")
    yield from (changed("r", 0, "ZA=="), changed("c", 1, None), changed("c", 2, "AA=="))
    yield from (changed("u", 1, "AA=="), changed("u", 1, "AMg="), changed("d", 2, None))
    yield "labels", record(None, {"request_id": "r/2"})
    # Event time must pass the wait for revisions.
    for n in range(5):
        yield "features", record({"id": n, "time": 1_798_100_000, "prediction": 0}, "later")


@pytest.mark.parametrize("partitions", [2])
@pytest.mark.parametrize("stack", [kserve, seldon_core_1, seldon_core_2, debezium_labels])
def test_each_example_serves_its_stack(cluster, start, stack):
    cluster.create_missing()
    send(cluster, stack())
    labels = cluster.topic("features" if stack is seldon_core_1 else "labels")
    topics = "--features-topic", cluster.topic("features"), "--labels-topic", labels
    # A gathered app has a state topic of its own shape.
    state = "--state-topic", cluster.topic("gathered")
    start("--config", f"{SETTINGS}/{stack.__name__.replace('_', '-')}.toml", *topics, *state)
    outcomes = output(cluster, "outcomes", 2)
    assert [(e["key"], e["id"], e["label"]) for e in outcomes] == [
        ("demand", "r/0", 1),
        ("demand", "r/1", 2),
    ]
    issued = [
        m for part in cluster.read("predictions").values() for m in part if m.key() == b"demand"
    ]
    assert [orjson.loads(m.value())["prediction"] for m in issued[:2]] == [1.5, 2.5]
    rejected = [orjson.loads(value)["detail"] for value in cluster.values("rejected")]
    if stack is kserve:
        assert issued[0].headers() == [("traceparent", b"00-ab-01")]
        assert b"headers" not in issued[0].value()
        assert rejected == ['element 2: "predictions.*" is missing or null']
    else:
        assert rejected == []
