"""Quantiles, paths and whole numbers as users meet them: in Python, and on the command line."""

from datetime import date, timedelta
from math import inf

import numpy as np
import orjson
import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from ocp_stream import InputError, Stream, probability_above, run_backtest
from ocp_stream.cli.main import cli
from ocp_stream.conformal.planning import quantiles
from ocp_stream.engine.counts import Counts
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import PathOutcome
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.monitoring.tally import Tally
from tests.engine.planning.traffic import forecast_table, forecasts, of_type

COLUMNS = {"key": "shop", "time": "made", "target_time": "day"}
FLAGS = "--key shop --time made --target-time day"
PLANNING = {"quantiles": [0.1, 0.5, 0.9], "path_length": 3, "whole_numbers": True}
BOUNDS = ["band_lower", "band_upper", "total_lower", "total_upper", "q0.1", "q0.5", "q0.9"]


def ocp(line, stdin=None, **env):
    return CliRunner(env=env).invoke(cli, line.split(), input=stdin, catch_exceptions=False)


def nights(table):
    for (today,), made in table.group_by("made", maintain_order=True):
        sold = table.filter(day=today - timedelta(1)).unique("shop", maintain_order=True)
        yield sold.select("shop", "day", "label"), made.drop("label")


def said(found):
    verdict = found.summary["verdicts"][0]
    return " ".join([verdict["headline"], *verdict["reasons"], *verdict["cautions"]])


@pytest.fixture(scope="module")
def backtest():
    return run_backtest(forecast_table(40), method="adaptive", **COLUMNS, **PLANNING)


def test_frames_give_the_columns_of_the_backtest(backtest):
    stream, issued, outcomes = Stream("adaptive", **PLANNING), [], []
    for sold, made in nights(forecast_table(40)):
        outcomes.append(stream.label_many(sold, key="shop", target_time="day"))
        peeked = stream.peek_many(made, **COLUMNS)
        issued.append(stream.predict_many(made, **COLUMNS))
        assert_frame_equal(peeked, issued[-1])
    expected = backtest.to_frame()
    assert issued[0].columns == expected.drop("label").columns
    assert_frame_equal(pl.concat(issued).select(BOUNDS), expected.select(BOUNDS))
    settled = pl.concat(outcomes[2:]).drop_nulls("total")
    in_time = expected.filter(pl.col("made") < date(2024, 2, 6))
    assert settled["total_covered"].sum() * 3 == in_time["total_covered"].sum()
    assert (settled["rank_lower"] < settled["rank_upper"]).all()
    path = stream.path("shop-2", time=date(2024, 2, 9))
    assert path.sets[0].total.upper == expected["total_upper"][-1]
    assert stream.path("shop-2", time="2024-01-05") is None


@pytest.mark.slow
def test_update_gives_the_columns_of_the_backtest(backtest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, first = forecast_table(40), "--method adaptive --quantiles 0.1,0.5,0.9 --path-length 3"
    night = f"update s.ocp --labels l.csv --predictions p.csv --output o.parquet {FLAGS}"
    for number, (sold, made) in enumerate(nights(table)):
        sold.write_csv("l.csv")
        made.write_csv("p.csv")
        done = ocp(night if number else f"{night} {first} --whole-numbers")
    assert "Paths:       3 issued, 3 settled, 12 open" in done.output
    assert "Of tonight's 3 paths at 90%, the band held" in done.output
    expected = backtest.to_frame().tail(9).select(BOUNDS)
    assert_frame_equal(pl.read_parquet("o.parquet").select(BOUNDS), expected)
    ocp(night)
    assert_frame_equal(pl.read_parquet("o.parquet").select(BOUNDS), expected)


def test_the_summary_follows_from_the_rows(backtest):
    rows, summary = backtest.to_frame(), backtest.summary
    judged = rows.drop_nulls(["label", "q0.9"])
    errors = (judged["label"] - judged["q0.9"]).to_numpy()
    level = summary["quantiles"][0]["levels"][2]
    assert level["pinball_loss"] == pytest.approx(np.maximum(0.9 * errors, -0.1 * errors).mean())
    assert (level["share_below"], level["share_at_or_below"]) == pytest.approx(
        ((errors < 0).mean(), (errors <= 0).mean())
    )
    total = pl.col("label").sum()
    paths = rows.drop_nulls(["total_upper", "total_covered"]).group_by("shop", "made")
    held = paths.agg(
        band_coverage=pl.col("label").is_between("band_lower", "band_upper").all(),
        total_coverage=total.is_between("total_lower", "total_upper").all(),
        separate_sets_coverage=pl.col("covered").all(),
        summed_bounds_coverage=total.is_between(pl.sum("lower"), pl.sum("upper")),
    ).drop("shop", "made")
    expected = held.mean().row(0, named=True) | {
        "issued": 120,
        "settled": 111,
        "bounded": len(held),
    }
    assert {name: summary["paths"][0][name] for name in expected} == pytest.approx(expected)
    assert "--path-length 3" in repr(backtest) and "--quantiles 0.1,0.5,0.9" in repr(backtest)


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_probability_above_of_a_frame_is_that_of_each_row(library):
    random, levels = np.random.default_rng(0), (0.1, 0.4, 0.6, 0.9)
    values = np.sort(random.integers(0, 5, (200, 4)).astype(float))
    values[:50, 0], values[30:70, 3], values[40:45] = -inf, inf, (-inf, -inf, inf, inf)
    stock = random.integers(-2, 12, 200) / 2
    cells = np.where(np.isinf(values), np.nan, values)
    columns = {f"q{level}": cells[:, at] for at, level in enumerate(levels)} | {"stock": stock}
    frame = pytest.importorskip(library).DataFrame(columns)
    expected = list(map(quantiles.probability_above, [levels] * 200, values.tolist(), stock))
    np.testing.assert_allclose(probability_above(frame, "stock").to_numpy(), expected)
    assert type(probability_above(frame, 2.0)) is type(frame["stock"])


def test_probability_above_says_what_it_lacks():
    frame = pl.DataFrame({"q0.5_adaptive": [1.0], "q0.5_contextual": [2.0]})
    assert probability_above(frame, 0, method="adaptive").to_list() == [0.5]
    for arguments, method, cause in [
        ((frame, 0), None, "quantiles of adaptive, contextual; choose one"),
        ((frame, 0), "split", "no quantiles of split"),
        ((frame, "stock"), "adaptive", 'no column "stock"'),
        ((frame, [1, 2]), "adaptive", "one for each row"),
        ((frame.drop(frame.columns), 0), None, "no columns such as q0.5"),
    ]:
        with pytest.raises(InputError, match=cause):
            probability_above(*arguments, method=method)


def test_the_verdict_offers_paths_and_names_a_wrong_length():
    table = forecast_table(40)
    assert "--path-length 3 gives a band" in said(run_backtest(table, method="split", **COLUMNS))
    unkeyed = table.with_columns(horizon=(pl.col("day") - pl.col("made")).dt.total_days())
    found = run_backtest(unkeyed, method="split", time="made", variant="horizon", delay="3d")
    assert "--path-length" not in said(found)
    wrong = said(run_backtest(table, method="split", path_length=4, **COLUMNS))
    assert "Most keys have 3 of them at one time, but --path-length is 4" in wrong
    assert "need a time and a variant" in said(run_backtest(table, method="split", path_length=4))


def test_the_verdict_knows_counts_that_are_mostly_zero():
    labels = np.random.default_rng(0).poisson(0.05, 600)
    data = {"prediction": np.linspace(0.09, 0.01, 600)[::-1], "label": labels}
    text = said(run_backtest(data, method="driftocp"))
    assert "of the labels are 0, and driftocp covered" in text and "--side upper" in text
    assert "some sets hold no whole number" in text
    assert "no whole number" not in said(run_backtest(data, method="driftocp", whole_numbers=True))


def test_pipe_takes_the_variables_and_says_when_nothing_makes_a_path():
    lines = b"".join(orjson.dumps({"id": n, "prediction": 1.0}) + b"\n" for n in range(3))
    variables = {"OCP_QUANTILES": "0.5,0.9", "OCP_PATH_LENGTH": "2", "OCP_WHOLE_NUMBERS": "true"}
    done = ocp("pipe --method adaptive", lines, **variables)
    assert [q["level"] for q in orjson.loads(done.stdout.split()[0])["quantiles"]] == [0.5, 0.9]
    assert "warning: 3 of 3 predictions fit no path" in done.stderr


@pytest.mark.parametrize("written", ["[0.9, 0.5]", '"0.5,0.9"'])
def test_levels_are_a_key_of_the_settings_file(tmp_path, written):
    (file := tmp_path / "ocp.toml").write_text(f'method = "adaptive"\nquantiles = {written}\n')
    done = ocp(f"pipe --config {file}", b'{"id": 1, "prediction": 1}\n')
    assert [q["level"] for q in orjson.loads(done.stdout)["quantiles"]] == [0.5, 0.9]


def test_a_stream_warns_when_its_paths_are_never_whole():
    with pytest.warns(UserWarning, match="None of 9 predictions has completed a path"):
        Stream(path_length=4).predict_many(forecast_table(1).drop("label"), **COLUMNS)


@pytest.mark.parametrize(
    "given", [{"path_length": 2.5}, {"path_length": True}, {"whole_numbers": 1}, {"quantiles": 5}]
)
def test_a_wrong_keyword_is_named(given):
    with pytest.raises(InputError, match=next(iter(given))[:4]):
        Stream("adaptive", **given)


def test_the_metrics_count_paths():
    engine, tally = Engine(MethodSettings(path_length=3)), Tally(["0.1"], frozenset())
    tally.count(events := engine.process(forecasts(60)))
    tally.count_drops(Counts(), Counts(expired_paths=2, outside_paths=5), None)
    missed = sum(not each.results[0].band_covered for each in of_type(PathOutcome, events))
    assert tally.counts["ocp_path_outcomes_total", "0.1", "band", "false"] == missed > 0
    assert tally.counts["ocp_path_outcomes_total", "0.1", "band", "true"] == 171 - missed
    assert tally.counts["ocp_expired_paths_total",] == 2
