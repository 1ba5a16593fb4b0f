"""The shift detectors inside an engine."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from ocp_stream import ShiftDetector
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Shift
from ocp_stream.engine.settings import ShiftSettings
from ocp_stream.engine.state import Changelog, changelog
from tests.engine.methods.contract import EACH_METHOD, case, messages, name_of
from tests.engine.state.topic import Topic

ERRORS = np.random.default_rng(0).normal(size=900) + np.repeat([0, 0, 4], 300)


def watching(settings):
    return replace(settings, shifts=ShiftSettings())


def shifts(events):
    return [event for event in events if type(event) is Shift]


@pytest.mark.parametrize(
    "settings", [*EACH_METHOD, case("driftocp", score="quantile")], ids=name_of
)
def test_every_method_reports_a_bias_and_keeps_its_other_events(settings):
    events = Engine(watching(settings)).process(messages(settings, ERRORS, delay=3))
    first = shifts(events)[0]
    assert (first.key, first.change) == ("k0", "bias_up")
    assert abs(first.since - 601) < 5 and first.labels_seen < 620
    others = [event for event in events if type(event) is not Shift]
    assert others == Engine(settings).process(messages(settings, ERRORS, delay=3))


def test_the_events_are_those_of_the_bare_detector():
    settings, detector = case("driftocp", score="given"), ShiftDetector()
    events = shifts(Engine(watching(settings)).process(messages(settings, ERRORS)))
    bare = [found for n, error in enumerate(ERRORS) if (found := detector.update(error, n))]
    assert bare
    assert [(e.since, e.since_time.timestamp(), e.after.bias) for e in events] == [
        (e.since, e.since_time, e.after.bias) for e in bare
    ]


@pytest.mark.parametrize("settings", [*EACH_METHOD, case("rolling", score="lac")], ids=name_of)
def test_restores_change_no_shift(settings, monkeypatch):
    monkeypatch.setattr(changelog, "_SMALL_PAGES", 5)
    settings = watching(settings)
    steady, stream = Engine(settings), messages(settings, ERRORS, delay=5, keys=3)
    topic, log, rng = Topic(), Changelog(Engine(settings)), np.random.default_rng(0)
    while batch := list(islice(stream, rng.integers(1, 60))):
        assert log.engine.process(batch) == steady.process(batch)
        topic.commit(log)
        if rng.random() < 0.2:
            log = topic.restore(settings)
    assert topic.restore(settings).engine.export() == steady.export()


def test_switched_on_for_a_state_they_number_the_labels_as_the_key_does():
    settings = case("driftocp")
    stream, topic, log = messages(settings, ERRORS, delay=5), Topic(), Changelog(Engine(settings))
    log.engine.process(islice(stream, 500))
    topic.commit(log)
    (shift,) = shifts(topic.restore(watching(settings)).engine.process(stream))
    assert abs(shift.since - 601) < 5 and shift.labels_seen == shift.id + 1


@pytest.mark.parametrize(("method", "keys"), [("driftocp", 1), ("contextual", 30)])
def test_a_shift_gives_the_time_of_the_first_affected_prediction(method, keys):
    settings, delay = watching(case(method)), 90
    errors = np.random.default_rng(0).normal(size=2400) + np.repeat([0, 4], [1800, 600])
    found = shifts(Engine(settings).process(messages(settings, errors, delay, keys)))
    assert any(event.key is None for event in found) == (keys > 1)
    for event in found:
        assert (event.since_time - event.since_prediction_time).total_seconds() == delay
    assert abs(found[-1].since_prediction_time.timestamp() - 1800) <= 5 * keys
