import shlex

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.classes import made
from ocp_stream import run_backtest
from ocp_stream.backtest.measures.class_ranking import ClassMisses, _chance_of_misses
from ocp_stream.backtest.report.classes import decisions
from ocp_stream.backtest.verdict.statement import verdict


def backtest(chances, labels, names="01", **options):
    table = {f"p_{name}": column for name, column in zip(names, chances.T, strict=True)}
    table |= {"label": [names[label] for label in labels], "key": options.pop("keys", 0 * labels)}
    return run_backtest(
        table, probabilities="p_*", key="key", delay=0, workers=1, **{"score": "lac"} | options
    )


def said(found):
    return verdict(found._results, found._results.rankings[0])


def standings(found):
    return {entry["method"]: entry for entry in found.summary["ranking"][0]["standings"]}


@pytest.fixture(scope="module")
def frauds():
    rows = made.frauds(40, 100)
    names, asked = ("fine", "<fraud>"), {"<fraud>": 0.02}
    return rows, backtest(rows.probabilities, rows.label, names, keys=rows.key, class_alpha=asked)


def test_aps_leaves_out_the_classes_of_probability_zero():
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.ones(5), 800)
    certain = rng.random(800) < 0.75
    chances[certain] = np.eye(5)[rng.integers(5, size=certain.sum())]
    labels = np.array([rng.choice(5, p=row) for row in chances])
    methods = ["adaptive", "contextual", "driftocp"]
    for entry in backtest(chances, labels, "abcde", score="aps", method=methods).summary["results"]:
        # The first ten sets may hold every class, since too few labels have come.
        assert entry["mean_width"] <= (chances > 0).sum(axis=1).mean() + 4 * 10 / 800
        assert entry["coverage"] > 0.9


@pytest.fixture(scope="module")
def weak_model():
    """It is sure and wrong so often that, at first, only both classes reach 90%."""
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=1500)
    wrong = rng.random(1500) < np.repeat([0.3, 0.05], [500, 1000])
    chance = np.where(labels ^ wrong, 0.93, 0.07)
    return np.column_stack([np.where(chance > 0.5, 0.07, 0.93), chance]), labels


def test_the_smallest_sets_that_hold_the_level_win_and_sets_of_every_class_never(weak_model):
    found = backtest(*weak_model)
    ranked = standings(found)
    assert (ranked["split"]["score"], ranked["split"]["fault"]) == (2, "every_class")
    sound = {name: entry["score"] for name, entry in ranked.items() if not entry["fault"]}
    assert "contextual" in sound and found.winner == min(sound, key=sound.get)
    assert "split put every class into 100.0% of its sets" in " ".join(said(found).reasons)


def test_a_method_with_every_class_in_its_sets_does_not_win_alone_either(weak_model):
    alone = said(backtest(*weak_model, method="split"))
    assert (alone.headline, alone.command) == ("split gave no useful sets at 90%", None)


def test_a_method_that_misses_one_class_cannot_win_where_that_class_was_asked_for():
    rows = made.frauds(1, 4000)
    # The frauds of the second half look like the other rows, which a fixed threshold never learns.
    hidden = (rows.label == 1) & (rows.time > 2000)
    chances = np.where(hidden[:, None], [0.97, 0.03], rows.probabilities)
    methods = ["split:size=50", "contextual"]
    found = backtest(chances, rows.label, method=methods, class_alpha={1: 0.1}, alpha=0.2)
    fixed, own = (standings(found)[name] for name in methods)
    assert fixed["coverage"] > 0.75 and fixed["score"] < own["score"]
    assert [short["name"] for short in fixed["short_classes"]] == ["1"]
    assert found.winner == "contextual"


def test_a_class_that_may_be_missed_more_often_is_no_shortfall():
    rows = made.frauds(4, 500)
    options = {"keys": rows.key, "method": "contextual", "class_alpha": {0: 0.4}}
    found = backtest(rows.probabilities, rows.label, **options)
    assert found.summary["results"][0]["coverage"] < 0.7
    assert (said(found).headline, said(found).cautions) == (
        'contextual held the 90% (60% for "0") level',
        [],
    )


def test_the_verdict_counts_the_missed_frauds_and_the_rows_that_need_no_review(frauds):
    rows, found = frauds
    column = next(c for c in found.to_frame() if "contextual" in c.name and "classes" in c.name)
    sets, is_fraud = column.to_list(), rows.label == 1
    missed = sum("<fraud>" not in each for each, fraud in zip(sets, is_fraud, strict=True) if fraud)
    single = np.mean([len(each) == 1 for each in sets])
    words, text = said(found), " ".join(said(found).reasons)
    assert words.headline == 'contextual did best at 90% (98% for "<fraud>")'
    assert f'It missed {missed} of {is_fraud.sum()} labels of "<fraud>"' in text
    assert f"{single:.1%} of rows got a single class" in text
    assert f"of {sets.count(['<fraud>'])} rows" in text
    assert standings(found)["contextual"]["single_share"] == pytest.approx(single)
    assert "--class-alpha <fraud>=0.02" in " ".join(shlex.split(words.command))


def test_the_report_shows_what_each_class_got_and_keeps_names_as_text(frauds):
    rows, found = frauds
    card = decisions(found._results)
    assert f"<td>&lt;fraud&gt;</td><td>{(rows.label == 1).sum()}</td>" in card
    assert "<fraud>" not in card + found._repr_html_()


def test_a_class_that_was_asked_for_and_never_came_is_told():
    rows = made.ten_classes(1, 300)
    keep = rows.label != 3
    found = backtest(
        rows.probabilities[keep], rows.label[keep], "0123456789", class_alpha={3: 0.02}
    )
    assert 'No label was "3", so every set had to hold that class.' in said(found).cautions


@pytest.mark.parametrize(("labels", "missed"), [(5, 1), (5, 5), (300, 14), (100_000, 2300)])
def test_the_chance_of_a_class_s_misses_is_the_binomial_tail(labels, missed):
    found = _chance_of_misses(ClassMisses("a", 0.02, labels, missed))
    assert found == pytest.approx(binom.sf(missed - 1, labels, 0.022), rel=1e-6)
