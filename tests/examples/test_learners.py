import re

import pytest

from examples import custom_learner
from examples.flights.with_features import backtest_flights


def test_the_custom_learner_fits_the_curve_that_ridge_cannot(capsys):
    custom_learner.main(rows=130)
    ridge, neighbours = map(float, re.findall(r"width (\S+)", capsys.readouterr().out))
    assert neighbours < ridge / 2


def test_the_flights_get_useful_sets_from_raw_features_alone():
    for result in backtest_flights(rows=6000).summary["results"]:
        assert result["coverage"] == pytest.approx(0.9, abs=0.05)
        assert result["median_width"] < 70
