import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from ocp_stream import Adaptive, DriftOCP, InputError
from ocp_stream.conformal.adaptive.tracker import Tracker


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def thresholds(scores, delay=0, alpha=0.1, restore_every=None):
    calibrator, issued, scores = Adaptive(alpha), [], list(scores)
    for row in range(len(scores)):
        issued.append(calibrator.threshold)
        if row >= delay:
            calibrator.update(scores[row - delay], issued[row - delay])
        if restore_every and row % restore_every == 0:
            state = msgspec.msgpack.decode(msgspec.msgpack.encode(calibrator.state()))
            calibrator = Adaptive(alpha)
            calibrator.load(state)
    return np.array(issued)


@pytest.mark.parametrize("alpha", [0.001, 0.025, 0.1, 0.5, 0.9])
def test_the_true_coverage_comes_close_to_any_level(alpha):
    late = thresholds(np.abs(noise(6000)), alpha=alpha)[4000:]
    spread = math.sqrt(alpha * (1 - alpha) / 2000)
    assert (2 * norm.sf(late)).mean() == pytest.approx(alpha, abs=3 * spread)


@pytest.mark.parametrize(("alpha", "needed"), [(0.1, 9), (0.025, 39), (0.5, 1)])
def test_sets_are_unbounded_until_the_scores_suffice(alpha, needed):
    issued = thresholds(np.abs(noise(100)), alpha=alpha)
    assert np.isinf(issued[:needed]).all()
    assert np.isfinite(issued[needed + needed // 8 + 1 :]).all()


@pytest.mark.parametrize("start", [-1000, -5, 1000])
def test_scores_that_drift_far_from_zero_are_followed(start):
    mean = start + 0.005 * np.arange(4000)
    coverage = norm.cdf(thresholds(mean + noise(4000)) - mean)
    assert np.abs(coverage[2000:] - 0.9).mean() < 0.05


def test_drift_events_are_driftocps():
    scores = np.abs(noise(3000)) * np.repeat([1, 3, 9, 27], 750)
    calibrator = Adaptive(sigma=3.5, min_window=15)
    events = list(filter(None, map(calibrator.update, scores)))
    assert events == DriftOCP(sigma=3.5, min_window=15).run(scores)[1]
    assert len(events) >= 2


def test_an_issued_threshold_stands_in_for_the_whole_memo():
    scores = np.abs(noise(3000) * np.exp(np.sin(np.arange(3000) / 100))).tolist()
    tracker, memos = Tracker([0.1], signed=False), []
    for row in range(3000):
        memos.append(tracker.memo)
        if row >= 20:
            tracker.learn(scores[row - 20], memos[row - 20])
    exact = np.array([memo[2][0][1] for memo in memos])
    assert np.median(np.abs(thresholds(scores, delay=20)[1000:] / exact[1000:] - 1)) < 0.02


def test_labels_later_than_its_memory_keep_coverage():
    scores = np.abs(noise(3000))
    assert (scores <= thresholds(scores, delay=700))[1500:].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("delay", [0, 5])
def test_a_restored_calibrator_goes_on_alike(delay):
    scores = noise(900) + np.resize([3, 5, 9, 4, 3], 900) * np.repeat([1, 0, -2], 300)
    assert np.array_equal(thresholds(scores, delay, restore_every=37), thresholds(scores, delay))


def test_nan_is_refused_and_changes_nothing():
    calibrator = Adaptive()
    for score in noise(50):
        calibrator.update(score)
    before = msgspec.msgpack.encode(calibrator.state())
    for arguments in [(math.nan,), (1.0, math.nan), (math.nan, 123.0)]:
        with pytest.raises(InputError, match="NaN"):
            calibrator.update(*arguments)
    assert msgspec.msgpack.encode(calibrator.state()) == before


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.integers(1, 45)), max_size=12),
    st.integers(0, 3),
    st.sampled_from([0.1, 0.9]),
)
def test_no_floats_break_it(runs, delay, alpha):
    wild = [
        value * (1 - step % 2 * (length % 2) / 3)
        for value, length in runs
        for step in range(length)
    ]
    assert not np.isnan(thresholds([*wild, *noise(60)], delay, alpha)).any()
