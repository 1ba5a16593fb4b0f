import math

import numpy as np
import pytest

from ocp_stream.conformal.baselines.dtaci import DtACI
from tests.conformal.baselines.streams import KINDS, empirical_quantile, issued


def by_definition(scores, alpha, window, horizon):
    """The paper's algorithm with averaged levels, its weights never normalised."""
    steps = np.array([0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128])
    sigma, variance = 1 / (2 * horizon), (1 - alpha) ** 2 * alpha**3 + alpha**2 * (1 - alpha) ** 3
    eta = math.sqrt(3 / horizon) * math.sqrt((math.log(8 * horizon) + 2) / variance)
    levels, weights = np.full(8, alpha), np.ones(8)
    for t, score in enumerate(scores):
        recent = scores[max(t - window, 0) : t]
        if t + 1 < 1 / alpha:
            yield math.inf
            continue
        yield empirical_quantile(recent, weights @ levels / weights.sum())
        beta = np.mean(recent >= score)
        weights = weights * np.exp(-eta * (alpha * (beta - levels) - np.minimum(0, beta - levels)))
        weights = (1 - sigma) * weights + weights.sum() * sigma / 8
        levels = levels + steps * (alpha - (levels > beta))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("alpha", "horizon"), [(0.1, 500), (0.025, 100), (0.6, 50)])
def test_thresholds_equal_the_definition(kind, alpha, horizon):
    scores = KINDS[kind]
    expected = list(by_definition(scores, alpha, 97, horizon))
    assert issued(DtACI(alpha, window=97, horizon=horizon), scores).tolist() == expected


def test_a_huge_learning_rate_leaves_the_weights_usable():
    calibrator = DtACI(0.1, eta=1e9)
    issued(calibrator, KINDS["drifting"])
    assert sum(calibrator.state()[1]) == pytest.approx(1)
