from types import SimpleNamespace

import orjson
import polars as pl
import pytest

from ocp_stream import InputError, Stream, run_backtest
from ocp_stream.engine.messages import Features, Label, Source, Withdrawal
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from tests.cli.shell import events_of, ocp
from tests.engine.advice import faults

MARKERS = JoinSettings(no_label="-9999,Pending")


def kinds(value, score="absolute", limits=MARKERS):
    """As a line and as a record, each by its shortcut."""
    parser = Parser.of(MethodSettings(score=score), limits)
    raw = orjson.dumps({"id": 1, "label": value})
    lines, _ = parser.lines([raw], 1)
    record = SimpleNamespace(offset=0, timestamp=None, key=None, value=raw, headers=())
    records, *_ = parser.records([record], ("labels", 0), True)
    assert list(map(type, lines)) == list(map(type, records))
    assert list(map(type, parser.line(raw, Source()))) == list(map(type, lines))
    return list(map(type, lines))


@pytest.mark.parametrize("score", ["absolute", "lac"])
@pytest.mark.parametrize("value", [-9999, -9999.0, "-9999.0", "pending", " PENDING"])
def test_a_marker_is_no_message(value, score):
    assert kinds(value, score) == []
    assert kinds(-999, score) == [Label]


@pytest.mark.parametrize("wait", ["label_window", "label_revisions"])
def test_a_marker_withdraws_a_label_that_can_be_corrected(wait):
    assert kinds(-1, limits=JoinSettings(no_label="-1", **{wait: 60.0})) == [Withdrawal]


def test_a_line_with_a_marker_is_still_predicted():
    line = b'{"id": 1, "prediction": 2.0, "label": -9999}'
    assert list(map(type, Parser.of(MethodSettings(), MARKERS).lines([line], 1)[0])) == [Features]
    (event,) = events_of(ocp("pipe", "--no-label", "-1", "--no-label", "-9999", stdin=line))
    assert event["type"] == "prediction"


def test_a_stream_goes_on_waiting_also_after_it_is_saved(tmp_path):
    stream = Stream(no_label=[-1, "n/a"])
    stream.predict(1, 5.0)
    stream.save(tmp_path / "state")
    stream = Stream.load(tmp_path / "state")
    assert stream.label(1, -1) == stream.label(1, "N/A") == []
    assert stream.label_many(pl.DataFrame({"id": [1], "label": [-1]})).is_empty()
    assert stream.label(1, 6)[0].label == 6


@pytest.mark.parametrize("form", ["frame", "csv", "commas", "apart"])
def test_a_marker_in_a_table_is_a_blank(form, tmp_path):
    whole = faults.numbers(400).select("id", "prediction", "label")
    gone, given = faults.coin(whole, 0.1), {"method": "adaptive", "support": (0, None), "delay": 0}
    table, more = faults.relabel(whole, gone, -9999.0), {}
    if form == "apart":
        table, more = table.drop("label"), {"labels": table.drop("prediction")}
    elif form != "frame":
        text = table.write_csv(separator=";").replace("-9999.0", "pending", 5)
        (table := tmp_path / "t.csv").write_text(
            text.replace(".", ",") if form == "commas" else text
        )
    found = run_backtest(table, no_label="-9999,pending", **given, **more).summary
    assert found["results"] == run_backtest(faults.only(whole, ~gone), **given).summary["results"]
    assert not found["skipped"] and not found["verdicts"][0]["cautions"]


@pytest.mark.parametrize("written", ["\u22129999", "(9999)", "9999-", "-9,999.0", "-9 999"])
def test_a_marker_counts_however_a_spreadsheet_writes_it(written, tmp_path):
    (file := tmp_path / "t.csv").write_text(f"prediction;label\n1.5;2.5\n1.5;{written}\n1.5;3.5\n")
    found = run_backtest(file, method="split", no_label=-9999).summary
    assert (found["results"][0]["labelled"], found["skipped"]) == (2, {})


def test_a_marker_is_no_class_in_a_table():
    table = faults.relabel(faults.C, pl.col("id") < 500, "unknown")
    given = {"method": "split", "score": "lac", "probabilities": "1=p"}
    assert (
        run_backtest(table, no_label="unknown", **given).summary["results"][0]["labelled"] == 1000
    )


def test_an_empty_marker_is_refused():
    with pytest.raises(InputError, match="empty value"):
        Stream(no_label="-1,")
