"""Every route gives the same cautions for the same labels."""

import random
import re
import warnings

import numpy as np
import orjson
import polars as pl
import pytest

from ocp_stream import Stream, run_backtest
from ocp_stream.arguments import method_settings
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.advice.sample import MOST_LABELS, MOST_ROWS
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import EARLIEST_TIME, LATEST_TIME, Features, Label
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from tests.cli.shell import ocp
from tests.engine.advice import faults
from tests.engine.advice.faults import FAULTS, FAULTS_OF_SETS, HEALTHY, Case, flags, messages

CASES = FAULTS | FAULTS_OF_SETS | HEALTHY


def backtest(case, **more):
    columns = {"probabilities": "1=p"} if "p" in case.table.columns else {}
    timed = {"time": "time", "label_time": "label_time", "method": "rolling"}
    return run_backtest(case.table, **timed | columns | case.settings | more)


def by_verdict(case):
    found = backtest(case)
    cautions = next(iter(found._results.label_cautions.values()))
    said = " ".join(found.summary["verdicts"][0]["cautions"])
    assert all(caution.text[1:] in said for caution in cautions)
    return [caution.text for caution in cautions]


def follow(engine, sent, batch=100, advisor=None):
    advisor, found = advisor or Advisor(engine), []
    for start in range(0, len(sent), batch):
        part = sent[start : start + batch]
        found += advisor.read(part, engine.process(part))
    return found + advisor.finish()


def by_advisor(case):
    given = {"score": "absolute", "alpha": 0.1, "support": None} | case.settings
    settings = method_settings("rolling", None, *given.values(), "both", None)
    sent, _ = Parser(settings).lines(list(map(orjson.dumps, messages(case.table))), 1)
    return [caution.text for caution in follow(Engine(settings), sent)]


@pytest.mark.parametrize("route", [by_verdict, by_advisor])
@pytest.mark.parametrize("name", CASES)
def test_a_fault_gets_its_one_caution_and_healthy_labels_get_none(name, route):
    found, says = route(CASES[name]), CASES[name].says
    if (name, route) == ("slow class", by_advisor):
        # Until the slow class reports, it can't be told from one that never does.
        assert 'labels are "1"' in found.pop(0)
    assert len(found) == bool(says), found
    assert not says or re.search(says, found[0]), found


def test_predictions_and_labels_outside_the_support_also_count_the_empty_sets():
    case = Case(faults.N, {"support": (0, 1)})
    for outside, empty in (by_verdict(case), by_advisor(case)):
        assert "labels lie outside --support=0:1" in outside
        assert re.match(r"[\d,]+ of [\d,]+ sets were empty; .*--support", empty)


def test_pipe_warns_on_stderr():
    case = FAULTS["renewals"]
    lines = b"\n".join(map(orjson.dumps, messages(case.table)))
    said = ocp("pipe", *flags(case.settings), "--max-pending", 50, stdin=lines).stderr.decode()
    assert re.search(f"^warning: {case.says}", said, re.MULTILINE)
    assert re.search(r"warning: \d+ of [\d,]+ predictions were evicted.*--default-label", said)


def test_a_stream_warns_once_and_names_keywords():
    stream = Stream(score="lac")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for message in messages(FAULTS["renewals"].table):
            (stream.label if "label" in message else stream.predict)(**message)
    (warning,) = caught
    assert "give default_label=0 with label_window=DURATION" in str(warning.message)


@pytest.mark.parametrize("name", ["reviewed", "cents", "renewals"])
def test_labels_are_judged_against_predictions_from_before_a_restart(name):
    case = FAULTS[name]
    settings = MethodSettings("rolling", score=case.settings.get("score", "absolute"))
    ordered = sorted(messages(case.table), key=lambda message: "label" in message)
    sent, _ = Parser(settings).lines(list(map(orjson.dumps, ordered)), 1)
    engine = Engine(settings)
    engine.process(sent[: len(case.table)])
    (caution,) = follow(engine, sent[len(case.table) :])
    assert re.search(case.says.removesuffix(".0"), caution.text)


def test_a_long_delay_is_spanned_in_bounded_memory():
    """Labels come 30,000 predictions later, for the larger predictions only."""
    values, sent = np.random.default_rng(0).uniform(20, 80, 60_000).tolist(), []
    for id, value in enumerate(values):
        sent.append(Features("k", id, float(id), value))
        if id >= 30_000 and (earlier := values[id - 30_000]) > 50:
            sent.append(Label("k", id - 30_000, float(id), earlier + 1))
    advisor = Advisor(engine := Engine(MethodSettings("split")))
    assert [each.check for each in follow(engine, sent, 1000, advisor)] == ["selective_labels"]
    assert advisor.labelled_share == pytest.approx(0.5, abs=0.07)
    assert len(advisor._sample.rows) <= MOST_ROWS and len(advisor._sample.labels) == MOST_LABELS


def test_a_caution_is_no_longer_active_once_its_fault_is_mended():
    advisor = Advisor(engine := Engine(MethodSettings("split", support=(0, 100))))

    def play(ids, label):
        sent = [
            m for id in ids for m in (Features("k", id, None, 5.0), Label("k", id, None, label))
        ]
        follow(engine, sent, advisor=advisor)
        return [caution.check for caution in advisor.active]

    assert play(range(10), -1.0) == ["outside_support"]
    assert play(range(10, 1100), 6.0) == []


def test_labels_meet_sampled_predictions_by_id_alone_and_in_each_variant():
    sent = []
    for id in range(300):
        sent += [Features(f"k{id % 3}", id, None, 5.0 + id, variant=v) for v in "ab"]
        sent.append(Label("default", str(id), None, 500.0 + 100 * id))
    engine = Engine(MethodSettings("split"), JoinSettings(join_by="id"))
    assert [caution.check for caution in follow(engine, sent)] == ["scale"]


def test_the_last_rows_of_each_key_may_wait_in_a_table_without_times():
    step = pl.col("id") % 25
    table = faults.N.select(key=pl.col("id") // 25, prediction=step + 50, label=step + 51)
    found = run_backtest(faults.only(table, pl.col("prediction") < 70), key="key", method="rolling")
    assert found._results.label_cautions == {0.1: []}


def test_coverage_that_rests_on_few_predictions_says_so():
    def reasons(name):
        return " ".join(backtest(HEALTHY[name]).summary["verdicts"][0]["reasons"])

    assert re.search(r"rests on 3\d\.\d% of the 1,500 predictions", reasons("a random third"))
    assert "rests on" not in reasons("numbers")


@pytest.mark.parametrize("name", ["other names", "narrow support"])
def test_no_other_alpha_or_method_is_advised_for_labels_that_no_set_can_cover(name):
    table = FAULTS[name].table
    case = FAULTS[name]._replace(table=pl.concat([table] * 4).drop("time", "label_time"))
    (said,) = backtest(case, method="split", time=None, label_time=None).summary["verdicts"]
    assert "did not hold" in said["headline"]
    assert not re.search("--alpha|What to try", " ".join(said["cautions"]))


def test_a_stream_judges_its_last_labels_when_it_finishes():
    stream = Stream(support=(0, None))
    for id in range(5):
        stream.predict(id, 3.0)
        stream.label(id, -1)
    with pytest.warns(UserWarning, match="5 of 5 labels lie outside"):
        stream.finish()


def untimed(table, **settings):
    return run_backtest(table.select("p", "label"), method="adaptive", delay=0, **settings).summary


def test_a_table_without_times_is_told_to_give_the_default_alone_and_that_mends_it():
    truth, given = faults.classes(600), {"score": "lac", "probabilities": "p"}
    table = faults.only(truth, faults.label == "1")
    (said,) = untimed(table, **given)["verdicts"]
    assert "give --default-label 0, and" in said["cautions"][0] and "one class" in said["headline"]
    assert untimed(table, **given, default_label=0)["results"] == untimed(truth, **given)["results"]


def test_the_label_none_is_a_class_unless_it_is_said_to_be_no_label():
    table = faults.classes(600).with_columns(faults.label.replace({"1": "fraud", "0": "none"}))
    given = {"score": "lac", "probabilities": "fraud=p"}
    assert untimed(table, **given)["results"][0]["labelled"] == 600
    assert "one class" in untimed(table, **given, no_label="none")["verdicts"][0]["headline"]


def test_a_threshold_for_each_class_does_not_hide_that_only_reviewed_rows_have_labels():
    table = faults.only(faults.classes(3000, 0.1), faults.p > 0.3)
    (said,) = untimed(table, score="lac:by_class=true", probabilities="1=p")["verdicts"]
    assert re.match("Labelled and unlabelled .* differ.* labelled ones alone", said["cautions"][0])


@pytest.mark.parametrize(("prefix", "expected"), [("c", []), ("class ", ["unknown_classes"])])
def test_a_top_five_of_many_classes_is_no_fault_unless_the_names_differ(prefix, expected):
    rng, sent = np.random.default_rng(0), []
    for id in range(400):
        *top, other = rng.choice(5000, 6, replace=False).tolist()
        chances = dict(zip((f"c{n}" for n in top), [0.9, 0.04, 0.03, 0.02, 0.01], strict=True))
        truth = other if id % 20 == 0 else top[0]
        sent += Features("k", id, probabilities=chances), Label("k", id, None, f"{prefix}{truth}")
    found = follow(Engine(MethodSettings("rolling", score="lac")), sent)
    assert [caution.check for caution in found] == expected


@pytest.mark.parametrize("score", ["absolute", "quantile", "given", "lac"])
def test_extreme_values_and_times_never_stop_the_checks(score):
    rng = random.Random(0)
    values, ids = [0.0, 1.0, -1e50, 1e50, 5e-324, -9999.0], [7, "7", "-", "-0", "٣", "²", "1|2:"]
    for _ in range(15):
        numbers, times = (
            rng.sample(values, 2),
            rng.sample([None, EARLIEST_TIME, 0.0, LATEST_TIME], 2),
        )
        wait = rng.choice([{}, {"key_ttl": 1.0}, {"label_window": 9.0, "default_label": "0"}])
        sent = []
        for id in [*ids, *range(10, 90)]:
            key, number = rng.choice("abcd"), rng.choice(numbers)
            given = {
                "absolute": {"prediction": number},
                "quantile": {"lower": number, "upper": 1.0},
                "lac": {"probabilities": {"0": 1.0, rng.choice("12"): 0.0}},
            }.get(score, {})
            told = rng.choice("0x") if score == "lac" else rng.choice(numbers)
            sent.append(Features(key, id, rng.choice(times), **given))
            sent += [Label(key, id, rng.choice(times), told)] * (rng.random() < 0.6)
        with warnings.catch_warnings(action="error"):
            found = follow(Engine(MethodSettings(score=score), JoinSettings(**wait)), sent)
        assert not any(re.search(r"\b(nan|inf)\b", caution.text) for caution in found)
