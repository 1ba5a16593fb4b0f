import math

import numpy as np
import pytest

from ocp_stream.conformal.baselines.saocp import SAOCP
from tests.conformal.baselines.streams import drifting, issued


def by_definition(scores, alpha, bound, lifetime):
    """Keeps every expert's whole history, and takes each sum anew."""
    value, gradients, gains, bets = {}, {}, {}, {}

    def loss(score, threshold):
        return max((1 - alpha) * (score - threshold), alpha * (threshold - score))

    def bet(i):
        past = gains[i]
        return sum(past) / len(past) * (1 + np.dot(past, bets[i])) if past else 0.0

    def mean(active):
        prior = np.array([i**-2 / (1 + math.floor(math.log2(i))) for i in active])
        weights = prior * [max(bet(i), 0) for i in active]
        return np.average([value[i] for i in active], weights=weights if weights.any() else prior)

    threshold = 0.0
    for t, score in enumerate(scores, start=1):
        yield threshold
        value[t], gradients[t], gains[t], bets[t] = threshold, [], [], []
        active = [i for i in value if t - i <= lifetime * math.gcd(i, 2**20)]
        mean_loss = loss(score, mean(active))
        for i in active:
            gain = (mean_loss - loss(score, value[i])) / (bound * max(alpha, 1 - alpha))
            gain = gain if abs(gain) > 1e-12 else 0.0
            bets[i].append(bet(i))
            gains[i].append(np.clip(gain, -1 if bets[i][-1] > 0 else 0, 1))
            gradients[i].append(alpha - (score > value[i]))
            step = bound / math.sqrt(3) / np.linalg.norm(gradients[i])
            value[i] = max(value[i] - step * gradients[i][-1], 0)
        threshold = mean(active)


@pytest.mark.parametrize(("alpha", "lifetime"), [(0.1, 8), (0.3, 2)])
def test_thresholds_equal_the_definition(alpha, lifetime):
    scores = drifting(300)
    expected = list(by_definition(scores, alpha, 10.0, lifetime))
    thresholds = issued(SAOCP(alpha, bound=10.0, lifetime=lifetime), scores)
    assert thresholds[9:] == pytest.approx(expected[9:], abs=1e-8)


def test_the_experts_grow_only_with_the_logarithm_of_time():
    calibrator = SAOCP()
    issued(calibrator, drifting(4000))
    assert len(calibrator.state()[2]) <= 4.5 * math.log2(4000)
