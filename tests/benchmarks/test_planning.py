import numpy as np
import polars as pl
import pytest

from benchmarks.planning.__main__ import main
from benchmarks.planning.paths import forecasts
from benchmarks.planning.quantiles import LEVELS, judge
from tests.benchmarks.test_contextual import panel


def test_a_forecast_is_the_exponential_mean_and_only_whole_paths_are_kept():
    rows = forecasts(pl.DataFrame({"key": "a", "time": range(10), "label": np.arange(10.0)}))
    assert rows["time"].to_list() == [2] * 6 + [3] * 6
    assert rows["label"].to_list() == [*range(3, 9), *range(4, 10)]
    assert rows["prediction"][0] == round((2 + 0.7) / (1 + 0.7 + 0.49), 3)


def test_quantiles_that_are_all_too_low_lose_their_level_for_each_unit():
    table = pl.DataFrame({"key": "a", "prediction": [0.0] * 5, "label": [4.0] * 5})
    assert judge(table, np.zeros((5, 23))) == pytest.approx((LEVELS.mean(), 0.99))


@pytest.mark.slow
def test_every_table_is_printed(tmp_path, capsys):
    pytest.importorskip("crepes")
    panel(steps=40).write_csv(tmp_path / "shops.csv")
    main([str(tmp_path), "--path-tables=shops", "--predictions=2400"])
    printed = capsys.readouterr().out
    assert printed.count("Geometric mean") == 2 and "--quantiles hub" in printed
