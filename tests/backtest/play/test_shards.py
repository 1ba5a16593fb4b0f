import pytest

from ocp_stream.backtest.play import side_by_side
from ocp_stream.engine.settings import MethodSettings
from tests.backtest.made import backtest, stream
from tests.backtest.play.test_arrays import assert_same

TIMING = {"key": "key", "time": "time", "label_time": "arrived"}
FORMS = {
    "absolute": {"alphas": (0.1, 0.3)},
    "normalized": {"score": "normalized", "support": (45.0, 55.0)},
    "quantile": {"score": "quantile"},
    "upper": {"side": "upper"},
    "lower quantile": {"score": "quantile", "side": "lower", "support": (0.0, 99.0)},
}


@pytest.mark.parametrize("method", ["driftocp", "adaptive", "contextual"])
@pytest.mark.parametrize("form", FORMS)
def test_shards_give_exactly_what_one_engine_gives(method, form, monkeypatch):
    monkeypatch.setattr(side_by_side, "_ROWS_IN_A_SHARD", 300)
    data = stream(700, keys=list("abc"))
    data["scale"] = data["upper"] - data["prediction"] + 0.1
    if form == "quantile":
        data["prediction"][::2] = float("nan")
    settings = MethodSettings(method, **FORMS[form])
    columns = TIMING | ({"features": "lower,upper"} if method == "contextual" else {})
    quick = backtest(data, settings, **columns)
    assert_same(quick, backtest(data, settings, events=[], **columns))


@pytest.mark.parametrize("score", ["given", "quantile"])
def test_rows_without_a_prediction_and_their_drift_events_are_exact_too(score):
    data, settings = stream(5000), MethodSettings("adaptive", score=score)
    del data["prediction"]
    quick = backtest(data, settings, **TIMING)
    assert quick.traces[0].drifts
    assert_same(quick, backtest(data, settings, events=[], **TIMING))
