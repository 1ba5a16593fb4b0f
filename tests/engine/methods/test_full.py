import math
import os
import signal
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Prediction, encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.methods import job_sizes
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.work import run_inline
from ocp_stream.errors import InputError
from ocp_stream.models.ridge import Ridge
from ocp_stream.pool import Pool
from tests.conformal.full import literal

METHOD = "driftocp-full:sigma=2"


@pytest.fixture(scope="module")
def pool():
    with Pool(2) as shared:
        yield shared


def stream(n, width=2, delay=0, offsets=False):
    """Features, labels, and their messages, each label up to `delay` rows late."""
    random = np.random.default_rng(0)
    x = random.normal(size=(n, width))
    y = x.sum(axis=1) + random.normal(size=n) * np.where(np.arange(n) < n // 2, 1, 9)
    offset = random.integers(-99, 99, n) * float(offsets)
    timed = []
    for i, late in enumerate(random.integers(0, delay + 1, n)):
        given = float(offset[i]) if offsets else None
        timed.append((i, Features("k", i, None, given, tuple(x[i].tolist()))))
        timed.append((i + late + 0.5, Label("k", i, None, float(y[i] + offset[i]))))
    return x, y, [message for _, message in sorted(timed, key=lambda pair: pair[0])]


def predictions(messages, **settings):
    events = Engine(MethodSettings(METHOD, **settings)).process(messages)
    return [event for event in events if isinstance(event, Prediction)]


def test_each_alpha_gets_the_sets_of_its_own_algorithm_4_around_ridge():
    x, y, messages = stream(500)
    issued = predictions(messages, alphas=(0.1, 0.4))
    for level, alpha in enumerate((0.1, 0.4)):
        sets, drifts = DriftOCPFull(alpha, Ridge(), sigma=2.0).run(x, y)
        assert drifts
        assert [event.sets[level] for event in issued] == sets


def test_a_late_label_is_judged_by_the_set_function_in_force_when_it_arrives():
    x, y, messages = stream(300, delay=40)
    plain, alarms, drifts = literal.Algorithm4(literal.ridge(), 0.2, sigma=2.0), [], []
    for event in Engine(MethodSettings(METHOD, alphas=(0.2,))).process(messages):
        row = int(event.id)
        if isinstance(event, Prediction):
            (issued,) = event.sets
            assert (issued.stage, issued.round, issued.calibration_size) == plain.position
            assert issued.covers(y[row]) == (plain.excess(x[row], y[row]) <= 0)
        elif isinstance(event, Drift):
            drifts.append(row)
        elif plain.learn(x[row], y[row]):
            alarms.append(row)
    assert drifts == alarms != []


def test_given_a_prediction_the_model_learns_its_error():
    plain, messages = predictions(stream(200)[2]), stream(200, offsets=True)[2]
    offsets = [message.prediction for message in messages if isinstance(message, Features)]
    for before, after, offset in zip(plain, predictions(messages), offsets, strict=True):
        assert after.prediction == pytest.approx(before.prediction + offset)
        assert after.sets[0].upper == pytest.approx(before.sets[0].upper + offset)


def test_sets_are_cut_to_the_support():
    messages = stream(200)[2]
    cut = predictions(messages, support=(-20.0, 1.0))
    for before, after in zip(predictions(messages), cut, strict=True):
        assert after.sets[0].kind != "unbounded"
        for label in (-math.inf, -20.1, -3.0, 0.0, 1.0, 1.1):
            assert after.sets[0].covers(label) == (
                before.sets[0].covers(label) and -20 <= label <= 1
            )


@pytest.mark.parametrize(
    ("model", "width", "n"),
    [
        ("ridge", 3, 600),
        ("ridge", 200, 130),
        ("sgd", 3, 600),
        ("lsa", 3, 300),
        ("huber", 3, 70),
        ("examples.custom_learner:Neighbours:k=3", 2, 50),
    ],
)
def test_events_are_the_same_in_any_batches_through_a_pool_and_across_restores(
    model, width, n, pool
):
    settings = MethodSettings(METHOD, model, alphas=(0.2, 0.5))
    messages = stream(n, width, delay=7, offsets=True)[2]
    with threadpool_limits(2):
        expected = Engine(settings).process(messages)
    engine, events, random = Engine(settings), [], np.random.default_rng(1)
    while messages:
        size = int(random.choice([1, 2, 17, 90]))
        events += pool.run(engine.work(messages[:size]))
        messages, key = messages[size:], engine.join.keys["k"]
        state, key.method = (
            msgspec.msgpack.encode(key.method.state()),
            engine.key_store.method.new(None),
        )
        key.method.load(msgspec.msgpack.decode(state))
    assert events == expected


def test_killing_the_workers_mid_round_changes_nothing(pool):
    messages = stream(400, delay=5)[2]
    engine = Engine(MethodSettings(METHOD))
    events = pool.run(engine.work(messages[:300]))
    assert pool.pids
    for pid in pool.pids:
        os.kill(pid, signal.SIGKILL)
    events += pool.run(engine.work(messages[300:]))
    assert events == Engine(MethodSettings(METHOD)).process(messages)


def test_state_is_bounded_by_the_longest_round():
    engine, sizes = Engine(MethodSettings("driftocp-full:max_round=3")), []
    messages = stream(2000)[2]
    for start in range(0, len(messages), 50):
        engine.process(messages[start : start + 50])
        sizes.append(len(engine.export()["k"]))
    assert max(sizes) < (2 * 27 + 32) * 3 * 8 + 500


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (MethodSettings("driftocp-full", score="normalized"), "no other score"),
        (MethodSettings("driftocp-full:min_calibration=-1"), "min_calibration must be"),
        (MethodSettings("driftocp-full:tolerance=0"), "tolerance must be"),
        (MethodSettings("driftocp-full", side="upper"), "two-sided sets only"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Engine(settings)


def keyed(keys, n, width=3, counts=False):
    """Messages of keys in random order with late labels. Errors grow, and some rows lie far out."""
    random = np.random.default_rng(2)
    x = random.normal(size=(n, width)) * np.where(random.random((n, 1)) < 0.05, 30, 1)
    y = x.sum(axis=1) + random.normal(size=n) * np.where(np.arange(n) < 0.7 * n, 1, 9)
    if counts:
        x, y = np.round(x), np.round(y)
    timed = []
    for i, (key, late) in enumerate(random.integers(0, (keys, 30), (n, 2)).tolist()):
        row = tuple(x[i, : width - key % 2].tolist())
        timed.append((i, Features(f"k{key}", i, None, float(i % 3), row)))
        timed.append((i + late + 0.5, Label(f"k{key}", i, None, float(y[i] + i % 3))))
    return [message for _, message in sorted(timed, key=lambda pair: pair[0])]


def in_batches(engine, messages, size, run=run_inline):
    starts = range(0, len(messages), size)
    return [event for at in starts for event in run(engine.work(messages[at : at + size]))]


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        "ridge",
        "ridge:intercept=false",
        "sgd",
        "sgd:gamma=3,standardize=false",
        "lsa:intercept=false",
    ],
)
def test_stacked_keys_get_the_events_and_state_of_keys_that_work_alone(model, counts, monkeypatch):
    settings = MethodSettings("driftocp-full:sigma=3", model, alphas=(0.1, 0.4), support=(-90, 500))
    messages, stacked, alone = keyed(5, 1600, counts=counts), Engine(settings), Engine(settings)
    events = in_batches(stacked, messages, 120)
    monkeypatch.setattr(job_sizes, "MOST_STACKED_STEPS", 0)
    assert encode_lines(events) == encode_lines(alone.process(messages))
    assert stacked.export() == alone.export()
    issued = [each for event in events if type(event) is Prediction for each in event.sets]
    assert any(type(event) is Drift for event in events)
    assert max(each.calibration_size for each in issued) >= 81
    assert "ridge" not in model or any(each.kind == "union" for each in issued)


def test_a_new_alpha_has_bounded_sets_at_once():
    messages, before = stream(700)[2], MethodSettings("driftocp-full", alphas=(0.3,))
    old, steady = Engine(before), Engine(replace(before, alphas=(0.1,)))
    for engine in (old, steady):
        engine.process(messages[:600])
    new = Engine(replace(before, alphas=(0.1,)))
    new.process(messages[:1])
    new.join.keys["k"].method.adopt(old.join.keys["k"].method, [None])
    (adopted,), (expected,) = (e.process(messages[600:601])[0].sets for e in (new, steady))
    assert adopted.calibration_size == 180
    assert (adopted.lower, adopted.upper) == pytest.approx(
        (expected.lower, expected.upper), abs=0.5
    )
    assert new.join.keys["k"].method.levels[0].rounds.labels_seen == 300
