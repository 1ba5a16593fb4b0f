"""`run_backtest` as it is used in a notebook: its help, its pandas frames and its plots."""

import inspect
import io
from dataclasses import fields

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

from ocp_stream import InputError, run_backtest
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.tables.settings import TableSettings
from tests.backtest.made import FORECASTS, classified, forecasts, stream

matplotlib.use("agg")
KEYWORDS = inspect.signature(run_backtest).parameters


@pytest.fixture(scope="module")
def found():
    data = pd.DataFrame(stream(900, keys=["7", r"$\bad$"]))
    return run_backtest(data, key="key", time="time", delay=0, method=["driftocp", "split"])


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    pyplot.close("all")


def test_every_setting_is_a_keyword_with_its_default_and_its_help():
    for field in (*fields(TableSettings), *fields(JoinSettings)):
        assert field.name in KEYWORDS, f"add {field.name} to the signature of run_backtest"
        assert KEYWORDS[field.name].default == field.default
        assert f"\n    {field.name}: " in run_backtest.__doc__
    only_flags = {"feature_count", "warm_start", "warm_table"}
    assert {field.name for field in fields(MethodFlags)} - KEYWORDS.keys() == only_flags


@pytest.mark.parametrize("call", ["by_key", "by_group", "shifts", "to_frame"])
def test_each_frame_can_be_pandas_and_keeps_its_type_otherwise(found, call):
    usual, asked = getattr(found, call)(), getattr(found.to_pandas(), call)()
    assert type(usual) is (pd.DataFrame if call == "to_frame" else pl.DataFrame)
    assert type(asked) is pd.DataFrame
    assert (asked.shape, list(asked.columns)) == (usual.shape, list(usual.columns))
    if call == "by_key":
        assert asked["coverage"].tolist() == usual["coverage"].to_list()


def test_the_plot_of_a_key_marks_its_misses(found):
    (panel,) = found.plot(7.0, method="split").axes
    rows = found.to_frame().query("key == '7' and not covered_split")
    (missed,) = (line for line in panel.lines if line.get_label() == "missed")
    assert len(rows) and missed.get_ydata().tolist() == rows["label"].tolist()
    found.plot(r"$\bad$").savefig(io.BytesIO())


def test_the_plot_of_all_keys_has_each_methods_coverage(found):
    above, _ = found.plot().axes
    drawn = {line.get_label(): np.mean(line.get_ydata()) for line in above.lines}
    expected = {each["method"]: each["coverage"] for each in found.summary["results"]}
    assert drawn == pytest.approx(expected | {"target 90%": 0.9}, abs=0.005)


def test_horizons_get_a_panel_each_and_classes_their_sizes():
    table = forecasts(cutoffs=20)
    found = run_backtest(table, **FORECASTS, target_time="ds", prediction="Naive", method="split")
    key, *variants = found.by_key().group_by("key").agg("variant").row(0)
    assert len(found.plot(key).axes) == len(variants[0]) > 1
    assert len(found.plot(key, variant=variants[0][0]).axes) == 1
    found = run_backtest(classified(), score="lac", probabilities="p_*", method="split")
    assert found.plot().axes[1].get_ylabel() == "Mean size"


def test_an_unknown_key_is_refused_with_those_there_are(found):
    with pytest.raises(InputError, match='no key "8"; it has'):
        found.plot(8)
