"""The checks that every method passes. A new line in the registry joins them by itself."""

import dataclasses
import math
from itertools import islice

import numpy as np
import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Outcome, Prediction, encode_lines
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.engine.state import Changelog
from tests.engine.methods.contract import EACH_METHOD, EACH_MODEL, EACH_SCORE, messages, name_of
from tests.engine.state.topic import Topic

each_method = pytest.mark.parametrize("settings", EACH_METHOD, ids=name_of)


def noise(size, seed=1):
    return np.random.default_rng(seed).normal(size=size)


def run(settings, errors, delay=0):
    """The first set of each row, whether it covered, and the drift events."""
    events = Engine(settings).process(messages(settings, errors, delay))
    sets = [e.sets[0] for e in events if isinstance(e, Prediction)]
    assert not any(math.isnan(s.lower) or math.isnan(s.upper) for s in sets)
    covered = np.array([e.results[0].covered for e in events if isinstance(e, Outcome)])
    return sets, covered, [e for e in events if isinstance(e, Drift)]


@pytest.mark.parametrize("settings", [*EACH_SCORE, EACH_METHOD[-1]], ids=name_of)
def test_coverage_holds_with_late_labels(settings):
    _, covered, _ = run(settings, noise(3000), delay=24)
    # `split` keeps the sampling error of its one calibration for ever.
    tolerance = 0.07 if settings.method == "split" else 0.04
    assert covered[600:].mean() == pytest.approx(0.9, abs=tolerance)


@pytest.mark.parametrize("settings", dict.fromkeys(EACH_METHOD + EACH_MODEL), ids=name_of)
def test_batches_and_restores_change_no_event(settings):
    settings = dataclasses.replace(settings, alphas=(0.1, 0.25))
    size = 160 if settings.model == "huber" else 1400
    errors = noise(size) * np.repeat([1, 20], size // 2)
    expected = Engine(settings).process(messages(settings, errors, delay=5, keys=2))
    stream, rng = messages(settings, errors, delay=5, keys=2), np.random.default_rng(2)
    topic, log, events = Topic(), Changelog(Engine(settings)), []
    while batch := list(islice(stream, rng.integers(1, 40))):
        events += log.engine.process(batch)
        topic.commit(log)
        if rng.random() < 0.05:
            log = topic.restore(settings)
    assert encode_lines(events) == encode_lines(expected)
    assert topic.restore(settings).engine.export() == log.engine.export()


@each_method
def test_no_label_reaches_a_set_issued_before_it(settings):
    errors = noise(300)
    altered = np.r_[errors[:200], 100 * errors[200:]]
    assert run(settings, errors, delay=10)[0][:211] == run(settings, altered, delay=10)[0][:211]


@each_method
@pytest.mark.parametrize("kind", ["ties", "80% zeros"])
def test_tied_scores_keep_coverage_and_raise_no_alarm(settings, kind):
    errors = (2 * noise(3000)).round()
    if kind == "80% zeros":
        errors *= np.random.default_rng(3).random(3000) < 0.2
    sets, covered, drifts = run(settings, errors)
    assert covered[600:].mean() > 0.86
    assert np.median([s.width for s in sets[600:]]) < 12
    assert not [drift for drift in drifts if drift.labels_seen > 600]


@each_method
def test_a_stuck_sensor_is_covered_and_raises_no_alarm(settings):
    _, covered, drifts = run(settings, np.zeros(3000))
    assert covered[100:].mean() > 0.86
    assert not drifts


@pytest.mark.parametrize("settings", [s for s in EACH_METHOD if s.method != "split"], ids=name_of)
def test_coverage_returns_after_a_sensor_comes_unstuck(settings):
    _, covered, _ = run(settings, np.r_[noise(300), np.zeros(1500), noise(2000)])
    assert covered[-1000:].mean() == pytest.approx(0.9, abs=0.06)


@each_method
def test_one_huge_value_is_forgotten(settings):
    errors = noise(4000)
    errors[700] = 1e12
    sets, covered, _ = run(settings, errors)
    assert covered[-1000:].mean() > 0.84
    # Least squares never forgets an outlier; `huber` is the learner for such data.
    if not settings.model:
        assert np.median([s.width for s in sets[-1000:]]) < 5


@each_method
def test_too_few_scores_for_the_level_give_wide_sets_at_the_alpha_as_given(settings):
    sets, covered, _ = run(dataclasses.replace(settings, alphas=(0.001,)), noise(400))
    assert (sets[0].kind, sets[0].alpha) == ("unbounded", 0.001)
    assert covered[100:].mean() > 0.95


@each_method
def test_memory_levels_off(settings):
    if settings.method.startswith(("driftocp", "adaptive")):
        settings = dataclasses.replace(settings, method=f"{settings.method}:max_round=5")
    engine, sizes = Engine(settings, JoinSettings(max_settled=10)), []
    stream = messages(settings, noise(9000))
    while batch := list(islice(stream, 200)):
        engine.process(batch)
        sizes.append(len(engine.export()["k0"]))
    assert max(sizes[45:]) <= 1.15 * max(sizes[:45])
