import numpy as np
import pytest
from scipy import optimize, stats

from ocp_stream.conformal.adaptive.scale import Scale


def path(sizes):
    scale, values = Scale(), []
    for size in sizes.tolist():
        scale.learn(size)
        values.append(scale.value)
    return np.array(values)


def sizes(count, seed=0):
    return np.abs(np.random.default_rng(seed).normal(size=count))


def test_a_steady_scale_settles_at_the_maximum_of_the_t_likelihood():
    draws = sizes(5000)
    fit = optimize.minimize_scalar(lambda s: stats.t.nnlf((7, 0, s), draws), bounds=(0.1, 3))
    assert np.median(np.abs(path(draws)[2000:] / fit.x - 1)) < 0.02


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_jump_is_followed_at_once_and_then_forgotten(factor):
    values = path(sizes(4000) * np.repeat([1, factor], [3000, 1000]))
    after = values[3000:] / (factor * values[2999])
    assert 0.5 < after[25] < 2
    assert np.median(np.abs(after[300:] - 1)) < 0.08


@pytest.mark.parametrize("outlier", [1e100, 1e-100])
def test_one_outlier_hardly_moves_it(outlier):
    values = path(np.r_[sizes(1000), outlier, sizes(100, seed=1)])
    assert (np.abs(np.log(values[1000:] / values[999])) < np.log(2.5)).all()
    assert values[-1] == pytest.approx(values[999], rel=0.2)
