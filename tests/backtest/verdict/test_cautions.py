"""Backtests that an average would flatter, from the command line to the words printed."""

import re

import numpy as np
import orjson
import polars as pl
import pytest
from click.testing import CliRunner

from ocp_stream.cli.main import cli
from tests.backtest.made import forecasts, short_keys

FORECASTS = "--key unique_id --time cutoff --label y --prediction Naive"


@pytest.fixture
def run(tmp_path):
    """Gives the text and the summary."""

    def run_on(data, flags):
        pl.DataFrame(data).write_csv(tmp_path / "past.csv")
        command = ["backtest", str(tmp_path / "past.csv"), *flags.split()]
        text, summary = (
            CliRunner().invoke(cli, command + more, catch_exceptions=False).stdout
            for more in ([], ["--json"])
        )
        return text, orjson.loads(summary)

    return run_on


def coverages(summary, by, method):
    own = [each for each in summary["groups"] if (each["by"], each["method"]) == (by, method)]
    return {each["group"]: each["coverage"] for each in own}


def imbalanced(rows=3000):
    random = np.random.default_rng(0)
    chance = random.beta(1, 25, rows)
    label = np.where(random.random(rows) < chance, "fraud", "ok")
    return {"p_ok": 1 - chance, "p_fraud": chance, "label": label}


def test_without_a_delay_the_verdict_and_the_summary_warn_and_point_to_the_target_time(run):
    text, summary = run(forecasts(), f"{FORECASTS} --method adaptive --method split")
    assert re.search(r"adaptive did best at 90%.*, but it may have learnt from the future", text)
    assert "labels were taken to arrive at once" in text
    assert '"ds" looks like a target time' in text
    arrival = summary["label_arrival"]
    assert not arrival["given"] and "at once" in arrival["text"] and '"ds"' in arrival["advice"]


@pytest.mark.parametrize(("delay", "said"), [("0", "at once"), ("2d", '2d after "cutoff"')])
def test_a_given_delay_is_stated_without_a_warning(run, delay, said):
    text, summary = run(forecasts(horizons=1), f"{FORECASTS} --method split --delay {delay}")
    assert f"Labels were taken to arrive {said}." in text and "No delay" not in text
    assert summary["label_arrival"]["given"]


def test_horizons_that_are_calibrated_as_one_are_shown_to_be_covered_unequally(run):
    text, summary = run(forecasts(cutoffs=300), f"{FORECASTS} --method split --label-time ds")
    covered = coverages(summary, "delay", "split")
    assert covered["1 day"] > 0.98 and covered["7 days"] < 0.82
    assert "but it fell short on labels that came after 7 days" in text
    assert "--target-time" in text


def test_with_a_target_time_each_horizon_holds_the_level_and_is_shown_so(run):
    table = forecasts(series=5, cutoffs=500)
    text, summary = run(table, f"{FORECASTS} --method split --target-time ds")
    covered = coverages(summary, "variant", "split")
    assert list(covered.values()) == pytest.approx([0.9] * 7, abs=0.025)
    for horizon, coverage in covered.items():
        assert re.search(rf"\n{horizon} +2,500 +{coverage:.1%}", text)
    assert "split held the 90% level.\n" in text


def test_a_join_that_half_fails_qualifies_the_headline(run, tmp_path):
    ids, label = [*range(200)] * 2, np.random.default_rng(0).normal(size=400)
    labels = {"key": np.repeat(["ny", "LA"], 200), "id": ids, "label": label}
    pl.DataFrame(labels).write_csv(tmp_path / "labels.csv")
    data = {"key": np.repeat(["NY", "LA"], 200), "id": ids, "prediction": 0 * label}
    text, _ = run(data, f"--key key --labels {tmp_path}/labels.csv --delay 0 --method split")
    assert "level, but many labels found no prediction" in text and "differ in case" in text
    assert "most are of keys that never got a label." in text and "--warm-start" not in text


def test_two_prediction_columns_are_both_compared_and_named(run):
    flags = f"{FORECASTS} --method split --label-time ds"
    text, both = run(forecasts(), f"{flags} --prediction Average")
    alone = [
        run(forecasts(), flags.replace("Naive", name))[1]["results"][0] | {"prediction": name}
        for name in ("Naive", "Average")
    ]
    assert both["results"] == alone
    assert "split on Naive did best" in text and "\nsplit on Average " in text


def test_a_rare_class_that_is_missed_is_shown_and_the_cure_works(run):
    flags = "--probabilities p_* --method split --score lac"
    text, summary = run(imbalanced(), flags)
    assert summary["results"][0]["coverage"] > 0.88
    assert coverages(summary, "class", "split")["fraud"] < 0.1
    assert re.search(r"\nfraud +\d+ +\d\.\d%", text)
    assert 'but it fell short on labels of class "fraud"' in text
    cure = re.search(r"Try --score (\S+),", text)[1]
    text, summary = run(imbalanced(), flags.replace("lac", cure))
    assert coverages(summary, "class", "split")["fraud"] > 0.83
    assert "fell short" not in text


def test_labels_that_match_no_class_are_named(run):
    data = imbalanced(300)
    data["label"] = np.where(np.arange(300) % 5 == 0, "maybe", data["label"])
    text, _ = run(data, "--probabilities p_* --method split --score lac")
    assert "did not hold the 90% level" in text and "by_class" not in text
    assert re.search(r'60 of 300 labels match no class.*"maybe".*"fraud", "ok"', text)


def test_on_short_keys_the_verdict_leads_with_the_bounded_sets_and_names_contextual(run):
    text, summary = run(short_keys(300), "--key key --time time --method split --method driftocp")
    split = next(s for s in summary["ranking"][0]["standings"] if s["method"] == "split")
    assert summary["results"][0]["coverage"] > 0.97
    assert (split["bounded"], split["coverage"]) == (900, pytest.approx(0.91, abs=0.025))
    assert f"{summary['results'][0]['coverage']:.1%}" not in text
    assert text.count("too young for driftocp") == 1 and "--method contextual" in text

    text, _ = run(short_keys(300), "--key key --time time --method split")
    assert "split held the 90% level, but 75.0% of its sets were unbounded" in text
    assert f"split's bounded sets covered {split['coverage']:.1%} of 900 labels" in text


def test_on_short_keys_the_default_comparison_finds_contextual(run):
    text, summary = run(short_keys(300), "--key key --time time")
    assert summary["ranking"][0]["winner"] == "contextual"
    assert "ocp-stream run --method contextual" in text


def test_one_width_for_cottages_and_mansions_is_shown_to_fail_the_mansions(run):
    random = np.random.default_rng(0)
    price = np.exp(random.normal(13, 0.6, 4000))
    data = {"prediction": price, "label": price * random.normal(1, 0.1, 4000)}
    text, summary = run(data, "--method rolling")
    assert list(coverages(summary, "size", "rolling").values())[-1] < 0.7
    assert re.search(r"but it fell short on labels whose prediction was over [\d,]+", text)
    assert "Try --method contextual" in text


def test_a_small_key_that_fails_is_not_drowned_by_a_busy_one(run):
    noise = np.random.default_rng(0).normal(size=20_200)
    key = np.repeat(["busy", "rare"], [20_000, 200])
    label = noise * np.concatenate([np.ones(20_000), 1.03 ** np.arange(200)])
    text, _ = run(
        {"key": key, "prediction": 0 * label, "label": label}, "--key key --method rolling"
    )
    assert "rolling held the 90% level" in text
    assert '1 of 2 keys fell clearly short with rolling; the clearest is "rare"' in text


def test_when_no_method_holds_the_verdict_says_when_they_failed_and_what_to_try(run):
    day = np.datetime64("2020-01-01") + np.arange(1200)
    spell = (day >= np.datetime64("2022-03-11")) & (day < np.datetime64("2022-06-19"))
    label = np.random.default_rng(0).normal(size=1200) * np.where(spell, 30, 1)
    data = {"time": day, "prediction": 0 * label, "label": label}
    text, _ = run(data, "--time time --delay 30d --method split --method rolling")
    assert "No method held the 90% level" in text and "ocp-stream run" not in text
    assert re.search(r"periods, most from 2022-03-\d\d to 2022-06-\d\d", text)
    assert "typically after 30 more predictions" in text
    assert "What to try: --method adaptive; --method contextual; --alpha 0.0" in text


def test_a_winner_that_failed_for_a_season_says_when(run):
    day = np.datetime64("2020-01-01") + np.arange(1200)
    label = np.random.default_rng(0).uniform(size=1200) * np.where(np.arange(1200) < 500, 1, 0.5)
    label[800:850] = 5
    text, _ = run(
        {"time": day, "prediction": 0 * label, "label": label}, "--time time --method split"
    )
    assert re.search(r"split held the level on average, but covered 5\d\.\d% from 2022-03", text)


def test_an_upper_quantile_alone_gives_a_bound_that_is_not_counted_as_unbounded(run):
    random = np.random.default_rng(0)
    guess = random.normal(50, 5, 2000)
    data = {"prediction": guess, "p90": guess + 5, "label": guess + random.normal(0, 8, 2000)}
    text, summary = run(data, "--score quantile --upper p90 --side upper --method split")
    (found,) = summary["results"]
    assert found["median_width"] == pytest.approx(8 * 1.2816, abs=1)
    assert found["unbounded_share"] < 0.01
    assert "Pinball" in text and "--side upper" in text
