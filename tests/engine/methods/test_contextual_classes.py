import pickle
from itertools import islice

import numpy as np
import pytest

from benchmarks.classes import made
from benchmarks.classes.play import Rows, one_threshold, play
from ocp_stream import Stream
from ocp_stream.conformal.contextual_classes import calibration
from ocp_stream.conformal.contextual_classes.debt import (
    KEY_PATIENCE,
    SHARED_PATIENCE,
    most_excess_misses,
)
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Prediction, encode_lines
from ocp_stream.engine.settings import MethodSettings, ShiftSettings
from ocp_stream.engine.state import Changelog
from tests.engine.methods.contract import case, messages
from tests.engine.state.topic import Topic

pytestmark = pytest.mark.filterwarnings("ignore:all .* labels are")

ROWS = case("contextual", score="lac")


def size(sets):
    return sets.sum(axis=1).mean()


@pytest.mark.parametrize("score", ["lac", "aps:randomized=true,by_class=true"])
def test_short_keys_get_sets_about_as_small_as_under_one_threshold(score):
    rows = made.ten_classes(250, 22)
    sets, later = play(rows, score=score), rows.time > 0
    assert size(sets[later]) < 1.1 * size(one_threshold(rows, score)[later])
    assert rows.covered(sets)[later].mean() == pytest.approx(0.9, abs=0.012)


@pytest.mark.parametrize("score", ["lac", "lac:by_class=true"])
def test_keys_with_an_overconfident_model_get_larger_sets(score):
    rows = made.overconfident_fifth(100, 70)
    theirs = (rows.key % 5 == 0) & (rows.time > 0)
    assert rows.covered(one_threshold(rows))[theirs].mean() < 0.76
    assert rows.covered(play(rows, score=score))[theirs].mean() > 0.86


@pytest.mark.parametrize("kind", ["wrong", "right", "unlisted"])
@pytest.mark.parametrize("task", ["ten classes", "frauds"])
def test_one_key_cannot_ruin_the_others(task, kind):
    rows, asked = made.ten_classes(30, 80), None
    if task == "frauds":
        rows, asked = made.frauds(50, 80), {1: 0.02}
    flooded, others = made.with_flood(rows, kind, 1500)
    after = rows.time > made.FLOOD_STEP
    calm, sets = play(rows, class_alpha=asked)[after], play(flooded, class_alpha=asked)[others]
    assert size(sets[after]) == pytest.approx(size(calm), rel=0.08)
    assert rows.covered(sets)[after].mean() > 0.86


def test_the_variants_of_one_key_cannot_ruin_the_others_together():
    stream, rows = Stream("contextual", score="lac"), made.ten_classes(30, 30)
    for id, (key, chances, label) in enumerate(zip(rows.key, *rows[-2:], strict=True)):
        stream.predict(id, key=key, probabilities=chances)
        stream.label(id, label, key=key)

    def sizes():
        return sum(
            stream.peek(key=0, probabilities=p).sets[0].width for p in rows.probabilities[:99]
        )

    before = sizes()
    for id in range(50):
        for variant in range(6):
            stream.predict(id, key="broken", variant=variant, probabilities=[0.999, 0.001])
        stream.label(id, 1, key="broken")
    assert sizes() < 1.3 * before


def test_a_key_that_is_most_of_the_traffic_is_served_by_its_own_labels():
    small, big = made.ten_classes(20, 30), made.ten_classes(100, 30, excess=made.OVERCONFIDENCE)
    big = big._replace(key=np.full(3000, -1))
    order = np.argsort(np.r_[small.time, big.time], kind="stable")
    rows = Rows(*(np.concatenate(pair)[order] for pair in zip(small, big, strict=True)))
    sets, later = play(rows), rows.time >= 5
    assert size(sets[later & (rows.key < 0)]) < 1.15 * size(one_threshold(big)[big.time >= 5])
    for own in (rows.key < 0, rows.key >= 0):
        assert rows.covered(sets)[later & own].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("keys", "patience"), [(1, KEY_PATIENCE), (10**9, SHARED_PATIENCE)])
@pytest.mark.parametrize("delay", [0, 20])
def test_the_bound_holds_when_each_score_is_the_highest_yet(keys, patience, delay):
    """With a key for each row, no key owes more than one miss, and the shared debt does it all."""
    stream, misses, count = Stream("contextual", score="lac"), [], 1500
    for id in range(count + delay):
        chance = 0.4 / (1 + id)
        stream.predict(id, key=id % keys, probabilities={"a": 1 - chance, "b": chance})
        if (due := id - delay) >= 0:
            misses.append(not stream.label(due, "b", key=due % keys)[0].results[0].covered)
    excess = np.cumsum(np.array(misses) - 0.1)
    assert 0.2 * patience < excess.max() < most_excess_misses(patience, delay)


@pytest.mark.parametrize(
    "settings",
    [
        MethodSettings("contextual", score="lac", alphas=(0.1, 0.25), shifts=ShiftSettings()),
        MethodSettings(
            "contextual", None, "aps:randomized=true", (0.25, 0.1), class_alphas=(("a", 0.05),)
        ),
    ],
    ids=["lac", "class-alpha"],
)
def test_sets_are_nested_and_batches_and_restores_change_no_event(settings):
    def stream():
        return messages(ROWS, np.zeros(900), delay=7, keys=12)

    expected, rest, rng = Engine(settings).process(stream()), stream(), np.random.default_rng(0)
    topic, log, events = Topic(), Changelog(Engine(settings)), []
    while batch := list(islice(rest, rng.integers(1, 40))):
        events += log.engine.process(batch)
        topic.commit(log)
        log = topic.restore(settings) if rng.random() < 0.1 else log
    assert encode_lines(events) == encode_lines(expected)
    assert topic.restore(settings).engine.export() == log.engine.export()
    for event in events:
        if type(event) is Prediction:
            wide, narrow = sorted(event.sets, key=lambda issued: issued.alpha)
            assert set(narrow.classes) <= set(wide.classes)


@pytest.mark.parametrize("score", ["lac", "lac:by_class=true"])
def test_an_alpha_can_be_added_and_starts_calibrated(score):
    stream, topic = list(messages(ROWS, np.zeros(1200), delay=7, keys=12)), Topic()
    log = Changelog(Engine(MethodSettings("contextual", score=score)))
    log.engine.process(stream[:1000])
    topic.commit(log)
    engine = topic.restore(MethodSettings("contextual", score=score, alphas=(0.3, 0.1))).engine
    outcomes = [event for event in engine.process(stream[1000:]) if type(event) is Outcome][8:]
    covered = [[result.covered for result in outcome.results] for outcome in outcomes]
    assert np.mean(covered, axis=0) == pytest.approx([0.7, 0.9], abs=0.04)


def test_the_classes_are_bounded_and_the_rarest_gives_way(monkeypatch):
    monkeypatch.setattr(calibration, "MAX_GROUPS", 3)
    stream = Stream("contextual", score="lac:by_class=true")
    for id, name in enumerate("aabbcdef"):
        stream.predict(id, probabilities={name: 0.5, "other": 0.5})
        stream.label(id, name)
    assert list(pickle.loads(pickle.dumps(stream)).status().levels[0].thresholds) == [*"abf"]
