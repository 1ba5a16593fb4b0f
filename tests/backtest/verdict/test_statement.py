import io
import math

import numpy as np
import pytest
from rich.console import Console

from ocp_stream.backtest import wording
from ocp_stream.backtest.outputs.terminal import print_results
from ocp_stream.backtest.verdict.statement import verdict
from tests.backtest.made import results_of, trace

LABELS = np.tile([0.5] * 9 + [1.5], 100)


def said(*traces):
    results = results_of(*traces)
    return verdict(results, results.rankings[0])


def test_the_verdict_names_the_winner_and_what_was_wrong_with_each_other_method():
    halves = {"narrow": 0.1, "wide": 1.8, "fit": 1, "twin": 1, "vast": 15, "shy": math.inf}
    found = said(*(trace(name, LABELS, half) for name, half in halves.items()))
    assert found.headline == "fit did best at 90%, within chance of twin"
    assert found.reasons == [
        "fit covered 90.0% of 1,000 labels, with a mean width of 2.00.",
        "twin did about as well (ranking score 3.00 against 3.00); "
        "it was behind in 0 of 12 periods, a gap within chance.",
        "wide scored 20% worse; vast scored 10.0 times worse; narrow missed the level, at 0.0%; "
        "shy left 100.0% of sets unbounded.",
    ]
    assert found.command == "ocp-stream run --method fit --alpha 0.1"


def test_a_score_that_unbounded_sets_have_raised_says_so():
    late = trace("late", LABELS, np.where(np.arange(1000) < 50, math.inf, 1))
    assert said(late, trace("fit", LABELS, 1)).reasons[1] == (
        "late scored 5% worse (ranking score 3.15 against 3.00), with the charge for its unbounded "
        "sets; it was behind in 1 of 12 periods, a gap within chance."
    )


def test_a_small_lead_in_every_period_is_not_called_a_tie():
    found = said(trace("fit", LABELS, 1.5), trace("near", LABELS, 1.502))
    assert found.headline == "fit did best at 90%"
    assert found.reasons[1] == (
        "near scored 0.1% worse (ranking score 3.004 against 3); "
        "it was behind in 12 of 12 periods, a gap beyond chance."
    )


def test_the_score_that_decided_is_in_the_table_and_a_rival_score_is_explained():
    wider = np.where(np.arange(1000) < 50, math.inf, 1.5)
    results = results_of(trace("fit", LABELS, 1.52), trace("late", LABELS, wider))
    text = io.StringIO()
    print_results(results, Console(file=text, color_system=None))
    rows = {line.split()[0]: line.split() for line in text.getvalue().splitlines()[5:7]}
    assert (rows["fit"][1], rows["late"][1]) == ("3.04", "3.15")
    assert (rows["fit"][5], rows["late"][5]) == ("3.04", "3.00")
    assert "the plain score, which favours late, leaves out unbounded sets" in text.getvalue()


def test_without_a_winner_the_next_step_follows_the_headline():
    found = said(trace("a", np.tile([0.5] * 8 + [1.5] * 2, 100), 1), trace("b", LABELS, 0.1))
    assert found.headline == "No method held the 90% level; a came closest"
    (first_tone, first), (_, second), *rest = found.lines()
    assert first_tone == "warning" and first.endswith("--alpha 0.05, which may deliver about 90%.")
    assert second.startswith("a covered 80.0%") and rest[-1][0] == "detail"


def test_a_method_that_missed_the_level_is_never_recommended():
    found = said(trace("narrow", LABELS, 0.1))
    assert (found.headline, found.command) == ("narrow did not hold the 90% level", None)


def test_a_winner_below_the_level_says_why_it_still_held():
    found = said(trace("fit", np.where(np.arange(1000) % 25 < 3, 1.5, 0.5), 1))
    assert found.headline == "fit held the 90% level" and "covered 88.0%" in found.reasons[0]
    assert found.reasons[1] == "On so many labels, 87.1% or more counts as holding the level."


def test_a_verdict_on_few_labels_says_so():
    assert "only 30 labels" in said(trace("fit", LABELS[:30], 1)).reasons[-1]


@pytest.mark.parametrize(
    ("labels", "cause"), [([np.nan], "No prediction got a label"), ([1], "needs more labels")]
)
def test_with_nothing_to_judge_the_cause_is_given(labels, cause):
    assert cause in said(trace("a", labels, math.inf)).reasons[0]


def test_figures_keep_the_digits_that_matter():
    assert [wording.level(a) for a in (0.1, 0.025, 1e-7)] == ["90%", "97.5%", "99.99999%"]
    assert [wording.percent(share) for share in (0, 1e-5, 0.99999)] == ["0.0%", "<0.1%", ">99.9%"]
    assert wording.percent(0.9989, alpha=0.001) == "99.89%"
    numbers = [wording.number(value) for value in (0.001234, 59.54, 12345.6, 2e12, None)]
    assert numbers == ["0.00123", "59.5", "12,346", "2e+12", "-"]
