"""Tables that other libraries really write. These need `pip install statsforecast prophet`."""

import numpy as np
import pandas as pd
import pytest

from ocp_stream import run_backtest

pytestmark = pytest.mark.peers


def walk(times, seed):
    return pd.DataFrame(
        {"ds": times, "y": np.random.default_rng(seed).normal(size=len(times)).cumsum()}
    )


def bounds_by_hand(table, prediction, key, horizon):
    """Those of a key for each horizon, whose labels come just before their target."""
    moment = 0.5 if table.ds.dtype.kind == "i" else pd.Timedelta("1s")
    apart = table.assign(h=horizon, ds=table.ds - moment)
    flags = {"key": [*key, "h"], "time": "cutoff", "label_time": "ds", "label": "y"}
    return run_backtest(apart, prediction=prediction, method="split", **flags).bounds()


@pytest.mark.parametrize("freq", ["D", "W", "MS", "ME", "B", 1])
def test_the_cross_validation_of_statsforecast(freq, tmp_path):
    from statsforecast import StatsForecast
    from statsforecast.models import Naive, WindowAverage

    times = np.arange(200) if freq == 1 else pd.date_range("2001-01-01", periods=200, freq=freq)
    series = pd.concat(walk(times, n).assign(unique_id=f"s{n}") for n in range(3))
    models = StatsForecast([Naive(), WindowAverage(window_size=4)], freq=freq)
    table = models.cross_validation(df=series, h=3, step_size=1, n_windows=150)
    table.to_csv(tmp_path / "cv.csv")
    flags = {"key": "unique_id", "time": "cutoff", "target_time": "ds", "label": "y"}
    expected = bounds_by_hand(table, "Naive", ["unique_id"], np.arange(len(table)) % 3)
    for source in (table, tmp_path / "cv.csv"):
        found = run_backtest(source, prediction="Naive", method="split", **flags)
        np.testing.assert_allclose(found.bounds(), expected)
    both = run_backtest(table, prediction=["Naive", "WindowAverage"], method="split", **flags)
    assert "Naive" in both.winner
    with pytest.warns(UserWarning, match="give --target-time ds"):
        run_backtest(table, prediction="Naive", method="split", **flags | {"target_time": None})


def test_the_cross_validation_of_prophet(tmp_path):
    from prophet import Prophet
    from prophet.diagnostics import cross_validation

    model = Prophet(uncertainty_samples=20, weekly_seasonality=False, n_changepoints=2)
    model.fit(walk(pd.date_range("2020-01-01", periods=120), 0))
    table = cross_validation(model, "3 days", period="2 days", initial="60 days", disable_tqdm=True)
    table.to_csv(tmp_path / "cv.csv", index=False)
    expected = bounds_by_hand(table, "yhat", [], table.ds - table.cutoff)
    assert np.isfinite(expected).mean() > 0.5
    flags = {"time": "cutoff", "target_time": "ds", "label": "y", "prediction": "yhat"}
    for source in (table, tmp_path / "cv.csv"):
        np.testing.assert_allclose(run_backtest(source, method="split", **flags).bounds(), expected)
