"""`--where` and `--labels-where`."""

import datetime

import orjson
import pytest
from click.testing import CliRunner

from ocp_stream import run_backtest
from ocp_stream.cli.main import cli
from ocp_stream.cli.publish import _without_marks
from ocp_stream.tables.settings import TableSettings

MIXED = (
    "target,h,place,prediction,label\n"
    "wk inc,1.0,NY,1,10\n"
    "trend,1.0,NY,up,down\n"
    'wk inc,2.0,"Washington, DC",2,20\n'
    "wk inc,3.0,NY,x,30\n"
    "peak,,NY,4,40\n"
)


@pytest.mark.parametrize(
    ("where", "labels"),
    [
        ("target=wk inc", [10, 20]),
        (("target=wk", "inc"), [10, 20]),
        ("Target=WK INC,h=1", [10]),
        (("h=2", "target=wk inc", "h=1"), [10, 20]),
        ("place=Washington, DC", [20]),
        ("h=", [40]),
        ({"target": ["peak", "wk inc"], "place": "NY"}, [10, 40]),
        ({"h": 2}, [20]),
    ],
    ids=str,
)
def test_only_the_rows_that_meet_each_column_are_read(read, where, labels):
    assert read(MIXED, where=where).label.tolist() == labels


def test_other_rows_are_not_judged_and_lines_keep_their_numbers(read):
    table = read(MIXED, where="target=wk inc")
    assert table.skipped == {"invalid_prediction": (1, [5])}
    assert table.notes == ["--where kept 3 of 5 rows"]
    assert (table.input_rows.tolist(), len(table.source())) == ([0, 2, 3], 3)


def test_an_exact_value_wins_and_typed_cells_match_as_they_are_written(read):
    data = {"k": ["a", "A"], "prediction": [1, 2], "label": [1, 2], "final": [False, True]}
    data["day"] = [datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 2)]
    for where in ("k=A", {"final": True}, "day=2024-01-02"):
        assert read(data, where=where).label.tolist() == [2]


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("target=flu", 'has "flu" in "target", only "wk inc", "trend", "peak"'),
        ("targt=peak", 'did you mean "target"'),
        ("target=peak,h=1", "all the conditions together"),
        ("target", "must read COLUMN=VALUE"),
        ("target!=peak", "must read COLUMN=VALUE"),
    ],
)
def test_a_condition_that_no_row_meets_is_explained(read, where, cause):
    assert cause in read.error(MIXED, where=where)


def test_the_second_table_has_its_own_conditions():
    labels = {"id": [1, 1, 2, 2], "kind": ["rate", "count"] * 2, "label": [0.1, 10, 0.2, 20]}
    data = {"id": [1, 2], "prediction": [10, 20]}
    found = run_backtest(data, labels=labels, labels_where={"kind": "count"}, delay=0)
    assert found._table.label.tolist() == [10, 20]


def test_a_backtest_applies_its_conditions_to_the_past_too(tmp_path):
    path = tmp_path / "both.csv"
    path.write_text("kind,prediction,label\n" + "small,0,1\nbig,0,100\n" * 30)
    flags = f"backtest {path} --where kind=small --warm-start {path} --method split --json"
    (result,) = orjson.loads(CliRunner().invoke(cli, flags.split()).stdout)["results"]
    assert (result["predictions"], result["mean_width"], result["unbounded_share"]) == (30, 2, 0)


def test_in_publish_a_mark_that_is_no_column_chooses_no_rows(tmp_path):
    (tmp_path / "labels.csv").write_text("id,kind,label\n1,count,5\n")
    given = TableSettings(
        labels=str(tmp_path / "labels.csv"), labels_where=("is=tell", "kind=count")
    )
    assert _without_marks(given).labels_where == {"kind": ["count"]}
