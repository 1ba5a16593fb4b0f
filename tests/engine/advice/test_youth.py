import random

import pytest

from ocp_stream.engine.advice.youth import Youth
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Prediction
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings


def notes(events, batch=100):
    youth = Youth()
    predictions = [event for event in events if isinstance(event, Prediction)]
    cuts = range(0, len(predictions), batch)
    found = [youth.read(predictions[at : at + batch]) for at in cuts]
    return [note for note in [*found, youth.judge()] if note]


def series(keys, labels, method="driftocp", alpha=0.1):
    rng, messages = random.Random(0), []
    for id in range(labels):
        for key in map(str, range(keys)):
            messages += Features(key, id, None, 0.0), Label(key, id, None, rng.gauss(0, 1))
    return Engine(MethodSettings(method, alphas=(alpha,))).process(messages)


@pytest.mark.parametrize("batch", [1, 97, 10**6])
def test_young_keys_get_one_note_with_the_coverage_that_they_really_have(batch):
    events = series(keys=400, labels=12)
    (note,) = notes(events, batch)
    assert "about 75% where 90% is asked" in note and "--method contextual" in note
    covered = [e.results[0].covered for e in events if isinstance(e, Outcome) and e.id >= 3]
    assert sum(covered) / len(covered) == pytest.approx(0.75, abs=0.03)


def test_a_short_input_is_judged_at_its_end():
    assert len(notes(series(keys=21, labels=20))) == 1


@pytest.mark.parametrize(
    "case", [(3, 500), (400, 12, "rolling"), (400, 12, "driftocp", 0.5)], ids=str
)
def test_few_keys_other_methods_and_levels_that_hold_get_none(case):
    assert notes(series(*case)) == []
