import csv
import io
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from ocp_stream.backtest.outputs.rows import bound_columns, write_output
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.files import replacing
from ocp_stream.frames.columns import renamed_apart
from tests.backtest.made import backtest, classified, results_of, trace

FORMULAS = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\uff1d1"]


def as_csv(frame):
    file = io.BytesIO()
    write_output(frame, file, Path("out.csv"))
    return list(csv.reader(io.StringIO(file.getvalue().decode(), newline="")))


def test_bounds_stand_beside_their_own_rows_whatever_the_order_of_the_input():
    data = {
        "time": [f"2024-01-0{day}" for day in (7, 6, 5, 4, 3, 2, 1)],
        "prediction": [30, 20, None, 10, 10, 10, 10],
        "label": [None, 25, 1, 10, 11, 12, 9],
    }
    frame = pl.DataFrame(bound_columns(backtest(data, "driftocp", time="time")))
    assert frame.columns == ["lower", "upper", "kind", "covered"]
    assert frame.rows()[:5] == [
        (28, 32, "interval", None),
        (18, 22, "interval", False),
        (None, None, None, None),
        (8, 12, "interval", True),
        (None, None, "unbounded", True),
    ]


def test_columns_are_named_by_method_and_alpha_and_replace_none_of_the_input():
    methods = [MethodSettings(name, alphas=(0.1, 0.025)) for name in ("driftocp", "split")]
    results = backtest({"prediction": [1], "label": [1]}, *methods)
    assert bound_columns(results)[4].name == "lower_driftocp_0.025"
    assert (
        renamed_apart(bound_columns(results), ["kind_split_0.1"])[0].name
        == "ocp_lower_driftocp_0.1"
    )


def test_sets_of_classes_are_lists_and_json_in_csv():
    events = []
    results = backtest(
        classified(50), MethodSettings(score="aps"), events=events, probabilities="p_*"
    )
    frame = pl.DataFrame(bound_columns(results))
    issued = [list(event.sets[0].classes) for event in events if getattr(event, "sets", None)]
    assert frame["classes"].to_list() == issued
    assert as_csv(frame)[1][0] == '["' + '","'.join(issued[0]) + '"]'


def test_the_pieces_of_a_union_are_listed_beside_its_hull():
    whole = trace("m", [0, 0], 7)
    pieces = replace(whole.sets, members={1: ((-7.0, -1.0), (2.0, 7.0))})
    rows = as_csv(pl.DataFrame(bound_columns(results_of(replace(whole, sets=pieces)))))
    assert [row[:3] for row in rows] == [
        ["lower", "upper", "intervals"],
        ["-7.0", "7.0", ""],
        ["-7.0", "7.0", "[[-7.0,-1.0],[2.0,7.0]]"],
    ]


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_no_text_in_csv_becomes_a_formula(dtype):
    rows = as_csv(pl.DataFrame({"=name": pl.Series(FORMULAS, dtype=dtype)}))
    assert rows == [["'" + text] for text in ["=name", *FORMULAS]]


def test_numbers_and_harmless_text_are_written_as_they_are():
    frame = pl.DataFrame(
        {"n": [-1.5], "code": ["-007"], "sum": ["a=b"], "wait": [timedelta(hours=1)]}
    )
    assert as_csv(frame)[1] == ["-1.5", "-007", "a=b", "PT1H"]


def test_a_long_csv_has_one_header_and_every_row():
    rows = as_csv(pl.DataFrame({"n": range(100_001)}))
    assert rows == [["n"], *([str(n)] for n in range(100_001))]


def test_parquet_keeps_text_unchanged():
    file = io.BytesIO()
    write_output(pl.DataFrame({"text": FORMULAS}), file, Path("out.PARQUET"))
    assert pl.read_parquet(file.getvalue())["text"].to_list() == FORMULAS


def test_a_failed_run_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


def test_a_replaced_file_stays_private_and_a_link_stays_a_link(tmp_path):
    path, link = tmp_path / "out.csv", tmp_path / "link.csv"
    path.touch(0o600)
    link.symlink_to(path)
    with replacing(link) as file:
        file.write(b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )
