import numpy as np
import pytest
from scipy.stats import norm

from ocp_stream.experiments.error_law import ErrorLaw

RNG = np.random.default_rng(0)
BIASES = 0.1 + 0.4 * RNG.standard_t(5, 5000)
MEAN, SCALE = RNG.uniform(0, 3, 200), np.exp(RNG.uniform(np.log(0.5), np.log(9), 200))
LAW = ErrorLaw(BIASES, 0.5, 9.0)


def by_definition(threshold):
    centres = BIASES[:, None] + MEAN
    inside = norm.cdf(threshold, centres, SCALE) - norm.cdf(-threshold, centres, SCALE)
    return inside.mean(axis=0)


@pytest.mark.parametrize("width", [0.0, 0.5, 1.6, 100.0])
def test_coverage_is_the_mean_over_the_biases_of_a_normal_probability(width):
    threshold = width * (MEAN + SCALE)
    assert LAW.coverage(threshold, MEAN, SCALE) == pytest.approx(by_definition(threshold), abs=2e-4)


def test_a_negative_threshold_covers_nothing():
    assert not LAW.coverage(-SCALE, MEAN, SCALE).any()


def test_the_quantile_covers_one_less_alpha():
    assert by_definition(LAW.quantile(0.1, MEAN, SCALE)) == pytest.approx(0.9, abs=2e-4)
