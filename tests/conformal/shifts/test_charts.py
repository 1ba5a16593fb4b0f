import numpy as np
import pytest
from scipy import integrate, stats

from ocp_stream.conformal.shifts.charts import RUNS_SHARE, Charts, design


@pytest.mark.parametrize("min_shift", [0.0, 0.3, 1.0, 50.0])
@pytest.mark.parametrize("power", [1.0, 0.3])
def test_no_bet_gains_in_the_mean_without_a_change(min_shift, power):
    """With the shares, this is what the guarantee rests on."""
    for chart in design(min_shift):

        def bet(z, chart=chart):
            statistic = abs(z) if chart.on_spread else z
            return np.exp(power * chart.slope * (statistic - chart.even) + stats.norm.logpdf(z))

        mean = integrate.quad(bet, -30, 30, points=[0])[0]
        assert mean <= 1 + 1e-7
        assert min_shift or power < 1 or mean == pytest.approx(1)
    assert sum(chart.share for chart in design(min_shift)) + RUNS_SHARE <= 1 + 1e-12


def test_capital_is_the_sum_of_the_bets_from_every_start():
    z = np.random.default_rng(0).normal(0.5, 1.3, 40)
    charts = Charts(0.0)
    for number, score in enumerate(z, 1):
        capital = charts.bet(1, score, abs(score), number, 0.0, 0.0)
    expected = 0.0
    for chart in charts.design:
        ratios = np.exp(chart.slope * ((abs(z) if chart.on_spread else z) - chart.even))
        expected += chart.share * sum(ratios[start:].prod() for start in range(1, len(z) + 1))
    assert capital == pytest.approx(expected)
