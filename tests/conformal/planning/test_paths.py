from collections import deque
from math import inf

import msgspec
import numpy as np
import pytest

from ocp_stream.conformal.planning.paths import (
    LONGEST_BLOCK,
    Bounds,
    PathCalibrator,
    PathResult,
    conformal_ends,
)
from ocp_stream.conformal.planning.spread import Spread
from ocp_stream.conformal.sets import WHOLE_LINE

UNIT = [Spread(0.0, 1.0, 1.0)] * 4


def play(paths, calibrator, delay=0, spreads=UNIT):
    """The sets and the results of each path. Its labels come `delay` paths late."""
    waiting, fared = deque(), []
    for labels in paths.tolist():
        waiting.append((labels, calibrator.issue(spreads, WHOLE_LINE), calibrator.settled))
        if len(waiting) > delay:
            labels, sets, then = waiting.popleft()
            results = [judged(issued, labels) for issued in sets]
            calibrator.learn(spreads, labels, results, then)
            fared.append((sets, results))
    return fared


def judged(issued, labels):
    inside = all(map(Bounds.holds, issued.band, labels))
    return PathResult(issued.alpha, issued.total.holds(sum(labels)), inside)


def coverage(fared):
    return np.mean([(r[0].total_covered, r[0].band_covered) for _, r in fared], axis=0)


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("shared", [0.0, 3.0])
def test_sets_hold_their_level_however_the_horizons_are_correlated(side, shared):
    random = np.random.default_rng(0)
    paths = random.normal(size=(3000, 4)) + shared * random.normal(size=(3000, 1))
    fared = play(paths, PathCalibrator([0.1], side, pooled=True), delay=5)
    assert coverage(fared) == pytest.approx([0.9, 0.9], abs=0.015)
    total = fared[-1][0][0].total
    spread = (4 + 16 * shared**2) ** 0.5
    ideal = {"both": (-1.645, 1.645), "upper": (-inf, 1.282), "lower": (-1.282, inf)}[side]
    assert (total.lower / spread, total.upper / spread) == pytest.approx(ideal, rel=0.25)


def test_skewed_errors_get_a_narrower_band_than_equal_tails_would_give():
    paths = np.random.default_rng(1).lognormal(size=(3000, 4))
    band = play(paths, PathCalibrator([0.1], "both", pooled=True))[-1][0][0].band[0]
    lower, upper = np.quantile(paths, [0.0125, 0.9875])
    assert band.upper - band.lower < 0.85 * (upper - lower)


@pytest.mark.parametrize("outside", [1, 5, 20, 60])
def test_ends_leave_out_fewer_paths_of_the_sample_than_allowed(outside):
    scores = np.random.default_rng(outside).exponential(size=(200, 2))
    low, high = conformal_ends(scores, outside, "both", 0.5)
    beyond = (scores[:, 0] > low) | (scores[:, 1] > high)
    assert outside - 2 <= beyond.sum() < outside


def test_sets_are_unbounded_until_there_are_paths_enough():
    fared = play(np.ones((12, 4)), PathCalibrator([0.1], "both", pooled=False))
    assert [sets[0].total.upper < inf for sets, _ in fared] == [False] * 9 + [True] * 3


@pytest.mark.parametrize("delay", [0, 20])
def test_the_bound_on_misses_holds_when_every_path_is_the_largest_so_far(delay):
    paths = np.outer(np.arange(1.0, 3001), np.ones(4)) ** 1.2
    fared = play(paths, PathCalibrator([0.1], "both", pooled=False), delay)
    missed = np.cumsum([not results[0].band_covered for _, results in fared])
    excess = missed - 0.1 * np.arange(1, len(fared) + 1)
    assert 300 < excess.max() < 400 + 17 * delay + LONGEST_BLOCK


def test_sets_are_nested_and_a_surge_widens_them():
    calibrator = PathCalibrator([0.1, 0.5], "both", pooled=True)
    play(np.random.default_rng(2).normal(size=(500, 4)), calibrator)
    wide, narrow = calibrator.issue(UNIT, WHOLE_LINE)
    assert wide.total.lower < narrow.total.lower < narrow.total.upper < wide.total.upper
    for _ in range(100):
        calibrator.watch([0.1], 4)
    assert calibrator.issue(UNIT, WHOLE_LINE)[0].band[0].upper > 1.3 * wide.band[0].upper


def test_an_end_near_the_floor_reaches_it():
    spreads = [Spread(0.1, 0.1, 2.0, 0.0)] * 4
    paths = np.random.default_rng(3).poisson(0.3, size=(300, 4)).astype(float)
    (issued,), _ = play(paths, PathCalibrator([0.1], "both", pooled=False), spreads=spreads)[-1]
    assert (issued.total.lower, issued.band[0].lower) == (0.0, 0.0)


def test_a_stored_calibrator_goes_on_alike_and_takes_a_new_alpha():
    paths = np.random.default_rng(4).normal(size=(700, 4))
    first, second = (PathCalibrator([0.1], "both", pooled=False) for _ in range(2))
    play(paths[:400], first)
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(first.state()))
    second.load(state)
    wider = PathCalibrator([0.05, 0.1], "both", pooled=False)
    wider.load(state)
    new, old = wider.issue(UNIT, WHOLE_LINE)
    assert old == first.issue(UNIT, WHOLE_LINE)[0]
    assert old.total.upper < new.total.upper < inf
    assert play(paths[400:], first) == play(paths[400:], second)
    assert len(first.state()[1]) == 256 * 8
