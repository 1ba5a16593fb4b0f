import math

import numpy as np
import pytest

from ocp_stream.conformal.baselines.aci import ACI
from tests.conformal.baselines.streams import (
    KINDS,
    conformal_quantile,
    drifting,
    empirical_quantile,
    in_runs,
    issued,
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("step", "decay"), [(0.1, 0.0), (1.0, 0.6)])
@pytest.mark.parametrize("delay", [0, 7])
def test_the_threshold_follows_the_recursion(kind, step, decay, delay):
    scores, expected = KINDS[kind], [0.5] * (delay + 1)
    for t, score in enumerate(scores[: -delay - 1]):
        expected.append(expected[-1] + step * (t + 1) ** -decay * ((score > expected[t]) - 0.1))
    calibrator = ACI(0.1, step=step, decay=decay, initial_threshold=0.5)
    assert issued(calibrator, scores, delay) == pytest.approx(expected, abs=1e-12)


def test_a_decaying_step_counts_the_labels_of_the_warm_up():
    scores, calibrator = drifting(500), ACI(0.1, step=1.0, decay=0.5, warmup=500)
    issued(calibrator, scores)
    calibrator.update(100.0)
    assert calibrator.threshold == pytest.approx(conformal_quantile(scores, 0.1) + 0.9 / 501**0.5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("step", [0.005, 0.3])
def test_the_level_follows_the_recursion(kind, step):
    scores, alpha = KINDS[kind], 0.13
    level, expected = alpha, [conformal_quantile(scores[:t], alpha) for t in range(31)]
    for t in range(30, len(scores) - 1):
        level += step * (alpha - (scores[t] > expected[t]))
        expected.append(empirical_quantile(scores[max(t - 79, 0) : t + 1], level))
    calibrator = ACI(alpha, on="level", step=step, warmup=30, window=80)
    assert issued(calibrator, scores).tolist() == expected


@pytest.mark.parametrize("delay", [0, 50])
def test_the_level_keeps_its_bound_on_scores_that_only_ever_rise(delay):
    scores, step = np.arange(5000.0), 0.05
    thresholds = issued(ACI(0.1, on="level", step=step, warmup=9), scores, delay)
    missed = (scores > thresholds)[9 : len(scores) - delay]
    assert abs(missed.mean() - 0.1) <= (0.9 + step * (delay + 1)) / (step * len(missed))


def test_a_clipped_level_keeps_sets_bounded():
    scores = in_runs(1000)
    free, clipped = (issued(ACI(on="level", step=0.2, clip=c), scores)[9:] for c in (False, True))
    assert math.inf in free
    assert np.isfinite(clipped).all()


def test_sets_issued_unbounded_in_the_warm_up_do_not_drag_the_threshold_down():
    scores = np.abs(np.random.default_rng(0).standard_normal(2000))
    assert issued(ACI(0.1), scores, delay=1000)[-1] == pytest.approx(1.645, abs=0.3)
