import numpy as np
import pytest

from ocp_stream.experiments import rates


def test_the_exponent_is_fitted_to_the_worst_amplitude():
    x = [10.0, 100.0, 1000.0]
    curve = rates.Curve(x, [np.array([[1.0, 1.0], [2 * t**0.7, 4 * t**0.7]]) for t in x])
    assert curve.worst() == pytest.approx([3 * t**0.7 for t in x])
    assert curve.exponent()[:2] == pytest.approx((0.7, 0))


def test_seeds_that_disagree_on_the_exponent_give_it_a_deviation():
    x = [10.0, 100.0]
    assert rates.Curve(x, [np.array([[t**0.4, t**0.6]]) for t in x]).exponent().sd > 0.05


def test_the_last_round_without_a_cap_outlasts_the_longest_run():
    longest = max(point.horizon for sweep in rates.sweeps(False) for point in sweep.points)
    assert longest < sum(3**r for r in range(1, 14))
