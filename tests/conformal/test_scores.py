from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream import Stream
from ocp_stream.conformal import scores
from ocp_stream.conformal.sets import WHOLE_LINE, union
from ocp_stream.engine.messages import Features

NOWHERE = (None, None, None)
decimals = st.integers(-30_000, 30_000).map(lambda n: n / 100)
positive = st.integers(1, 3000).map(lambda n: n / 100)
numeric = st.sampled_from([scores.Absolute(), scores.Normalized(), scores.Quantile()])


def issue(score, threshold, **inputs):
    message = Features("k", 1, **inputs)
    basis = score.basis(message.prediction, message)
    return basis, score.set(basis, threshold, 0.1, NOWHERE, WHOLE_LINE)


@settings(max_examples=600)
@given(numeric, decimals, decimals, positive, decimals)
def test_a_set_holds_the_label_whose_score_is_the_threshold_and_none_beyond(score, a, b, scale, y):
    inputs = {"prediction": a, "scale": scale, "lower": a, "upper": b}
    value = score.score(issue(score, 0, **inputs)[0], y)
    assert issue(score, value, **inputs)[1].covers(y)
    assert not issue(score, value - 1e-9, **inputs)[1].covers(y)


@given(st.lists(st.tuples(decimals, decimals | st.just(inf)), min_size=1))
def test_reach_is_the_same_for_arrays(pairs):
    assert scores.reaches(*np.array(pairs).T).tolist() == [scores.reach(*pair) for pair in pairs]


def test_round_numbers_give_round_bounds():
    inputs = {"prediction": -10.0, "scale": 2.0, "lower": 4.0, "upper": 1.0}
    sets = [
        issue(s(), 13.0, **inputs)[1] for s in (scores.Absolute, scores.Normalized, scores.Quantile)
    ]
    assert [(s.lower, s.upper) for s in sets] == [(-23, 3), (-36, 16), (-12, 17)]


def test_a_negative_threshold_narrows_quantiles_until_the_set_is_empty():
    narrowed = issue(scores.Quantile(), -1.0, lower=0.0, upper=3.0)[1]
    assert (narrowed.lower, narrowed.upper) == (1, 2)
    assert issue(scores.Quantile(), -2.0, lower=0.0, upper=3.0)[1].kind == "empty"


ANIMALS = {"cat": 0.25, "dog": 0.5, "eel": 0.125, "fox": 0.125}


@pytest.mark.parametrize(
    ("score", "threshold", "classes"),
    [
        (scores.LAC(), 0.75, ("dog", "cat")),
        (scores.LAC(), 0.4, ()),
        (scores.LAC(never_empty=True), 0.4, ("dog",)),
        (scores.APS(), 0.7, ("dog",)),
        (scores.APS(), 0.9, ("dog", "cat")),
        (scores.APS(), inf, ("dog", "cat", "eel", "fox")),
    ],
)
def test_classes_are_admitted_by_their_scores(score, threshold, classes):
    _, issued = issue(score, threshold, probabilities=ANIMALS)
    assert (issued.classes, issued.kind) == (classes, "classes" if classes else "empty")
    assert not issued.covers("unseen")


def test_a_label_of_an_unseen_class_is_a_miss():
    stream = Stream(score="aps")
    assert stream.predict(1, probabilities=ANIMALS).prediction == "dog"
    assert not stream.label(1, "yak")[0].results[0].covered


def test_a_given_score_gets_the_threshold_back():
    stream = Stream(score="given")
    for id, score in enumerate([-3, -1, -2]):
        assert stream.predict(id).sets[0].kind == "unbounded"
        stream.label(id, score)
    issued = stream.predict(3).sets[0]
    assert (issued.kind, issued.threshold) == ("threshold", -1)
    assert not stream.label(3, 0)[0].results[0].covered


def test_support_cuts_intervals_and_unions():
    issued = Stream("driftocp:initial_threshold=5", support=(0, inf)).predict(1, 2).sets[0]
    assert (issued.kind, issued.lower, issued.upper) == ("interval", 0, 7)
    cut = union(0.1, [(-inf, -5), (-1, 1), (3, 4)], NOWHERE, (0, inf))
    assert (cut.kind, cut.intervals, cut.width) == ("union", ((0, 1), (3, 4)), 2)
    assert [cut.covers(y) for y in (0.0, 2.0, 4.0)] == [True, False, True]


def test_aps_admits_classes_of_probability_zero_only_after_all_others():
    certain = {"a": 1.0, "b": 0.0, "c": 0.0}
    assert issue(scores.APS(), 1.05, probabilities=certain)[1].classes == ("a",)
    basis, _ = issue(scores.APS(), 0, probabilities=certain)
    assert issue(scores.APS(), basis["b"], probabilities=certain)[1].classes == ("a", "b", "c")


def randomized(key, id, probabilities=ANIMALS):
    return scores.APS(randomized=True).basis(None, Features(key, id, probabilities=probabilities))


def test_the_draw_of_randomized_aps_follows_from_the_key_and_id():
    u = randomized("k", 7)["dog"] / 0.5
    assert randomized("k", "7") == pytest.approx(
        {"dog": u / 2, "cat": 0.5 + u / 4, "eel": 0.75 + u / 4, "fox": 0.75 + u / 4}
    )
    assert randomized("k", 7, {"a": 1.0}) == {"a": u}
    assert len({randomized(key, id)["dog"] for key in "jk" for id in (7, 8)}) == 4


@pytest.mark.parametrize("with_ids", [True, False])
def test_randomized_aps_is_uniform_where_probabilities_are_calibrated(with_ids):
    rng, drawn = np.random.default_rng(0), []
    for id, chances in enumerate(rng.dirichlet(np.full(4, 0.3), 3000)):
        named = dict(zip("abcd", chances.tolist(), strict=True))
        basis = randomized("k", id if with_ids else scores.NO_ID, named)
        drawn.append(basis[rng.choice(list(named), p=chances)])
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(drawn, levels) == pytest.approx(levels, abs=0.025)
