"""The report's sections on quantiles and paths, in a real browser."""

import polars as pl
import pytest

from ocp_stream import run_backtest
from tests.backtest.report.test_page import HOSTILE, drawn
from tests.engine.planning.traffic import forecast_table

COLUMNS = {"key": "shop", "time": "made", "target_time": "day"}


def test_the_fan_the_calibration_and_the_paths_show_what_was_found(open_report):
    table = forecast_table(50).with_columns(pl.col("shop").replace("shop-2", HOSTILE[1]))
    found = run_backtest(table, quantiles="hub", path_length=3, **COLUMNS)
    page = open_report(found._results)
    assert page.locator("#fan-key option").first.text_content().startswith(HOSTILE[1])
    fan = drawn(page, "fan")
    assert {"label", "0.5", "0.01 to 0.99"} <= fan.keys() and len(fan["label"]["y"]) == 50
    own = found.summary["quantiles"][0]
    shares = [each["level"] + each["gap"] for each in own["levels"] if each["labelled"]]
    assert drawn(page, "calibration")[own["method"]]["y"] == pytest.approx(shares)
    assert drawn(page, "path").keys() == {"band", "total"}
    assert f"{found.summary['paths'][0]['band_coverage']:.1%}" in page.inner_text("#paths table")


@pytest.mark.slow
def test_a_table_too_short_for_any_path_or_quantile_still_gets_its_report(open_report):
    found = run_backtest(forecast_table(1), quantiles=0.5, path_length=3, **COLUMNS)
    assert "0 of 3" in open_report(found._results).inner_text("#paths table")
