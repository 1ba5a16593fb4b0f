"""`ocp-stream update`, night after night, against one engine that gets the same messages."""

import subprocess
import sys
from dataclasses import fields
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import orjson
import polars as pl
import pytest
from click.testing import CliRunner

from ocp_stream import InputError, StateError, Stream
from ocp_stream.cli.main import cli
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.update import RENAMED_FLAGS
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.files import locked
from ocp_stream.nightly import memory
from tests.cli.shell import COMMAND

TABLE = "--key sku --time made --target-time day"
NIGHT = f"update s.ocp --labels l.csv --predictions p.csv --output o.parquet {TABLE}"
START = date(2024, 1, 1)
# Enough streams that pending predictions stay on disk.
KEYS, HORIZONS = 20, 3


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ocp(line, stdin=None):
    return CliRunner().invoke(cli, line.split(), input=stdin, catch_exceptions=False)


def summary_of(line):
    return orjson.loads(ocp(f"{line} --json").stdout)


def forecasts(night):
    rng, made = np.random.default_rng(night), START + timedelta(night)
    rows = [
        (f"k{key}", made, made + timedelta(h + 1)) for key in range(KEYS) for h in range(HORIZONS)
    ]
    frame = pl.DataFrame(rows, ["sku", "made", "day"], orient="row")
    return frame.with_columns(prediction=rng.uniform(9, 11, len(frame)))


def sales(night):
    """One key in ten sends nothing."""
    rng = np.random.default_rng(1000 + night)
    rows = {"sku": [f"k{key}" for key in range(KEYS)], "label": rng.normal(10, 2, KEYS)}
    frame = pl.DataFrame(rows).with_columns(day=START + timedelta(night))
    return frame.filter(rng.uniform(size=KEYS) > 0.1)


def write_night(night):
    """The labels are all of history, newest first."""
    forecasts(night).write_csv("p.csv")
    history = [sales(earlier) for earlier in range(night, 0, -1)]
    pl.concat([sales(0).clear(), *history]).write_csv("l.csv")


def run_nights(count, flags=""):
    outputs = []
    for night in range(count):
        write_night(night)
        ocp(NIGHT + f" {flags}" * (night == 0))
        outputs.append(pl.read_parquet("o.parquet"))
    return outputs


def learnt(path="s.ocp"):
    return [(s.key, s.variant, s.labels_seen) for s in Stream.load(path)._engine.status()]


def piped(count, flags):
    lines = []
    for night in range(count):
        lines += [
            {"key": key, "id": day, "time": day, "label": label}
            for key, label, day in (sales(night).rows() if night else ())
        ]
        lines += [
            {"key": key, "id": day, "time": made, "h": f"{(day - made).days}d", "prediction": value}
            for key, made, day, value in forecasts(night).rows()
        ]
    output = ocp(f"pipe --variant h {flags}", b"\n".join(map(orjson.dumps, lines))).stdout
    events = [orjson.loads(line) for line in output.splitlines()]
    return [(e["sets"][0]["lower"], e["sets"][0]["upper"]) for e in events if "sets" in e]


@pytest.mark.parametrize(
    "flags",
    [
        "--method contextual --max-settled 5",
        "--method contextual --pending-ttl 36h",
        "--method driftocp --max-pending 125",
        "--method driftocp --label-window 3d --default-label 0",
        pytest.param("--method adaptive --alpha 0.5 --label-revisions 1d", marks=pytest.mark.slow),
    ],
)
def test_the_nights_give_the_sets_of_pipe(flags):
    bounds = pl.concat(run_nights(9, flags)).select("lower", "upper").rows()
    assert bounds == piped(9, flags)
    assert bounds[-1][0] is not None


@pytest.mark.parametrize("night", [5, 1])
def test_a_night_run_again_gives_the_same_output_and_learns_nothing(night):
    outputs, before = run_nights(6, "--method contextual --max-settled 5"), learnt()
    write_night(night)
    summary = summary_of(NIGHT)
    assert pl.read_parquet("o.parquet").equals(outputs[night])
    assert summary["labels"]["learnt"] == summary["predictions"]["issued"] == 0
    assert summary["labels"]["repeated"] == summary["labels"]["read"]
    write_night(5)
    ocp(NIGHT)
    assert learnt() == before


def test_a_night_too_old_for_its_output_changes_nothing(monkeypatch):
    monkeypatch.setattr(memory, "MOST_OUTPUTS", 2)
    run_nights(6, "--max-settled 5")
    files = {path: path.read_bytes() for path in map(Path, ("s.ocp", "o.parquet"))}
    forecasts(0).join(pl.concat(map(sales, (1, 2, 3))), ["sku", "day"], "semi").write_csv("p.csv")
    with pytest.raises(InputError, match="was predicted before"):
        ocp(NIGHT)
    assert {path: path.read_bytes() for path in files} == files


def test_a_corrected_prediction_is_warned_of():
    run_nights(1)
    forecasts(0).with_columns(pl.col("prediction").shift(1).fill_null(0)).write_csv("p.csv")
    assert "60 rows repeat an id with other values" in ocp(NIGHT).stderr


def test_the_summary_counts_the_night_and_puts_the_worst_keys_first():
    run_nights(7)
    write_night(7)
    labels = pl.read_csv("l.csv", try_parse_dates=True)
    far_off = (pl.col("sku") == "k7") & (pl.col("day") == START + timedelta(7))
    labels = labels.with_columns(label=pl.when(far_off).then(1e3).otherwise(10.0))
    pl.concat([labels, labels[-1].with_columns(sku=pl.lit("new"))]).write_csv("l.csv")
    Path("copy.ocp").write_bytes(Path("s.ocp").read_bytes())
    summary, tonight = summary_of(NIGHT), len(sales(7))
    assert {name: count for name, count in summary["labels"].items() if count} == {
        "read": len(labels) + 1,
        "learnt": tonight * HORIZONS,
        "repeated": len(labels) - tonight,
        "conflicting": len(labels) - tonight,
        "unmatched": 1,
    }
    assert summary["pending"] == sum(s.pending for s in Stream.load("s.ocp")._engine.status())
    # Longer horizons that still wait don't count as unlabelled.
    assert summary["labelled_share"] >= tonight / KEYS
    (level,) = summary["coverage"]
    assert level["keys"][0]["key"] == "k7" and level["keys"][1]["coverage"] == 1
    assert level["coverage"] == pytest.approx(np.mean([key["coverage"] for key in level["keys"]]))
    assert (
        "Worst keys  Tonight          So far\nk7" in ocp(NIGHT.replace("s.ocp", "copy.ocp")).stdout
    )


def test_labels_and_predictions_may_come_in_separate_calls():
    expected = run_nights(6, "--method contextual")[-1]
    for night in range(6):
        write_night(night)
        ocp(f"update t.ocp --labels l.csv {TABLE} --method contextual")
        ocp(f"update t.ocp --predictions p.csv --output o.parquet {TABLE}")
    assert pl.read_parquet("o.parquet").equals(expected)


def test_a_label_that_comes_first_waits_and_a_skipped_row_stays_in_the_output():
    Path("l.csv").write_text("id,label\n1,cat\n2,none\n")
    Path("p.csv").write_text("id,cat,dog\n1,0.9,0.1\n3,oops,0.5\n2,0.5,0.5\n")
    line = "update s.ocp --labels l.csv --predictions p.csv --output o.csv --probabilities cat,dog"
    summary = summary_of(f"{line} --score lac")
    assert (summary["labels"]["learnt"], summary["predictions"]["skipped"]) == (1, 1)
    first = pl.read_csv("o.csv")
    assert first["kind"].is_null().to_list() == [False, True, False]
    ocp(line)
    assert pl.read_csv("o.csv").equals(first)


def test_labels_of_tonights_own_rows_are_learnt_however_long_before_them_they_are_dated():
    past = pl.concat(map(forecasts, range(5)))
    labels = pl.concat(map(sales, range(1, 5)))
    past.write_csv("p.csv"), labels.write_csv("l.csv")
    assert summary_of(NIGHT)["labels"]["learnt"] == len(past.join(labels, ["sku", "day"]))
    assert summary_of(NIGHT)["labels"]["learnt"] == 0


@pytest.mark.parametrize("flags", [TABLE, "--key sku --time day"])
def test_it_goes_on_from_a_backtest_and_a_stream_goes_on_from_it(flags):
    past, labels = pl.concat(map(forecasts, range(6))), pl.concat(map(sales, range(1, 6)))
    if "target" not in flags:
        past = past.unique(["sku", "day"], keep="last", maintain_order=True).drop("made")
    past.write_csv("past.csv"), labels.write_csv("l.csv")
    ocp(f"backtest past.csv --labels l.csv {flags} --method contextual --save-state s.ocp")
    before = sum(count for *_, count in learnt())
    pl.concat([labels, sales(6)]).write_csv("l.csv")
    tonight = summary_of(f"update s.ocp --labels l.csv {flags}")["labels"]["learnt"]
    assert tonight == len(past.join(sales(6), ["sku", "day"]))
    assert sum(count for *_, count in learnt()) == before + tonight


def test_a_stream_in_between_keeps_the_record_of_the_nights():
    last = run_nights(5)[-1]
    Stream.load("s.ocp").save("s.ocp")
    ocp(NIGHT)
    assert pl.read_parquet("o.parquet").equals(last)


def test_later_nights_keep_the_settings_or_change_those_that_may_change():
    run_nights(4, "--method adaptive --alpha 0.2 --support 0: --shifts --max-held 7")
    for flag in ("--method split", "--alpha 0.1", "--side upper"):
        with pytest.raises(StateError, match="the stored state has"):
            ocp(f"{NIGHT} {flag}")
    write_night(4)
    ocp(f"{NIGHT} --alpha 0.2 --alpha 0.5")
    write_night(5)
    assert [level["alpha"] for level in summary_of(NIGHT)["coverage"]] == [0.2, 0.5]
    engine = Stream.load("s.ocp")._engine
    assert engine.settings.shifts and engine.settings.support[0] == 0
    assert engine.join.limits.max_held == 7


def test_each_stored_setting_of_the_method_has_a_flag_that_keeps_it():
    flags = {field.name for field in fields(MethodFlags)}
    assert {RENAMED_FLAGS.get(each.name, each.name) for each in fields(MethodSettings)} <= flags


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (pl.col("sku").str.to_uppercase(), "none of tonight's keys"),
        (pl.col("day") + timedelta(10), '"11d", "12d", "13d" are new'),
    ],
)
def test_names_that_the_state_lacks_are_warned_of(change, warning):
    run_nights(2)
    forecasts(2).with_columns(change).write_csv("p.csv")
    assert warning in ocp(NIGHT).stderr


def test_labels_that_are_spelt_otherwise_are_explained():
    run_nights(1)
    sales(1).with_columns(pl.col("sku").str.to_uppercase()).write_csv("l.csv")
    assert "no label found its prediction" in ocp(NIGHT).stderr


def test_an_empty_night_writes_the_columns():
    write_night(0)
    forecasts(0).clear().write_csv("p.csv")
    assert "has no rows" in ocp(NIGHT.replace("parquet", "csv")).stderr
    assert Path("o.csv").read_text() == "sku,made,day,prediction,lower,upper,kind,covered\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("update s.ocp --output o.csv", "--predictions FILE, which is not given"),
        ("update s.ocp --predictions p.csv --output p.csv", "a file of its own"),
        ("update s.ocp --predictions p.csv", "an id or a time"),
        (f"update s.ocp --predictions p.csv --output no/o.csv {TABLE}", "doesn't exist"),
        (f"update s.ocp --predictions p.csv --labels p.csv {TABLE}", '"label" not found'),
    ],
)
def test_a_wrong_call_leaves_no_state(line, cause):
    write_night(0)
    with pytest.raises(InputError, match=cause):
        ocp(line)
    assert not Path("s.ocp").exists()


def test_a_file_that_is_no_state_is_left_alone():
    write_night(0)
    Path("s.ocp").write_text("precious")
    with pytest.raises(StateError, match="no state file"):
        ocp(NIGHT)
    assert Path("s.ocp").read_text() == "precious"


# Dies just before it syncs the output or the state: the files are written, and not yet in place.
KILLED = """
import os, signal, sys
from ocp_stream.cli.main import main
left = [int(sys.argv.pop(1))]
def fsync(_):
    left[0] -= 1
    if not left[0]:
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
main()
"""


@pytest.mark.parametrize("at_file", [pytest.param("1", marks=pytest.mark.slow), "2"])
def test_a_kill_leaves_the_old_state_and_the_next_run_cleans_up(at_file):
    expected = run_nights(5)[-1]
    Path("s.ocp").unlink()
    run_nights(4), write_night(4)
    before = Path("s.ocp").read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED, at_file, *NIGHT.split()]).returncode == -9
    assert Path("s.ocp").read_bytes() == before and list(Path().glob(".s.ocp.*.part"))
    ocp(NIGHT)
    assert pl.read_parquet("o.parquet").equals(expected)
    assert not list(Path().glob(".s.ocp.*.part"))


def test_two_runs_at_once_take_turns():
    runs = []
    with locked(Path("s.ocp"), pytest.fail):
        for night in (0, 1):
            forecasts(night).write_csv(f"p{night}.csv")
            line = f"update s.ocp --predictions p{night}.csv {TABLE}".split()
            runs.append(subprocess.Popen([*COMMAND, *line], stderr=subprocess.PIPE))
        assert all(b"waiting for another" in run.stderr.readline() for run in runs)
    assert [run.communicate() and run.returncode for run in runs] == [0, 0]
    assert summary_of("update s.ocp")["pending"] == 2 * KEYS * HORIZONS
