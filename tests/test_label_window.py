"""`--label-window`, `--default-label` and `--no-label` give the same on every route."""

import re

import orjson
import polars as pl
import pytest

from ocp_stream import InputError, Stream, run_backtest
from tests.cli.shell import events_of, ocp
from tests.engine.advice import faults
from tests.engine.advice.faults import DAY, START, classes, delayed, label, messages, only

TIMED = {"time": "time", "label_time": "label_time"}
BINARY = {"score": "lac", "probabilities": "1=p"}
WINDOW = {"label_window": "30m", "default_label": 0}


def result(found):
    return found.summary["results"][0]


def cautions(found):
    return " ".join(found.summary["verdicts"][0]["cautions"])


def true_coverage(found, truth):
    sets = found.to_frame()["classes"].to_list()
    return sum(y in held for y, held in zip(truth["label"], sets, strict=True)) / len(truth)


@pytest.mark.parametrize("positives", [0.05, 0.75])
def test_the_true_coverage_holds_when_only_one_class_sends_labels(positives):
    truth = classes(6000, positives)
    table, given = only(truth, label == "1"), {"method": "adaptive", **TIMED, **BINARY}
    found = run_backtest(table, **given, **WINDOW)
    assert true_coverage(found, truth) == pytest.approx(0.9, abs=0.015)
    assert result(found)["coverage"] == pytest.approx(true_coverage(found, truth), abs=0.003)
    assert abs(true_coverage(run_backtest(table, **given), truth) - 0.9) > 0.05


@pytest.mark.parametrize("method", ["driftocp", "adaptive"])
@pytest.mark.parametrize("apart", [False, True])
def test_a_blank_label_takes_the_default_at_once_without_a_window(method, apart):
    truth = faults.relabel(faults.numbers(400), faults.coin(faults.numbers(400), 0.3), 0.0)
    table, given = only(truth, label != 0), {"method": method, "delay": 3, "id": "id"}
    if apart:
        given["labels"], table = table.drop_nulls().select("id", "label"), table.drop("label")
    found = run_backtest(table, default_label=0, **given)
    assert result(found) == result(run_backtest(truth, method=method, delay=3))
    blank = (truth["label"] == 0).sum()
    assert f"{blank} of the 400 labels are the default" in " ".join(
        found.summary["verdicts"][0]["reasons"]
    )


def test_the_outcome_of_a_blank_label_says_that_it_is_the_default(tmp_path):
    (file := tmp_path / "t.csv").write_text("prediction,label\n1,2\n1,\n1,0\n")
    run = ocp("backtest", file, "--method=split", "--default-label=0", "--events=-")
    outcomes = [event for event in events_of(run) if event["type"] == "outcome"]
    assert [(e["label"], e.get("defaulted")) for e in outcomes] == [(2, None), (0, True), (0, None)]


def test_a_table_that_cannot_time_its_defaults_is_refused_with_the_cure():
    table = only(classes(50), label == "1")
    with pytest.raises(InputError, match=r"needs --time COLUMN.*--default-label alone"):
        run_backtest(table, **BINARY, **WINDOW)
    untimed = table.with_columns(label_time=pl.when(label.is_not_null()).then("label_time"))
    with pytest.raises(InputError, match=r"blank labels have no time.*--label-window"):
        run_backtest(untimed, **BINARY, **TIMED, default_label=0)


def test_a_window_that_is_open_at_the_end_settles_nothing():
    found = run_backtest(faults.numbers(200), method="driftocp", **TIMED, label_window="30m")
    assert 165 <= result(found)["labelled"] <= 170


def test_labels_after_their_window_are_counted_and_warned_of():
    table = delayed(only(classes(600), label == "1"), pl.col("id") % 2 * 3600 + 60)
    found = run_backtest(table, method="split", **TIMED, **BINARY, **WINDOW)
    late = len(table.filter(label == "1", pl.col("id") % 2 == 1))
    assert found.summary["skipped"] == {"late_label": late}
    pattern = r"\d+ of \d+ labels came after their window of 30m, and were replaced by the default"
    assert re.search(pattern, cautions(found))
    lines = b"\n".join(map(orjson.dumps, messages(table)))
    said = ocp("pipe", "--score=lac", *faults.flags(WINDOW), stdin=lines).stderr.decode()
    assert re.search(pattern, said) and f"labels after their window: {late}" in said


@pytest.mark.parametrize(
    ("default", "says"),
    [(1, "the class that sends no label, as in --default-label 0"), ("nope", "which is no class")],
)
def test_a_wrong_default_is_told(default, says):
    table, window = only(classes(300), label == "1"), WINDOW | {"default_label": default}
    assert says in cautions(run_backtest(table, method="split", **TIMED, **BINARY, **window))


def test_a_stream_and_pipe_give_the_events_of_the_backtest(tmp_path):
    table = only(classes(300), label == "1").with_columns(pl.col("time", "label_time") * 1.0)
    table.write_csv(file := tmp_path / "t.csv")
    flags = ["--method=adaptive", "--score=lac", *faults.flags(WINDOW)]
    columns = ["--id=id", "--probabilities=1=p", *faults.flags(TIMED)]
    expected = events_of(ocp("backtest", file, *flags, *columns, "--events=-"))
    lines = b"\n".join(map(orjson.dumps, messages(table)))
    assert events_of(ocp("pipe", *flags, stdin=lines)) == expected
    stream, outcomes = Stream("adaptive", score="lac", **WINDOW), []
    for message in messages(table):
        if "label" in message:
            outcomes += stream.label(**message)
        else:
            stream.predict(**message)
    outcomes += stream.finish()
    wanted = [(e["id"], "defaulted" in e) for e in expected if e["type"] == "outcome"]
    assert [(e.id, e.defaulted) for e in outcomes if hasattr(e, "defaulted")] == wanted
    assert 100 < sum(defaulted for _, defaulted in wanted) < len(wanted)


def test_update_gives_the_default_on_the_night_that_the_window_ends(tmp_path):
    state, summaries = tmp_path / "state", []
    table = classes(400).with_columns(time=START + pl.col("id") // 100 * DAY)
    for night in range(4):
        table.slice(100 * night, 100).select("id", "time", "p").write_csv(tmp_path / "p.csv")
        told = table.filter(pl.col("id") // 100 == night - 1, label == "1")
        told.select("id", "label").write_csv(tmp_path / "l.csv")
        first = ["--score=lac", "--label-window=36h", "--default-label=0"] * (night == 0)
        files = ["--predictions", tmp_path / "p.csv", "--labels", tmp_path / "l.csv"]
        columns = ["--id=id", "--time=time", "--probabilities=1=p"]
        run = ocp("update", state, *files, *columns, *first, "--json")
        assert run.returncode == 0, run.stderr
        summaries.append(orjson.loads(run.stdout))
    negatives = [(table["label"][100 * day :][:100] == "0").sum() for day in range(2)]
    assert [each["labels"]["learnt"] for each in summaries] == [0, 0, 100, 100]
    assert [each["labels"]["defaulted"] for each in summaries] == [0, 0, *negatives]
    assert [each["warnings"] for each in summaries[1:]] == [[]] * 3
