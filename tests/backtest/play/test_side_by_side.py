import numpy as np
import polars as pl
import pytest

from ocp_stream.backtest.outputs.rows import bound_columns
from ocp_stream.backtest.outputs.summary import shift_entries, summarise
from ocp_stream.backtest.play import side_by_side
from ocp_stream.backtest.report.data import chart_data
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from tests.backtest.made import FORECASTS, backtest, classified, forecasts, stream

KEYED = {"key": "key", "time": "time", "label_time": "arrived"}
CASES = {
    "numbers": (stream(1500, keys=list("abcde")), ["adaptive", "contextual", "split"], KEYED),
    "horizons": (
        forecasts(cutoffs=40),
        ["adaptive"],
        FORECASTS | {"target_time": "ds", "prediction": "Naive,Average"},
    ),
    "classes": (
        classified() | {"key": np.arange(600) % 3},
        [MethodSettings(name, score="aps", alphas=(0.1, 0.2)) for name in ("driftocp", "split")],
        {"key": "key", "probabilities": "p_*"},
    ),
    "a limit that all keys share": (
        stream(600, keys=list("abc")),
        ["adaptive", "split"],
        KEYED | {"limits": JoinSettings(max_pending=4)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_two_processes_give_exactly_what_one_engine_gives(case, monkeypatch):
    data, methods, columns = CASES[case]
    monkeypatch.setattr(side_by_side, "_ROWS_IN_A_SHARD", 200)
    played, job = [], side_by_side._job
    monkeypatch.setattr(side_by_side, "_job", lambda *given: played.append(given) or job(*given))
    shared = backtest(data, *methods, workers=2, **columns)
    alone = backtest(data, *methods, events=[], **columns)
    assert played
    assert summarise(shared) == summarise(alone)
    assert shift_entries(shared) == shift_entries(alone)
    assert pl.DataFrame(bound_columns(shared)).equals(pl.DataFrame(bound_columns(alone)))
    for one, other in zip(*(chart_data(each)["traces"] for each in (shared, alone)), strict=True):
        assert one["pooled"] == other["pooled"]
