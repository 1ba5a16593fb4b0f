import dataclasses
from itertools import pairwise

import numpy as np
import pytest

from ocp_stream import Stream
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Prediction
from ocp_stream.engine.methods.registry import SCORES
from tests.engine.methods.contract import case, messages


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def run(settings, errors, delay=0, kind=Prediction):
    events = Engine(settings).process(messages(settings, errors, delay))
    return [event for event in events if isinstance(event, kind)]


@pytest.mark.parametrize("score", SCORES)
def test_sets_are_nested_whatever_the_order_of_the_alphas(score):
    settings = case("adaptive", score=score, alphas=(0.1, 0.11, 0.025, 0.5))
    for event in run(settings, noise(600) + np.repeat([0, 6], 300), delay=3):
        for wide, narrow in pairwise(sorted(event.sets, key=lambda issued: issued.alpha)):
            assert wide.lower <= narrow.lower and narrow.upper <= wide.upper
            assert set(narrow.classes or ()) <= set(wide.classes or ())
        assert tuple(issued.alpha for issued in event.sets) == settings.alphas


def test_a_biased_prediction_is_corrected_but_reported_as_sent():
    last = run(case("adaptive"), noise(1000) + 10)[-1]
    ends = [last.sets[0].lower - last.prediction, last.sets[0].upper - last.prediction]
    assert ends == pytest.approx([10 - 1.645, 10 + 1.645], abs=0.5)


def test_without_centring_the_prediction_stays_in_the_middle():
    for event in run(case("adaptive:centre=false"), noise(500) + 10)[20:]:
        assert (event.sets[0].lower + event.sets[0].upper) / 2 == pytest.approx(event.prediction)


def test_a_normalized_error_is_centred_in_units_of_its_scale():
    stream = Stream("adaptive", score="normalized")
    for id, error in enumerate(noise(1000)):
        stream.predict(id, 5.0, scale=1 + id % 3)
        stream.label(id, 5 + (1 + id % 3) * (error + 10))
    issued = stream.predict("next", 5.0, scale=100).sets[0]
    assert [issued.lower, issued.upper] == pytest.approx([840, 1170], abs=50)


def test_a_model_supplies_the_prediction():
    stream = Stream("adaptive", model="ridge")
    for id, (x, error) in enumerate(noise((600, 2))):
        stream.predict(id, features=[x])
        stream.label(id, 50 * x + error)
    issued = stream.predict("next", features=[2.0]).sets[0]
    assert [issued.lower, issued.upper] == pytest.approx([98.4, 101.6], abs=1)


def test_sets_are_cut_to_the_support():
    free = run(case("adaptive"), noise(300) + 4)
    cut = run(dataclasses.replace(case("adaptive"), support=(0.0, np.inf)), noise(300) + 4)
    assert [e.sets[0].lower for e in cut] == [max(e.sets[0].lower, 0) for e in free]


def test_drift_events_are_driftocps():
    errors = noise(1500) * np.repeat([1, 6, 0.2], 500)
    ours, theirs = (
        [(e.id, e.alpha, e.window) for e in run(case(m, alphas=(0.1, 0.3)), errors, 9, Drift)]
        for m in ("adaptive:sigma=3.5", "driftocp:sigma=3.5")
    )
    assert ours == theirs != []


@pytest.mark.parametrize("score", ["absolute", "normalized"])
@pytest.mark.parametrize(("prediction", "label"), [(20.1, 0.3), (0.1, -1e9), (-7.7, 1e-9)])
def test_rounding_never_loses_a_stuck_label(score, prediction, label):
    stream = Stream("adaptive", score=score)
    for id in range(80):
        issued = stream.predict(id, prediction, scale=0.7).sets[0]
        stream.label(id, label)
    assert issued.covers(label)
    assert issued.width < 1e-12 * abs(label - prediction)
