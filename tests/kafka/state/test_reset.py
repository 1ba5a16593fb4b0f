import json
from itertools import product

import pytest

from devtools.chaos.cluster import until
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Prediction, encode
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.kafka.state.resets import ResetRequest, after
from tests.cli.shell import error_of, ocp
from tests.kafka.state.moving import DELAY, answers, in_order, said, state, stream, write


def test_a_key_is_reset_once_while_the_service_runs_or_when_it_starts(cluster, launch):
    engine, expected, messages = Engine(MethodSettings()), [], stream(600)

    def feed(part):
        write(cluster, part)
        events = engine.process(part)
        expected.extend(encode(e) for e in events if isinstance(e, Prediction | Outcome))

    def serve(count):
        service = launch(cluster)
        until(lambda: sum(cluster.committed().values()) == count, "the commits")
        assert in_order(answers(cluster, len(expected))) == in_order(expected)
        return service

    cluster.create("features")
    cluster.create("labels")
    feed(messages[:400])
    service = serve(400)
    assert 'did you mean "store-1' in error_of(state(cluster, "reset", "stor-11"))
    assert said(state(cluster, "reset", "store-11")) == 'Reset "store-11".\n'
    assert not service.entries("partition interrupted")
    service.stop()
    assert engine.reset("store-11")
    feed(messages[400:800])
    serve(800).stop()

    # The first request is still in the topic, and must not count again.
    assert "not running" in said(state(cluster, "reset", "store-12"))
    assert engine.reset("store-12")
    feed(messages[800:])
    service = serve(len(messages))
    assert [entry["key"] for entry in service.entries("key reset")] == ["store-12"]
    assert engine.counts.evicted == 2 * DELAY // 8


@pytest.mark.slow
def test_one_variant_is_reset_in_one_key_or_in_all(cluster, launch):
    def variants():
        where = "--bootstrap-servers", cluster.bootstrap, "--app", cluster.app
        keys = json.loads(ocp("inspect", "--json", *where).stdout)["keys"]
        return [each["key"] + each["variant"] for each in keys]

    cluster.create_missing()
    producer = cluster.producer()
    for key, model in product("abc", "123"):
        value = json.dumps({"id": 1, "prediction": 0, "model": model})
        producer.produce(cluster.topic("features"), value, key)
    producer.flush()
    launch(cluster, "--variant", "model")
    until(lambda: sum(cluster.committed().values()) == 9, "the commits")
    assert 'key "a" has no variant "4"' in error_of(
        state(cluster, "reset", "a", "--only-variant", "4")
    )
    said(state(cluster, "reset", "a", "--only-variant", "1"))
    assert (
        said(state(cluster, "reset", "--only-variant", "2")) == 'Reset variant "2" of every key.\n'
    )
    assert variants() == ["a3", "b1", "b3", "c1", "c3"]


def test_a_token_that_has_expired_is_older_than_all_that_are_left():
    requests = [ResetRequest("a", "1"), ResetRequest("b", "2")]
    assert after(requests, None) == after(requests, "0") == requests
    assert (after(requests, "1"), after(requests, "2")) == (requests[1:], [])
