import math

import numpy as np
import pytest

from ocp_stream.conformal.baselines.pid import PID
from tests.conformal.baselines.streams import KINDS, empirical_quantile, issued


def by_definition(scores, alpha, smoothing, first=9):
    """P + I + D, each summed afresh from the whole past."""
    ranges = [np.ptp(scores[max(t - 100, 0) : t]) if t else 0 for t in range(len(scores))]
    forecasts = [None, scores[0] if smoothing else 0.0]
    for score in scores[1:]:
        forecasts.append((1 - smoothing) * forecasts[-1] + smoothing * score)
    q = [math.inf] * first + [empirical_quantile(scores[:first], alpha)]
    for t in range(first + 1, len(scores)):
        errors, n = (scores[first:t] > q[first:t]) - alpha, t - first
        p = q[first] - forecasts[first] + 0.1 * np.dot(ranges[first:t], errors)
        i = ranges[t] * math.tan(errors.sum() * math.log(n) / (n * 0.57))
        q.append(p + i + forecasts[t])
    return q


@pytest.mark.parametrize("kind", ["drifting", "negative"])
@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_thresholds_equal_the_definition(kind, smoothing):
    scores = KINDS[kind]
    expected = by_definition(scores, 0.1, smoothing)
    assert issued(PID(0.1, smoothing=smoothing), scores) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("delay", [0, 20])
def test_the_saturating_integrator_forces_coverage_on_exploding_scores(delay):
    scores = 1.2 ** np.arange(1200.0)
    thresholds = issued(PID(0.1, step=0.0, gain=1e-6, saturation=0.1), scores, delay)
    t = len(scores) - 9
    bound = math.pi / 2 * 0.1 / math.log(t) + (delay + 1) / t
    assert 0 < np.mean((scores > thresholds)[9:]) - 0.1 <= bound
