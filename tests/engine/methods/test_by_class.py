import pickle
from dataclasses import replace

import numpy as np
import pytest

from ocp_stream import Rolling, Stream
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods import by_class
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.state import Changelog
from ocp_stream.errors import InputError, StateError
from tests.engine.state.topic import Topic


def frauds(count):
    """Calibrated probabilities of a class that is one label in twenty."""
    rng = np.random.default_rng(0)
    for id, chance in enumerate(rng.beta(0.5, 9.5, size=count)):
        yield (
            id,
            {"fraud": chance, "fine": 1 - chance},
            "fraud" if rng.random() < chance else "fine",
        )


def coverage(stream):
    covered = {"fraud": [], "fine": []}
    for id, chances, label in frauds(6000):
        stream.predict(id, probabilities=chances)
        covered[label].append(stream.label(id, label)[0].results[0].covered)
    return {name: np.mean(hits) for name, hits in covered.items()}


@pytest.mark.parametrize("score", ["lac", "aps"])
@pytest.mark.parametrize("method", ["rolling", "adaptive"])
def test_a_rare_class_is_covered_as_often_as_the_common_one(method, score):
    shares = coverage(Stream(method, score=f"{score}:by_class=true"))
    assert shares["fine"] == pytest.approx(0.9, abs=0.02)
    assert shares["fraud"] > 0.87


def test_without_it_the_rare_class_is_given_up():
    assert coverage(Stream("rolling", score="lac"))["fraud"] < 0.1


def test_each_class_has_the_threshold_of_its_own_labels_also_after_a_copy():
    stream, own = (
        Stream("rolling", score="lac:by_class=true"),
        {"fraud": Rolling(), "fine": Rolling()},
    )
    for id, chances, label in frauds(800):
        admitted = {name for name, p in chances.items() if 1 - p <= own[name].threshold}
        assert set(stream.predict(id, probabilities=chances).sets[0].classes) == admitted
        stream = pickle.loads(pickle.dumps(stream)) if id % 200 == 0 else stream
        stream.label(id, label)
        own[label].update(1 - chances[label])


def test_the_classes_of_a_key_are_bounded(monkeypatch):
    monkeypatch.setattr(by_class, "MAX_CLASSES", 3)
    stream = Stream(score="lac:by_class=true")
    for id in range(10):
        stream.predict(id, probabilities={f"c{id}": 0.5, "other": 0.5})
        stream.label(id, f"c{id}")
    assert list(stream._engine.join.keys["default"].method.state()) == ["c0", "c1", "c2"]


@pytest.mark.parametrize("method", ["contextual", "rolling"])
def test_a_class_with_an_alpha_of_its_own_is_missed_at_most_so_often(method):
    shares = coverage(Stream(method, score="lac", alpha=0.2, class_alpha={"FRAUD": 0.02}))
    assert shares["fine"] == pytest.approx(0.8, abs=0.02)
    assert shares["fraud"] > 0.965


@pytest.mark.parametrize("method", ["contextual", "rolling"])
@pytest.mark.parametrize("class_alpha", [None, {"fraud": 0.3}])
def test_status_has_the_thresholds_that_the_next_sets_use(method, class_alpha):
    stream = Stream(method, score="lac", class_alpha=class_alpha)
    for id, chances, label in frauds(600):
        stream.predict(id, probabilities=chances)
        stream.label(id, label)
    (level,) = pickle.loads(pickle.dumps(stream)).status().levels
    assert (level.threshold is None) == (level.thresholds is not None) == bool(class_alpha)
    assert ("thresholds" in level._asdict(), len(level)) == (bool(class_alpha), 6)
    for name, other in (("fraud", "fine"), ("fine", "fraud")):
        least = 1 - (level.thresholds[name] if class_alpha else level.threshold)
        for chance in (least + 1e-9, least - 1e-9):
            issued = stream.peek(probabilities={name: chance, other: 1 - chance}).sets[0]
            assert (name in issued.classes) == (chance > least)


def test_a_drift_event_names_the_alpha_of_the_set():
    stream, events = Stream(score="lac", class_alpha={"a": 0.3}), []
    for id in range(300):
        stream.predict(id, probabilities={"a": 1 / (2 + id), "b": 0.5})
        events += stream.label(id, "a")[1:]
    assert {event.alpha for event in events} == {0.1}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"class_alpha": {"a": 0.02}}, "needs the score lac or aps"),
        ({"score": "lac", "class_alpha": {"a": 2}}, "between 0 and 1"),
        ({"score": "lac", "class_alpha": {1: 0.02, "true": 0.05}}, '"true" twice'),
        ({"score": "lac", "class_alpha": 0.02}, "must be a dict"),
    ],
)
def test_a_class_alpha_that_cannot_work_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Stream(**options)


@pytest.mark.parametrize(
    "change",
    [{"class_alphas": ()}, {"class_alphas": (("a", 0.05),)}, {"score": "aps:by_class=true"}],
)
def test_stored_state_is_refused_under_other_class_alphas_or_another_score(change):
    score = "aps:by_class=true,randomized=true"
    settings, topic = MethodSettings(score=score, class_alphas=(("a", 0.02),)), Topic()
    log = Changelog(Engine(settings))
    log.engine.process([Features("k", 1, probabilities={"a": 0.5, "b": 0.5})])
    topic.commit(log)
    assert topic.restore(replace(settings, score="aps:randomized=yes")).engine.join.pending
    with pytest.raises(StateError, match="the stored state has"):
        topic.restore(replace(settings, **change))
