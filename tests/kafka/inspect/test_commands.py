import json
import random
import shlex
from datetime import datetime

import pytest

from devtools.chaos.cluster import until
from devtools.chaos.traffic import START
from ocp_stream.kafka.partitioners import partition_of
from tests.cli.shell import error_of, ocp
from tests.kafka.schemas.stand_in import StandIn

STEP, DELAY, STEPS, BREAK = 600, 6, 190, 170


class App:
    def __init__(self, cluster, *flags):
        self.cluster, self.flags, self.sent = cluster, flags, 0
        cluster.create_missing()
        self._producer = cluster.producer(linger_ms=20)

    def send(self, role, key, id, time, partition=None, **fields):
        value = json.dumps({"id": id, "time": START + time, **fields})
        place = {} if partition is None else {"partition": partition}
        self._producer.produce(self.cluster.topic(role), value, key, **place)
        self.sent += 1

    def flush(self):
        self._producer.flush()

    def serve(self, start, *flags):
        self.flush()
        service = start(*flags, *self.flags)
        until(lambda: sum(self.cluster.committed().values()) == self.sent, "all input")
        assert service.stop() == 0

    def call(self, command, *arguments):
        where = "--bootstrap-servers", self.cluster.bootstrap, "--app", self.cluster.app
        return ocp(command, *where, *self.flags, *arguments)

    def text(self, *arguments):
        done = self.call(*arguments)
        assert done.returncode == 0, done.stderr
        print(done.stdout.decode())
        return done.stdout.decode()

    def json(self, *arguments):
        done = self.call(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


def seconds(text):
    return datetime.fromisoformat(text).timestamp() - START


def test_one_command_finds_the_thirty_broken_keys_and_the_time_of_the_break(cluster, start):
    app, chance = App(cluster), random.Random(0)
    keys = [f"store-{n:03}" for n in range(200)]
    broken = set(chance.sample(keys, 30))
    for step in range(STEPS):
        for key in keys:
            app.send("features", key, step, step * STEP, prediction=10)
            label = chance.gauss(10, 1) + 3 * (key in broken and step >= BREAK)
            app.send("labels", key, step, (step + DELAY) * STEP, label=label)
    # Neither three misses of a young key nor a label dated 2200 may lead.
    for id in range(33):
        time = (STEPS - 1) * STEP + id
        key, when = ("young", time + DELAY * STEP - 40) if id < 32 else ("wild", 7e9)
        app.send("features", key, id, time, prediction=0)
        app.send("labels", key, id, when, label=100 * max(id - 28, 0))
    app.serve(start, "--shifts")

    for since in ("4h", "1d"):
        found = app.json("inspect", "--since", since)
        assert {each["key"] for each in found["keys"][:30]} == broken
        assert (found["keys_with_labels"], found["broken"]["count"]) == (201, 30)
        assert seconds(found["broken"]["misses_began"]) == BREAK * STEP
        assert seconds(found["end"]) == (STEPS - 1 + DELAY) * STEP
    (level,) = found["keys"][0]["levels"]
    outcomes = [json.loads(value) for value in cluster.values("outcomes")]
    own = [each for each in outcomes if each["key"] == found["keys"][0]["key"]][-144:]
    covered = sum(each["results"][0]["covered"] for each in own)
    assert (level["labels"], level["coverage"]) == (144, pytest.approx(covered / 144))
    assert level["above"] + level["below"] == 144 - covered and level["above"] > 2 * level["below"]
    assert any(each["last_event"] for each in found["keys"][:30])

    text = app.text("inspect", "--since", "1d")
    assert "30 of 201 keys miss" in text and "began at about 2023-11-16T02:33:20Z" in text
    story = app.text(*shlex.split(text.split("last miss: ocp-stream ")[1]))
    assert "missed" in story and "above the set" in story and "labels of calibration" in story
    assert "try a longer --since" in app.text("inspect", "--since", "3h", "--limit", "3")
    assert "raise --depth" in app.text("inspect", "--since", "1d", "--depth", "900", "--limit", "3")


def test_explain_tells_each_fate_of_a_request(cluster, start):
    app, home = App(cluster), partition_of(b"k", 2, "murmur2")
    app.send("features", "k", "evicted", 0, prediction=1)
    app.send("labels", "k", "stray", 1, 1 - home, label=5)
    app.send("features", "k", "stray", 1, prediction=5)
    for id in range(1, 21):
        for key, partition in (("k", home), ("other", 1 - home)):
            app.send("features", key, id, 1000 * id, partition, prediction=0)
            app.send("labels", key, id, 1000 * id + 1, partition, label=id)
    app.send("features", "k", "pending", 21_000, prediction=1)
    app.send("features", "k", "bad", 21_000, prediction="high")
    app.send("labels", "k", "held", 21_000, label=1)
    app.serve(start, "--pending-ttl", "1h")
    app.send("features", "k", "unread", 22_000, prediction=1)
    app.flush()

    for fate in ("evicted", "pending", "held", "unread"):
        assert app.json("explain", "k", fate)["status"] == fate
    settled = app.json("explain", "k", "2")
    assert [(each["kind"], each["read"]["id"]) for each in settled["inputs"]] == [
        ("features", 2),
        ("label", 2),
    ]
    assert [each["labels_seen"] for each in settled["predictions"]] == [1]
    assert (settled["status"], settled["outcomes"][0]["label"]) == ("settled", 2)
    bad = app.text("explain", "k", "bad")
    assert "it was rejected" in bad and "wrong_type" in bad and '"high"' in bad
    stray = app.text("explain", "k", "stray")
    assert "unmatched_label" in stray and f"labels, partition {1 - home}" in stray
    assert 'has key "k" with id "21"' in error_of(app.call("explain", "k", "21"))


@pytest.mark.slow
def test_both_commands_read_avro_variants_and_classes(cluster, start):
    with StandIn() as registry:
        app = App(cluster, "--schema-registry", registry.url)
        for id in range(150):
            for model in ("old", "new"):
                p = 0.1 if model == "new" and id >= 100 else 0.9 + id % 7 / 100
                probabilities = {"cat": p, "dog": 1 - p}
                app.send("features", "k", id, id, model=model, probabilities=probabilities)
            app.send("labels", "k", id, id + 0.5, label="cat")
        flags = "--variant", "model"
        method = "--method", "split", "--score", "lac:by_class=true", "--output-format", "avro"
        app.serve(start, *flags, *method)
        worst, other = app.json("inspect", "--since", "1h")["keys"]
        assert (worst["variant"], worst["status"], other["status"]) == ("new", "recovered", "fine")
        assert seconds(worst["levels"][0]["misses"]["began"]) == 100
        assert worst["levels"][0]["missed_classes"]["cat"] == round(
            150 * (1 - worst["levels"][0]["coverage"])
        )
        story = app.text("explain", "k", "120", *flags)
        assert story.count("features, partition") == 2 and "variant new" in story
        assert any(
            line.split()[:3] == ["k", "new", "cat"] for line in app.text("inspect").splitlines()
        )
    app.flags = ()
    assert "--schema-registry" in error_of(app.call("inspect", "--since", "1h"))


@pytest.mark.slow
def test_stale_served_sets_and_few_labels_show_in_wide_avro_outcomes(cluster, start):
    with StandIn() as registry:
        app, chance = App(cluster, "--schema-registry", registry.url), random.Random(0)
        for id in range(400):
            width = 9 if id < 300 else 0.0001
            served = [{"alpha": 0.1, "kind": "interval", "lower": -width, "upper": width}]
            app.send("features", "k", id, id, prediction=0, served=served)
            if id % 2:
                app.send("labels", "k", id, id + 0.5, label=chance.gauss(0, 1))
        app.serve(start, "--method", "adaptive", "--wide-outcomes", "--output-format", "avro")
        (key,) = app.json("inspect", "--since", "1h")["keys"]
        (issued,), (served,) = key["levels"], key["served"]
        assert (key["status"], issued["misses"], served["coverage"]) == ("broken", None, 0.75)
        assert seconds(served["misses"]["began"]) == 301
        text = app.text("inspect", "--since", "1h")
        assert " served " in text and "rests on the 50%" in text
        assert "rests on 50%" in app.text("inspect")
        assert "as served, alpha 0.1: missed" in app.text("explain", "k", "399")


def test_an_added_alpha_is_stored_by_partitions_that_get_no_input(cluster, start):
    app = App(cluster)
    for partition in range(2):
        app.send("features", f"k{partition}", 1, 0, partition, prediction=0)
    app.serve(start)
    app.send("features", "k0", 2, 1, 0, prediction=0)
    app.flush()
    service = start("--alpha", "0.1", "--alpha", "0.2")
    service.wait_for("alphas changed", 2)
    assert service.stop() == 0
    keys = app.json("inspect")["keys"]
    assert [[level["alpha"] for level in key["levels"]] for key in keys] == [[0.1, 0.2]] * 2
    start("--alpha", "0.2").wait_for("partition restored", 2)
