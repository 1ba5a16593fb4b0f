"""`Follower` beside a real service."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import orjson
import pandas as pd
import pytest

from devtools.chaos.cluster import Cluster, until
from ocp_stream import Follower, InputError, OcpError, Stream
from ocp_stream.engine.events import encode
from ocp_stream.follower import changelog_source
from ocp_stream.follower.partition import FollowedPartition
from ocp_stream.testing.app import App
from tests.cli.shell import COMMAND
from tests.kafka.secured import Secured, grant
from tests.serving.serving import serving

pytestmark = pytest.mark.kafka

KEYS = [f"shop-{n}" for n in range(12)]


class Shop:
    """Each wave checks that the follower foretold the very events that the service then issued."""

    def __init__(self, app, variants=(None,), record_key=None):
        self.app, self._variants, self._record_key, self._waves = app, variants, record_key, 0

    def wave(self, follower=None, rows=60):
        self._waves += 1
        keys = [*KEYS, f"new-{self._waves}"]
        orders = [{"key": keys[n % 13], "id": f"{self._waves}-{n}"} for n in range(rows)]
        asked = [
            order | {"prediction": 1.0, "variant": v} for order in orders for v in self._variants
        ]
        if follower:
            catch_up(follower)
            foretold = [orjson.loads(encode(follower.peek(**each))) for each in asked]
        self._send([each | {"ahead": each["variant"]} for each in asked])
        self.app.wait()
        self._send([o | {"label": n * 0.618 % 1 * self._waves} for n, o in enumerate(orders)])
        self.app.wait()
        if not follower:
            return None
        issued = {(e["id"], e.get("variant")): e for e in self.app.events("predictions")}
        for event in foretold:
            assert event == issued[event["id"], event.get("variant")] | {"time": None}
        return foretold[0]

    def _send(self, messages):
        if self._record_key is None:
            self.app.send(messages)
        else:
            for message in messages:
                self.app.send(message, key=message[self._record_key])


def catch_up(follower):
    """Until it has heard from Kafka since now."""
    began = time.monotonic()
    until(lambda: time.monotonic() - began > follower.state_age, "the follower")


def following(app, **options):
    return Follower(app=app.name, bootstrap_servers=app.bootstrap_servers, **options)


def test_it_foretells_the_service_on_many_partitions_with_variants(ocp_app):
    app = ocp_app("--method=contextual", "--partitions=3", "--variant=ahead")
    shop = Shop(app, ["1d", "7d"])
    with following(app) as follower:
        with pytest.raises(OcpError, match="holds no state yet"):
            follower.peek(prediction=1.0)
        assert follower.status("shop-0") is None
        shop.wave(rows=300)
        for _ in range(2):
            assert shop.wave(follower)["sets"][0]["kind"] == "interval"
        catch_up(follower)
        assert follower.status("shop-0", "7d")[:3] == ("shop-0", 34, 0)
        place = "--app", app.name, "--bootstrap-servers", app.bootstrap_servers
        with serving(*place) as (_, client):
            expected = follower.peek(prediction=1.0, key="shop-0", variant="7d").sets[0].upper
            for field in ("ahead", "variant"):
                answer = client.sets({"key": "shop-0", "prediction": 1.0, field: "7d"})[1]
                assert answer["sets"][0]["upper"] == expected
            assert f'ocp_app_info{{app="{app.name}"}} 1' in client.get("/metrics")[1]
        frame = pd.DataFrame({"shop": KEYS, "ahead": "7d", "prediction": 1.0})
        uppers = [follower.peek(prediction=1, key=k, variant="7d").sets[0].upper for k in KEYS]
        assert list(follower.peek_many(frame, key="shop", variant="ahead")["upper"]) == uppers
        with pytest.raises(InputError, match="variants, such as '1d'"):
            follower.peek(prediction=1.0, key="shop-0")
        if not (child := os.fork()):
            try:
                follower.status()
            finally:
                os._exit("before a fork" not in str(sys.exception()))
        assert os.waitpid(child, 0)[1] == 0
    with pytest.raises(OcpError, match="not running"):
        follower.peek(prediction=1.0)
    assert "ocp-follower" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.slow
def test_a_wrong_app_or_option_is_named(kafka, app):
    with pytest.raises(InputError, match=f"topic {app}.state doesn't exist"):
        Follower(app, [kafka], connect_timeout="2s").start()
    with pytest.raises(InputError, match='did you mean "sasl_username"'):
        Follower(app, kafka, sasl_user="me")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "record_key"),
    [(["--gather", "--key-from=field"], "id"), (["--key-from=field"], "id")],
    ids=["gathered", "placed by id"],
)
def test_keys_that_are_spread_over_partitions(ocp_app, flags, record_key):
    shop = Shop(ocp_app("--method=split", "--partitions=3", *flags), record_key=record_key)
    shop.wave(rows=130)
    with following(shop.app) as follower:
        assert shop.wave(follower, 26)["labels_seen"] > 0


@pytest.mark.slow
def test_new_keys_start_from_the_warm_start(ocp_app, tmp_path):
    (table := tmp_path / "past.csv").write_text("prediction,label\n" + "1,2\n1,4\n" * 50)
    shop = Shop(ocp_app("--partitions=2", "--warm-start", table))
    shop.wave(rows=1)
    with following(shop.app, warm_start=table) as follower:
        assert shop.wave(follower)["labels_seen"] == 101


@pytest.mark.slow
def test_restarts_rebalances_resets_other_alphas_and_a_new_topic(ocp_app):
    first = ocp_app("--method=adaptive", "--partitions=4")
    same = ["--app", first.name, "--partitions=4"]
    shop = Shop(first)
    shop.wave(rows=300)
    with following(first) as follower:
        first.kill()
        first.start()
        shop.wave(follower)
        shop.app = ocp_app(*same, "--method=adaptive")
        until(lambda: "partition restored" in shop.app.log, "the rebalance")
        shop.wave(follower)
        first.stop()
        place = ["--app", first.name, "--bootstrap-servers", first.bootstrap_servers]
        subprocess.run([*COMMAND, "state", "reset", "shop-0", *place], check=True)
        assert shop.wave(follower)["labels_seen"] == 0
        shop.app.stop()
        shop.app = ocp_app(*same, "--method=adaptive", "--alpha=0.1", "--alpha=0.5")
        shop.wave()
        assert len(shop.wave(follower)["sets"]) == 2
        shop.app.stop()
        first.close()
        cluster = Cluster(first.bootstrap_servers, first.name, 2)
        until(lambda: follower.state_age > 2, "the follower to miss its topic")
        assert cluster.topic("state") not in cluster.admin.list_topics(timeout=30).topics
        cluster.admin.delete_consumer_groups([first.name])[first.name].exception()
        shop.app = ocp_app("--app", first.name, "--partitions=2", "--method=split")
        shop.wave()
        assert shop.wave(follower)["method"] == "split"


@pytest.mark.slow
@pytest.mark.parametrize("compacted", [True, False])
def test_a_follower_that_falls_far_behind_says_so_and_starts_anew(
    ocp_app, monkeypatch, caplog, compacted
):
    quick = ["segment.ms=100", "min.cleanable.dirty.ratio=0", "delete.retention.ms=100"]
    config = [f"--topic-config=state:{each}" for each in quick if compacted]
    shop = Shop(app := ocp_app("--commit-interval=10ms", "--max-settled=10", *config))
    cluster, awake = Cluster(app.bootstrap_servers, app.name, 1), threading.Event()
    advance = FollowedPartition.advance
    monkeypatch.setattr(changelog_source, "BEHIND_SECONDS", 0.5)
    shop.wave()
    with following(app) as follower:
        before = follower.peek(prediction=1.0, key="shop-0")
        monkeypatch.setattr(FollowedPartition, "advance", lambda *a: awake.wait() and advance(*a))
        try:
            for _ in range(30):
                shop.wave(rows=1000)
            while compacted and b"page/9/0" in {r.key() for r in cluster.read("state")[0]}:
                shop.wave(rows=1000)
            assert follower.peek(prediction=1.0, key="shop-0") == before
            assert follower.state_age > 1
        finally:
            awake.set()
        shop.wave(follower)
        assert follower._source.loads > 1
    assert "the follower is behind" in caplog.text


@pytest.mark.slow
def test_while_kafka_is_down_it_answers_and_its_age_grows(private_broker):
    shop = Shop(app := App(private_broker.bootstrap))
    try:
        app.start()
        shop.wave(rows=300)
        with following(app) as follower:
            before = follower.peek(prediction=1.0, key="shop-0")
            for seconds in (3, 20):
                private_broker.kill()
                until(lambda s=seconds: follower.state_age > s, "the age to grow")
                assert follower.peek(prediction=1.0, key="shop-0") == before
                private_broker.start()
                shop.wave(follower)
                catch_up(follower)
                before = follower.peek(prediction=1.0, key="shop-0")
    finally:
        app.close()


@pytest.mark.slow
def test_read_on_the_state_topic_is_the_only_right_it_needs(tmp_path):
    secured = Secured(tmp_path)
    with secured.broker:
        shop = Shop(app := App(secured.broker.bootstrap))
        try:
            app.start()
            shop.wave()
            follower = Follower(app.name, **secured.settings("LOGIN"))
            with pytest.raises(OcpError, match="missing rights"):
                follower.start()
            grant(secured.cluster(app.name), [("topic", "<app>.state", "literal", "Read")])
            with follower:
                shop.wave(follower)
                shop.wave(follower)
        finally:
            app.close()


def test_threads_get_only_answers_that_the_service_would_give(ocp_app):
    app, stream, done = ocp_app("--method=contextual"), Stream("contextual"), threading.Event()
    true = {}

    def ask():
        answers = {}
        while not done.wait(0.001):
            event = follower.peek(prediction=1.0, key="a")
            assert answers.setdefault(event.labels_seen, event) == event
        return answers

    for id in range(900):
        stream.predict(id, 1.0, key="a")
    app.send({"key": "a", "id": id, "prediction": 1.0} for id in range(900))
    app.wait()
    with following(app) as follower, ThreadPoolExecutor(4) as threads:
        asking = [threads.submit(ask) for _ in range(4)]
        try:
            for start in range(0, 900, 100):
                app.send({"key": "a", "id": n, "label": n % 17} for n in range(start, start + 100))
                until(lambda n=start: follower.status("a").labels_seen == n + 100, "the labels")
        finally:
            done.set()
        seen = [answers.result() for answers in asking]
    for id in range(900):
        true[id] = stream.peek(prediction=1.0, key="a")
        stream.label(id, id % 17, key="a")
    true[900] = stream.peek(prediction=1.0, key="a")
    assert len(set().union(*seen)) > 5
    assert all(event == true[count] for answers in seen for count, event in answers.items())
