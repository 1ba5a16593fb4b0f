"""`contextual` beside a key that goes wrong, after a shared change, and under any batching."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks.contextual.shocks import CHANGES, FAULTS, IDEAL_WIDTH, after_change, beside_fault
from ocp_stream.conformal.contextual import gate
from ocp_stream.conformal.contextual.debt import most_excess_misses
from ocp_stream.conformal.contextual.shared import LONGEST_BLOCK
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Prediction, encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.state import Changelog
from tests.engine.methods.test_contextual import CONTEXTUAL
from tests.engine.state.topic import Topic


def first_quick(names):
    return [pytest.param(n, marks=[pytest.mark.slow] * (at > 0)) for at, n in enumerate(names)]


@pytest.mark.parametrize("fault", first_quick(FAULTS))
def test_one_key_leaves_the_others_their_width_and_coverage(fault):
    width, coverage = beside_fault(fault)
    assert width < 1.5 and coverage > 0.86


@pytest.mark.parametrize("change", first_quick(CHANGES))
def test_sets_settle_within_ten_steps_of_a_shared_change(change):
    width, coverage = after_change(CHANGES[change])
    assert width < 1.5 and coverage > 0.85


@pytest.mark.parametrize("others", ["normal", "heavy-tailed"])
def test_a_key_that_is_most_of_the_traffic_is_served_well(others):
    rng, messages = np.random.default_rng(0), []
    for id in range(8000):
        key = "big" if id % 10 else str(id // 10 % 20)
        error = (
            5 * rng.normal() if key == "big" else rng.standard_t(99 if others == "normal" else 3)
        )
        messages += [Features(key, id, None, 100.0), Label(key, id, None, 100 + error)]
    events = [event for event in Engine(CONTEXTUAL).process(messages)[4000:] if event.key == "big"]
    covered = [event.results[0].covered for event in events if type(event) is Outcome]
    widths = [event.sets[0].width for event in events if type(event) is Prediction]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.025)
    assert np.median(widths) < 1.25 * 5 * IDEAL_WIDTH


def test_the_bound_holds_for_a_key_that_dodges_its_sets_beside_healthy_ones():
    engine, rng, missed = Engine(replace(CONTEXTUAL, alphas=(0.4,))), np.random.default_rng(0), []
    for id, error in enumerate(rng.normal(size=1000).tolist()):
        engine.process(
            [Features(str(id % 20), id, None, 0.0), Label(str(id % 20), id, None, error)]
        )
    for id in range(1500):
        upper = engine.process([Features("odd", id, None, 0.0)])[0].sets[0].upper
        missed.append(upper < np.inf)
        label = min(upper + 1e-3 * (1 + abs(upper)), 1e200) if missed[-1] else 0.0
        engine.process([Label("odd", id, None, label)])
    assert not all(missed)
    assert 400 < np.cumsum(np.array(missed) - 0.4).max() < 2 * most_excess_misses(0, LONGEST_BLOCK)
    assert engine.peek(Features("3", 0, None, 0.0)).sets[0].width < 1.5 * 2 * 0.84


def test_own_debts_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(gate, "MOST_OWN_DEBTS", 3)
    own = gate.Gate([0.1])
    for label in range(1000):
        own.route([str(label % 50)], [label % 11 == 0], [0])
    for key, misses in zip("abcde", (90, 30, 70, 50, 60), strict=True):
        own.route([key] * misses, [1] * misses, [0] * misses)
    assert [key for key in "abcde" if own.strains(key) != [0.0]] == ["a", "c", "e"]


def unruly(score):
    """Sparse and stuck keys, one that floods, variants, and features that come and go."""
    rng = np.random.default_rng(0)
    for step in range(14):
        rows = [(str(key), step) for key in range(40)] + [("odd", 99 * step + n) for n in range(30)]
        for key, id in rows:
            size = float(rng.uniform(1, 9))
            features = (size, np.nan, ("a", "b", "2024-05-06T07:00")[id % 3])[: id % 4] or None
            yield Features(
                key, id, None, size, features, scale=size, lower=0.0, upper=size, variant=score
            )
        for key, id in rows:
            yield Label(
                key, id, None, -9999.0 if key == "odd" and step > 5 else float(rng.poisson(2))
            )


@pytest.mark.parametrize(
    "settings",
    [
        {"alphas": (0.1, 0.5, 0.02)},
        {"score": "normalized", "support": (0.0, 6.0)},
        {"score": "quantile", "side": "lower"},
    ],
    ids=str,
)
def test_one_at_a_time_and_across_restores_the_events_are_those_of_one_batch(settings):
    settings = replace(CONTEXTUAL, **settings)
    whole, alone = Engine(settings), Engine(settings)
    expected = encode_lines(whole.process(unruly(settings.score)))
    events = [event for message in unruly(settings.score) for event in alone.process([message])]
    assert encode_lines(events) == expected
    stream, topic, log, events = unruly(settings.score), Topic(), Changelog(Engine(settings)), []
    while batch := list(islice(stream, 333)):
        events += log.engine.process(batch)
        topic.commit(log)
        log = topic.restore(settings)
    assert encode_lines(events) == expected
