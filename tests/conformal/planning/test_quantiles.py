from math import inf, isnan

import numpy as np
import pytest

from ocp_stream.conformal.planning.calibration import Debts, PooledQuantiles
from ocp_stream.conformal.planning.quantiles import (
    HUB_LEVELS,
    Packing,
    Rank,
    probability_above,
    rank,
)
from ocp_stream.conformal.sets import WHOLE_LINE
from ocp_stream.errors import InputError

LEVELS = (0.1, 0.25, 0.5, 0.9)


def test_the_hub_levels_are_23_short_decimals():
    assert len(HUB_LEVELS) == 23
    assert [round(1 - level, 3) for level in reversed(HUB_LEVELS)] == list(HUB_LEVELS)


@pytest.mark.parametrize(
    ("label", "lower", "upper"),
    [(-1, 0.0, 0.1), (0, 0.0, 0.5), (1, 0.25, 0.5), (2, 0.25, 0.9), (9, 0.9, 1.0)],
)
def test_a_rank_spans_the_quantiles_that_equal_the_label(label, lower, upper):
    assert rank(LEVELS, (0, 0, 2, 8), label) == Rank(lower, upper)


@pytest.mark.parametrize(
    ("values", "x", "chance"),
    [
        ((0, 0, 2, 8), 0, 0.75),
        ((0, 0, 2, 8), 5, 0.3),
        ((0, 0, 2, 8), -3, 0.9),
        ((0, 0, 2, 8), inf, 0.1),
        ((-inf, 1, 2, inf), 100, 0.5),
        ((-inf, 1, 2, inf), -inf, 0.75),
    ],
)
def test_probability_above(values, x, chance):
    assert probability_above(LEVELS, values, x) == pytest.approx(chance)


def test_probability_above_needs_a_number_and_a_finite_quantile():
    assert isnan(probability_above(LEVELS, (-inf, -inf, -inf, inf), 0))
    with pytest.raises(InputError, match="NaN"):
        probability_above(LEVELS, (0, 1, 2, 3), float("nan"))


def packed(values, levels=LEVELS):
    return Packing(levels).tag + np.array(values, "<f8").tobytes()


def test_values_of_other_levels_are_not_read():
    assert Packing(LEVELS).values(packed((1, 2, 3, 4))) == (1, 2, 3, 4)
    assert Packing((0.1, 0.2, 0.5, 0.9)).values(packed((1, 2, 3, 4))) is None
    assert Packing(LEVELS).values(b"") is None


def test_labels_above_every_quantile_raise_every_level_and_ties_raise_none():
    debts = Debts(LEVELS)
    debts.learn([packed((0, 0, 0, 0))] * 100, np.zeros(100), 0)
    assert debts.corrected() == pytest.approx(LEVELS)
    debts.learn([packed((0, 0, 0, 0))] * 100, np.ones(100), 0)
    assert (debts.corrected() > LEVELS).all()


def test_a_pooled_debt_fades_with_the_scores():
    spreads, labels = [[0.0, 1.0, 1.0, -inf]] * 100, np.linspace(-1, 1, 100)
    indebted, clear = PooledQuantiles(LEVELS, WHOLE_LINE), PooledQuantiles(LEVELS, WHOLE_LINE)
    indebted.learn(spreads, [packed((-9, -9, -9, -9))] * 100, labels, 0)
    clear.learn(spreads, [b""] * 100, labels, 0)

    def excess():
        medians = [np.frombuffer(p.issue(np.array(spreads))[0][4:])[2] for p in (indebted, clear)]
        return medians[0] - medians[1]

    assert excess() > 0.05
    # These labels have no quantiles, and so repay nothing.
    for pooled in [indebted, clear] * 100:
        pooled.learn(spreads, [b""] * 100, labels, 0)
    assert excess() < 0.005


def play(labels, spreads, levels=HUB_LEVELS, support=WHOLE_LINE):
    pooled, packing, values = PooledQuantiles(levels, support), Packing(levels), []
    for start in range(0, len(labels), 100):
        rows = slice(start, start + 100)
        issued = pooled.issue(spreads[rows])
        values += map(packing.values, issued)
        pooled.learn(spreads[rows].tolist(), issued, labels[rows], 100)
    return np.array(values)


def test_each_level_holds_for_skewed_errors_and_a_wrong_spread():
    random = np.random.default_rng(0)
    size = random.uniform(1, 50, 20_000)
    labels = 5 * size + size * random.exponential(size=len(size))
    values = play(labels, np.column_stack([5 * size, 3 * size, size / 2, np.full(20_000, -inf)]))
    assert np.isinf(values[:100]).all()
    assert (values[:, 1:] >= values[:, :-1]).all()
    shares = (labels[:, None] <= values)[2000:].mean(axis=0)
    assert np.abs(shares - HUB_LEVELS).max() < 0.01


def test_quantiles_stay_within_the_support_and_above_the_floor():
    labels = np.random.default_rng(1).poisson(0.5, 2000).astype(float)
    values = play(labels, np.tile([0.5, 1.0, 1.0, 0.0], (2000, 1)), support=(-5.0, 2.0))
    assert values[:100, 0].tolist() == [-inf] * 100
    assert (values[200:].min(), values[200:].max()) == (0.0, 2.0)
