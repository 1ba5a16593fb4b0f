"""`contextual` through the engine, on panels whose law is known."""

import copy
import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream import Stream
from ocp_stream.conformal.contextual.debt import most_excess_misses
from ocp_stream.conformal.contextual.experts import Experts
from ocp_stream.conformal.contextual.shared import LONGEST_BLOCK, Shared
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Outcome, Prediction, encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog
from ocp_stream.errors import InputError
from tests.engine.state.topic import Topic

CONTEXTUAL = MethodSettings("contextual")
BEST_WIDTH = 2 * 1.645
"""Of a 90% set, in standard deviations."""


class Shops:
    """Keys from 10 to 10,000 in size, with errors of a tenth. Arrays are [step, key]."""

    def __init__(self, steps=30, keys=200):
        self.rng = rng = np.random.default_rng(0)
        self.prediction = np.geomspace(10, 10_000, keys) * rng.uniform(0.7, 1.3, (steps, keys))
        self.spread, self.noise = self.prediction / 10, rng.normal(size=(steps, keys))
        self.present = np.ones((steps, keys), bool)
        self.fields = lambda step, key: {}

    @property
    def label(self):
        return self.prediction + self.spread * self.noise

    def messages(self):
        """The labels of a step come after all its predictions."""
        predictions, labels = self.prediction.tolist(), self.label.tolist()
        for step, present in enumerate(self.present):
            keys = np.flatnonzero(present).tolist()
            for key in keys:
                fields = self.fields(step, key)
                yield Features(str(key), step, float(step), predictions[step][key], **fields)
            for key in keys:
                yield Label(str(key), step, float(step), labels[step][key])

    def play(self, method=CONTEXTUAL):
        """Leaves the ends of every alpha, and what the first alpha's sets did."""
        self.events = Engine(method).process(self.messages())
        sets = [event.sets for event in self.events if isinstance(event, Prediction)]
        self.ends = np.full((*self.present.shape, len(method.alphas), 2), np.nan)
        self.ends[self.present] = [[(each.lower, each.upper) for each in own] for own in sets]
        self.lower, self.upper = self.ends[..., 0, 0], self.ends[..., 0, 1]
        self.covered = (self.lower <= self.label) & (self.label <= self.upper)
        self.width = (self.upper - self.lower) / self.spread
        return self


@pytest.fixture(scope="module")
def plain():
    return Shops().play()


def test_short_keys_of_every_size_get_the_level_at_nearly_the_best_width(plain):
    assert np.isfinite(plain.width[1:]).all()
    assert plain.covered[1:].mean() == pytest.approx(0.9, abs=0.012)
    assert plain.covered[1:].reshape(-1, 5, 40).mean(axis=(0, 2)) == pytest.approx(0.9, abs=0.03)
    assert plain.width[10:].mean() < 1.1 * BEST_WIDTH


@pytest.mark.parametrize("harder", [1, 2.5])
def test_keys_that_appear_late_are_bounded_and_calibrated(harder):
    shops = Shops(steps=32, keys=600)
    start = np.where(np.arange(600) % 3, 8 + np.arange(600) % 20, 0)
    age = np.arange(32)[:, None] - start
    shops.present, first = age >= 0, (start > 0) & (age >= 0) & (age < 5)
    shops.spread[:, start > 0] *= harder
    shops.play()
    assert np.isfinite(shops.width[first]).all()
    assert shops.covered[first].mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("factor", [2.0**-70, 2.0**70])
def test_sets_do_not_depend_on_units(factor):
    def play(factor):
        shops = Shops(steps=12, keys=50)
        shops.prediction, shops.spread = shops.prediction * factor, shops.spread * factor
        shops.fields = lambda step, key: {"features": (key % 7 / factor,)}
        return shops.play().ends[1:] / factor

    assert play(factor) == pytest.approx(play(1.0), rel=1e-9)


def test_sets_are_nested_and_each_alpha_holds():
    alphas = (0.1, 0.5, 0.02, 0.11)
    shops = Shops(steps=80).play(replace(CONTEXTUAL, alphas=alphas))
    lower, upper = shops.ends[:, :, np.argsort(alphas)].T
    assert (lower[:-1] <= lower[1:]).all() and (upper[:-1] >= upper[1:]).all()
    missed = (lower > shops.label.T) | (upper < shops.label.T)
    assert missed[..., 1:].mean(axis=(1, 2)) == pytest.approx(sorted(alphas), rel=0.2)


@pytest.mark.parametrize("source", ["scale", "quantiles", "feature", "feature of some rows"])
def test_the_width_follows_what_a_row_says_of_its_spread(source):
    shops = Shops(steps=50)
    rough = shops.rng.random(shops.spread.shape) < 0.5
    told = shops.rng.random(rough.shape) < (0.7 if source.endswith("rows") else 1)
    shops.spread *= np.where(rough, 4, 1)

    def fields(step, key):
        centre, spread = shops.prediction.item(step, key), shops.spread.item(step, key)
        if source == "scale":
            return {"scale": 7 * spread}
        if source == "quantiles":
            return {"lower": centre - spread, "upper": centre + spread}
        if told[step, key]:
            return {"features": (float(key % 3), float(rough[step, key])), "names": ("a", "b")}
        return {"features": (np.nan,), "names": ("b",)} if key % 2 else {}

    shops.fields = fields
    score = {"scale": "normalized", "quantiles": "quantile"}.get(source, "absolute")
    shops.play(replace(CONTEXTUAL, score=score))
    for rows in (rough & told, ~rough & told):
        assert shops.covered[30:][rows[30:]].mean() == pytest.approx(0.9, abs=0.045)
        assert shops.width[30:][rows[30:]].mean() < 1.3 * BEST_WIDTH
    # While the model learns the feature, the quantiles still hold the scores from before it had.
    assert 0.88 < shops.covered[10:].mean() < 0.93


def test_each_horizon_gets_its_own_width_even_on_a_new_key():
    rng, messages, spreads = np.random.default_rng(0), [], {"1d": 1.0, "7d": 4.0}
    for row in range(3000):
        key, label = str(row), rng.normal(100, 30)
        for variant, spread in spreads.items():
            messages.append(Features(key, 0, None, rng.normal(label, spread), variant=variant))
        messages.append(Label(key, 0, None, label))
    events = Engine(CONTEXTUAL).process(messages)[6000:]
    for variant in spreads:
        own = [e for e in events if isinstance(e, Outcome) and e.variant == variant]
        assert np.mean([e.results[0].covered for e in own]) == pytest.approx(0.9, abs=0.035)


@pytest.mark.parametrize("score", ["absolute", "quantile"])
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_one_side_has_all_of_alpha(side, sign, score):
    shops = Shops(steps=20)
    if score == "quantile":
        shops.fields = lambda step, key: {side: shops.prediction.item(step, key) * (1 + sign / 20)}
    shops.play(replace(CONTEXTUAL, side=side, score=score))
    bound, other = (shops.upper, shops.lower)[::sign]
    assert (other == -sign * np.inf).all()
    assert shops.covered[1:].mean() == pytest.approx(0.9, abs=0.015)
    assert ((bound - shops.prediction) / shops.spread)[8:].mean() == pytest.approx(
        sign * 1.28, abs=0.15
    )


def test_sparse_counts_get_sets_that_reach_zero_and_stop_there():
    shops = Shops()
    shops.prediction = np.geomspace(0.05, 1, 200) * np.ones((30, 1))
    shops.spread = 1.0
    shops.noise = shops.rng.poisson(shops.prediction) - shops.prediction
    shops.play()
    assert (shops.lower[5:] == 0).mean() > 0.95 and shops.lower[5:].min() == 0
    assert 0.89 < shops.covered[5:].mean() < 0.95


@pytest.mark.parametrize("wild", ["label", "prediction", "key", "feature"])
def test_one_wild_thing_leaves_the_other_keys_alone(plain, wild):
    shops = Shops()
    if wild == "label":
        shops.noise[10, 0] = 1e45
    elif wild == "prediction":
        shops.prediction[10, 0], shops.spread[10, 0], shops.noise[10, 0] = 1e45, 1e45, -1
    elif wild == "key":
        shops.noise[:, 0] = (-30.0) ** np.arange(30)
    else:
        shops.fields = lambda step, key: {"features": (1e50 if key == 0 else float(step % 2),)}
    others = np.s_[11:, 1:]
    assert shops.play().covered[others].mean() == pytest.approx(0.9, abs=0.015)
    assert shops.width[others].mean() == pytest.approx(plain.width[others].mean(), rel=0.05)
    assert shops.width[others].max() < 3 * BEST_WIDTH


@pytest.mark.parametrize("factor", [5, 0.2])
def test_sets_follow_a_change_in_all_keys(factor):
    shops = Shops(steps=100, keys=100)
    shops.spread[30:] *= factor
    shops.play()
    assert shops.covered[30:].mean() == pytest.approx(0.9, abs=0.02)
    assert shops.covered[60:].mean() == pytest.approx(0.9, abs=0.04)
    assert shops.width[60:].mean() < 1.2 * BEST_WIDTH


def test_only_the_key_that_changed_has_a_drift_event():
    shops = Shops(steps=100, keys=30)
    shops.spread[60:, 7] *= 30
    (drift,) = [event for event in shops.play().events if isinstance(event, Drift)]
    assert (drift.key, drift.direction) == ("7", "under")
    assert 60 < drift.labels_seen < 80


@pytest.mark.parametrize(
    ("delay", "side", "reached"), [(0, "both", 100), (10, "both", 100), (3, "upper", 400)]
)
def test_the_bound_holds_against_labels_that_dodge_every_set(delay, side, reached):
    """Each label lies just outside its set, until the set outgrows the largest label."""
    engine, waiting, missed = Engine(replace(CONTEXTUAL, alphas=(0.4,), side=side)), [], []
    for start in range(0, 6000, delay + 1) if delay else range(1800):
        rows = range(start, start + delay + 1)
        waiting += [Features(str(row % 5 or row), row, None, 0.0) for row in rows]
        events = [e for e in engine.process(waiting) if isinstance(e, Prediction)]
        uppers = [event.sets[0].upper for event in events]
        missed += [upper < 1e140 for upper in uppers]
        waiting = [
            Label(
                event.key, event.id, None, upper + 1e-3 * (1 + abs(upper)) if upper < 1e140 else 0.0
            )
            for event, upper in zip(events, uppers, strict=True)
        ]
    excess = np.cumsum(np.array(missed) - 0.4)
    assert reached < excess.max() < most_excess_misses(delay, LONGEST_BLOCK)


extremes = st.sampled_from([0.0, 1.0, -1.0, 5e-324, 1e-50, 1e50, -1e50, 3.7])


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(extremes, extremes, extremes), min_size=1, max_size=9),
    st.sampled_from(["absolute", "normalized", "quantile"]),
)
def test_any_numbers_give_a_set(rows, score):
    stream = Stream("contextual", score=score)
    for row in range(70):
        prediction, other, label = rows[row % len(rows) if row > 25 else 0]
        fields = {"scale": max(abs(other), 1e-50), "lower": prediction, "upper": other}
        answer = stream.predict(row, prediction, key=row % 2, features=[other], **fields)
        assert answer.sets[0].lower <= answer.sets[0].upper
        stream.label(row, label, key=row % 2)


def test_a_key_takes_under_2_kb():
    def size(keys):
        shops = Shops(steps=12, keys=keys)
        engine = Engine(CONTEXTUAL, JoinSettings(max_settled=1))
        engine.process(shops.messages())
        tracemalloc.start()
        twins = copy.deepcopy([key.method for key in engine.join.keys.values()])
        held = tracemalloc.get_traced_memory()[0] + sum(len(twin.history) for twin in twins)
        tracemalloc.stop()
        return held / keys, len(engine.export()["0"])

    in_memory, stored = size(200)
    assert in_memory < 1200 and stored < 1000


def test_the_work_between_two_pauses_is_bounded(monkeypatch):
    """A pause is where the service's event loop runs."""
    work = {"learn": [0], "issue": [0], "gradients": [0]}

    def count_rows(owner, name):
        real = getattr(owner, name)

        def counted(self, rows, *rest):
            work[name][-1] += len(rows)
            return real(self, rows, *rest)

        monkeypatch.setattr(owner, name, counted)

    count_rows(Shared, "learn")
    count_rows(Shared, "issue")
    count_rows(Experts, "gradients")
    for _ in Engine(CONTEXTUAL).work(list(Shops(steps=3, keys=4000).messages())):
        for counts in work.values():
            counts.append(0)
    assert {name: max(counts) for name, counts in work.items()} == {
        "learn": 256,
        "issue": 512,
        "gradients": 1280,
    }


def with_features(steps, keys):
    shops = Shops(steps, keys)
    shops.fields = lambda step, key: (
        {"features": (np.nan if key % 4 else 1.0, float(key)), "names": ("a", f"b{step}")}
        if key % 5
        else {}
    )
    return shops


def test_a_restore_is_exact_with_many_keys_and_changing_features():
    stream, rng = with_features(45, 60).messages(), np.random.default_rng(0)
    topic, log, events = Topic(), Changelog(Engine(CONTEXTUAL)), []
    while batch := list(islice(stream, rng.integers(1, 200))):
        events += log.engine.process(batch)
        topic.commit(log)
        if rng.random() < 0.1:
            topic.compact()
            log = topic.restore(CONTEXTUAL)
    assert encode_lines(events) == encode_lines(with_features(45, 60).play().events)


def test_a_warm_start_goes_on_exactly_and_serves_unseen_keys():
    shops = with_features(10, 60)
    shops.present[:9, 0] = False
    *_, last = rows = list(shops.messages())
    first = Engine(CONTEXTUAL)
    first.process(rows[:-120])
    events = Engine(CONTEXTUAL, warm=first.export()).process(rows[-120:])
    sets = [event.sets[0] for event in events if isinstance(event, Prediction)]
    assert [each.upper for each in sets] == shops.play().upper[last.id].tolist()
    assert sets[0].kind == "interval"


def test_alphas_can_be_added_and_dropped_while_labels_are_awaited():
    shops = Shops(steps=40)
    rows, log, topic = (
        list(shops.messages()),
        Changelog(Engine(replace(CONTEXTUAL, alphas=(0.3, 0.1)))),
        Topic(),
    )
    log.engine.process(rows[:4230])
    topic.commit(log)
    events = topic.restore(replace(CONTEXTUAL, alphas=(0.1, 0.05))).engine.process(rows[4230:])
    sets = [event.sets for event in events if isinstance(event, Prediction)]
    assert all(wide.lower < own.lower < own.upper < wide.upper < np.inf for own, wide in sets)
    covered = [[r.covered for r in e.results] for e in events[170:] if isinstance(e, Outcome)]
    assert np.mean(covered, axis=0) == pytest.approx([0.9, 0.95], abs=0.02)


def test_given_scores_are_sent_to_another_method():
    with pytest.raises(InputError, match="use adaptive"):
        Stream("contextual", score="given")
