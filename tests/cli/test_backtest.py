import os
import pty
import shlex
import subprocess
from contextlib import suppress

import orjson
import polars as pl
import pytest
from click.testing import CliRunner

from ocp_stream import Stream
from ocp_stream.cli.main import cli
from ocp_stream.errors import InputError
from tests.backtest.made import forecasts, stream
from tests.cli.shell import COMMAND, error_of, events_of, ocp


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pl.DataFrame(stream(400), nan_to_null=True).select("key", "prediction", "label")
    frame[3, "prediction"] = None
    frame.write_csv("past.csv")
    return frame


def backtest(*arguments):
    """In this process, which spares each test the imports."""
    return CliRunner().invoke(cli, ["backtest", "past.csv", *arguments], catch_exceptions=False)


def test_json_is_the_summary_alone_and_compares_four_methods_by_default(table):
    result = backtest("--key", "key", "--json")
    summary = orjson.loads(result.stdout)
    assert (summary["rows"], summary["skipped"]) == (400, {"missing_prediction": 1})
    methods = [each["method"] for each in summary["results"]]
    assert methods == ["driftocp", "adaptive", "split", "contextual"]
    assert " ".join(summary["results"][0]) == (
        "method alpha keys predictions labelled coverage mean_width median_width interval_score "
        "unbounded_share local_coverage_error drift_events"
    )
    assert len(summary["ranking"][0]["standings"]) == 4
    assert result.stderr == "Skipped 1: missing_prediction (line 5)\n"


def test_events_on_stdout_are_those_of_pipe_and_nothing_else_goes_there(table):
    rows = table.with_row_index("id").drop_nulls("prediction").to_dicts()
    lines = [orjson.dumps({k: v for k, v in row.items() if v is not None}) for row in rows]
    piped = events_of(ocp("pipe", stdin=b"\n".join(lines)))
    flags = ["--key", "key", "--method", "driftocp", "--events", "-", "--json"]
    result = ocp("backtest", "-", *flags, stdin=table.write_csv().encode())
    assert events_of(result) == piped
    assert b'"coverage"' in result.stderr


def test_the_printed_command_is_accepted_by_run_and_carries_the_settings(table):
    given = ["--method", "rolling:window=30", "--support=-5:", "--pending-ttl", "2d"]
    lines = backtest(*given, "--alpha", "0.25", "--warm-start", "past.csv").stdout.splitlines()
    _, name, *arguments = shlex.split(lines[-1])
    flags = cli.get_command(None, name).make_context(name, arguments).params
    assert {key: value for key, value in flags.items() if value} == {
        "method": ("rolling:window=30",),
        "alpha": ("0.25",),
        "support": ("-5:",),
        "warm_start": ("past.csv",),
        "warm_table": ("key=",),
        "pending_ttl": ("2d",),
    }


def test_a_warm_start_leaves_no_set_unbounded(table):
    summary = orjson.loads(backtest("--warm-start", "past.csv", "--json").stdout)
    assert [each["unbounded_share"] for each in summary["results"]] == [0, 0, 0, 0]


def test_events_output_and_report_are_written_in_one_run_and_agree(table, tmp_path):
    files = ["--events", "events.jsonl", "--output", "rows.parquet", "--report", "report.html"]
    result = backtest("--method", "driftocp", *files)
    events = map(orjson.loads, (tmp_path / "events.jsonl").read_bytes().splitlines())
    issued = {event["id"]: event["sets"][0]["upper"] for event in events if "sets" in event}
    rows = pl.read_parquet("rows.parquet")
    assert rows.select(table.columns).equals(table)
    assert rows["upper"].to_list() == [issued.get(id) for id in range(400)]
    assert "Backtest of past.csv" in (tmp_path / "report.html").read_text("utf-8")
    assert "Report: report.html" in result.stderr


def test_a_narrow_terminal_cuts_no_figure(table, monkeypatch):
    wide = backtest().stdout
    monkeypatch.setenv("COLUMNS", "30")
    assert backtest().stdout == wide


def test_a_terminal_is_shown_a_progress_bar(table):
    screen, terminal = pty.openpty()
    command, shown = [*COMMAND, "backtest", "past.csv", "--json"], b""
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as file, suppress(OSError):
            while chunk := file.read(4096):
                shown += chunk
        assert orjson.loads(process.stdout.read())["rows"] == 400
    assert b"Backtesting" in shown and b"100%" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--output", "past.csv"], "--output past.csv is also the input"),
        (["--events", "a", "--report", "./a"], "--report a is also --events"),
        (["--events", "-", "--output", "-"], "--output - is also --events"),
        (["--output", "rows.xlsx"], "must end in .csv or .parquet"),
        (["--report", "nowhere/report.html"], "the folder nowhere doesn't exist"),
        (["--report", "."], "Is a directory"),
    ],
)
def test_a_wrong_destination_stops_the_command_and_writes_nothing(table, arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(*arguments)
    assert os.listdir() == ["past.csv"]
    assert pl.read_csv("past.csv").equals(table)


def test_when_every_row_is_rejected_the_command_fails_with_the_cause(table):
    table.with_columns(x=1).drop("prediction").write_csv("past.csv")
    with pytest.raises(InputError, match=r"400 feature_count \(feature_count is 3, but got 1"):
        backtest("--model", "ridge", "--features", "x", "--feature-count", "3")


def test_a_missing_column_is_one_line(table):
    line = error_of(ocp("backtest", "past.csv", "--label", "lable", "--report", "report.html"))
    assert '"lable"' in line and 'did you mean "label"' in line
    assert os.listdir() == ["past.csv"]


FORECAST_FLAGS = ["--key", "unique_id", "--time", "cutoff", "--target-time", "ds", "--label", "y"]


def test_the_printed_command_carries_the_side_the_variant_the_join_and_the_shifts(table):
    forecasts(series=1).write_csv("past.csv")
    given = "--side upper --shifts --min-shift 0.5 --join-by id --label-revisions 1s"
    result = backtest(*FORECAST_FLAGS, "--prediction=Naive", "--method=split", *given.split())
    command = result.stdout.splitlines()[-1].strip()
    assert command == (
        "ocp-stream run --method split --alpha 0.1 --side upper --shifts --min-shift 0.5 "
        "--variant horizon --join-by id --label-revisions 1s"
    )
    cli.get_command(None, "run").make_context("run", shlex.split(command)[2:])


def test_each_prediction_column_is_named_in_events_and_output_and_has_its_own_warm_start(table):
    frame = forecasts(cutoffs=30).with_columns(Average=pl.col("Naive") + 50)
    frame.write_csv("past.csv")
    columns = ["--prediction", "Naive", "--prediction", "Average", "--method", "split"]
    files = ["--events", "events.jsonl", "--output", "rows.csv", "--warm-start", "past.csv"]
    result = backtest(*FORECAST_FLAGS, *columns, *files)
    assert "--warm-table prediction=Naive" in result.stdout
    events = pl.read_ndjson("events.jsonl")
    assert set(events["method"]) == {"split on Naive", "split on Average"}
    rows = pl.read_csv("rows.csv")
    assert (rows["upper_Naive"] - rows["Naive"]).max() < 10
    assert (rows["upper_Average"] - rows["Average"]).min() > 45


def test_the_saved_state_is_the_winners_and_goes_on_where_the_table_ended(table):
    result = backtest("--key", "key", "--save-state", "final.state", "--json")
    winner = orjson.loads(result.stdout)["ranking"][0]["winner"]
    assert f"State of {winner}: final.state" in result.stderr
    longer = pl.concat([table, pl.DataFrame({"key": "a", "prediction": 50.0})], how="diagonal")
    longer.write_csv("past.csv")
    backtest("--key", "key", "--method", winner, "--output", "rows.parquet")
    # The id is also a row's number, which must not make it a repeat.
    (issued,) = Stream.load("final.state").predict(1, 50.0, key="a").sets
    assert (issued.lower, issued.upper) == pl.read_parquet("rows.parquet")["lower", "upper"].row(-1)


def test_no_output_may_replace_the_labels(table):
    with pytest.raises(InputError, match=r"--save-state labels\.csv is also --labels"):
        backtest("--labels", "labels.csv", "--save-state", "labels.csv")
