from itertools import pairwise
from math import inf

import numpy as np
import pytest
from msgspec.structs import replace

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Path, PathOutcome, Prediction
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.planning.path_events import horizon_order
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from tests.engine.planning.traffic import DAY, forecasts, of_type

PAIRS = MethodSettings(path_length=2)


def asked(id, variant, time=0.0, key="a"):
    return Features(key, id, time, 10.0, variant=variant)


def test_a_path_follows_its_last_prediction_and_its_outcome_the_last_label():
    engine = Engine(MethodSettings(path_length=3))
    messages = [asked("j", "10"), asked("k", "-1"), asked("other", "2", key="b"), asked("l", "2")]
    *predictions, path = engine.process(messages)
    assert [type(event) for event in predictions] == [Prediction] * 4
    assert (path.key, path.ids, path.variants) == ("a", ("k", "l", "j"), ("-1", "2", "10"))
    assert engine.planner.paths.issued("a", 0.0) == path
    labels = [Label("a", id, 5.0, label) for id, label in (("l", 2.0), ("j", 3.0), ("k", 1.0))]
    *outcomes, settled = engine.process(labels)
    assert [type(event) for event in outcomes] == [Outcome] * 3
    assert (settled.time, settled.labels, settled.total) == (path.time, (1.0, 2.0, 3.0), 6.0)
    assert list(engine.paths.open) == [("b", 0.0)]


def test_labels_that_came_first_settle_the_path_at_once():
    messages = [Label("a", 1, 0.0, 4.0), Label("a", 2, 0.0, 5.0), asked(1, "1"), asked(2, "2")]
    kinds = [type(event) for event in Engine(PAIRS).process(messages)]
    assert kinds == [Prediction, Outcome, Prediction, Path, Outcome, PathOutcome]


@pytest.mark.parametrize("method", ["contextual", "adaptive", "driftocp"])
@pytest.mark.parametrize("side", ["both", "upper"])
def test_outcomes_judge_the_sets_as_issued_and_they_hold_their_level(method, side):
    settings = MethodSettings(method, alphas=(0.2,), side=side, path_length=3)
    events = Engine(settings).process(forecasts(300))
    issued = {(path.key, path.time): path.sets[0] for path in of_type(Path, events)}
    held = []
    for outcome in of_type(PathOutcome, events)[150:]:
        own, (result,) = issued[outcome.key, outcome.time], outcome.results
        inside = [b.lower <= y <= b.upper for b, y in zip(own.band, outcome.labels, strict=True)]
        held.append((own.total.lower <= outcome.total <= own.total.upper, all(inside)))
        assert (result.total_covered, result.band_covered) == held[-1]
        assert (own.total.upper < inf, own.total.lower > -inf) == (True, side == "both")
    assert np.mean(held, axis=0) == pytest.approx([0.8, 0.8], abs=0.06)


def test_paths_change_no_other_event():
    messages = forecasts(60)
    for method in ("contextual", "driftocp"):
        events = Engine(MethodSettings(method, path_length=3)).process(messages)
        others = [event for event in events if type(event) not in (Path, PathOutcome)]
        assert others == Engine(MethodSettings(method)).process(messages)


def test_keys_that_learn_alone_have_paths_of_their_own():
    messages, settings = forecasts(80), MethodSettings(path_length=3)
    alone = Engine(settings).process([m for m in messages if m.key == "shop-1"])
    assert alone == [event for event in Engine(settings).process(messages) if event.key == "shop-1"]


def test_predictions_that_fit_no_path_are_counted():
    engine = Engine(PAIRS)
    messages = [asked(1, None), asked(2, "1", None), asked(3, "1"), asked(4, "1")]
    events = engine.process([*messages, asked(5, "2"), asked(6, "3")])
    assert [path.ids for path in of_type(Path, events)] == [(3, 5)]
    assert engine.counts.outside_paths == 4


@pytest.mark.parametrize(
    "limits",
    [
        JoinSettings(pending_ttl=5 * DAY),
        JoinSettings(key_ttl=5 * DAY),
        JoinSettings(label_window=5 * DAY),
        JoinSettings(max_pending=60),
    ],
)
def test_a_path_that_lacks_a_message_is_counted_and_expires(limits):
    engine, messages = Engine(MethodSettings(path_length=3), limits), forecasts(200, lose=0.1)
    events = engine.process(messages)
    begun = len({(m.key, m.time) for m in messages if type(m) is Features})
    settled, left = len(of_type(PathOutcome, events)), len(engine.paths.open)
    assert left <= 30
    assert engine.counts.expired_paths == begun - settled - left > 200
    if limits.max_pending > 60:
        patient = Engine(engine.settings).process(messages)
        assert len(of_type(PathOutcome, patient)) - 12 <= settled


def test_default_labels_settle_a_path_when_its_window_ends():
    engine = Engine(PAIRS, JoinSettings(label_window=10.0, default_label="0"))
    later = [asked(10 + n, None, 9.0 + n) for n in range(6)]
    events = engine.process([asked(1, "1"), asked(2, "2"), Label("a", 2, 1.0, 7.0), *later])
    assert [outcome.labels for outcome in of_type(PathOutcome, events)] == [(0.0, 7.0)]
    assert engine.counts.expired_paths == 0


def test_an_idle_key_loses_its_calibrator_and_a_reset_one_its_paths_too():
    engine = Engine(MethodSettings(path_length=3), JoinSettings(key_ttl=5 * DAY))
    engine.process([m for m in forecasts(40) if m.key != "shop-0" or m.time < 20 * DAY])
    assert {key for key, _ in engine.paths.names()} == {"shop-1", "shop-2"}
    engine.reset("shop-1")
    assert {key for key, _ in engine.paths.names()} == {"shop-2"}


def test_an_id_that_is_predicted_again_ends_its_first_path():
    engine = Engine(PAIRS, JoinSettings(max_settled=0))
    engine.process([asked(1, "1"), asked(2, "2"), Label("a", 1, 1.0, 1.0)])
    again = [asked(1, "1", 9.0), asked(3, "2", 9.0)]
    events = engine.process([*again, *(Label("a", id, 10.0, 5.0) for id in (1, 2, 3))])
    assert [outcome.ids for outcome in of_type(PathOutcome, events)] == [(1, 3)]
    assert engine.counts.expired_paths == 1


@pytest.mark.parametrize("method", ["contextual", "adaptive"])
def test_a_peek_gives_the_path_that_would_be_issued_and_changes_nothing(method):
    settings = MethodSettings(method, quantiles=(0.2, 0.8), path_length=3, whole_numbers=True)
    engine, messages = Engine(settings), forecasts(60)
    engine.process(messages[:-3])
    before = list(map(engine.paths.stored, engine.paths.names()))
    peeked = engine.peek_many(messages[-3:], paths=True)
    assert engine.peek_many(messages[-3:]) == peeked[:3]
    assert list(map(engine.paths.stored, engine.paths.names())) == before
    assert peeked == engine.process(messages[-3:])
    assert peeked[3].sets[0].total.upper.is_integer()


@pytest.mark.parametrize("method", ["contextual", "driftocp"])
def test_a_warm_start_bounds_the_first_path(method):
    old = Engine(settings := MethodSettings(method, path_length=3))
    old.process(forecasts(60))
    path = Engine(settings, warm=old.export()).process(forecasts(1))[3]
    assert path.sets[0].total.upper < inf


@pytest.mark.parametrize("length", [0, 1, 367])
def test_a_length_out_of_range_is_refused(length):
    with pytest.raises(InputError, match="from 2 to 366"):
        MethodSettings(path_length=length)


@pytest.mark.parametrize(
    "variants",
    [["-1", "0", "0.5", "2", "10"], ["-1w", "0", "18h", "1d", "1d6h", "2w", "1mo"], ["h2", "h10"]],
)
def test_a_band_runs_from_the_nearest_horizon_to_the_farthest(variants):
    assert all(horizon_order(near) < horizon_order(far) for near, far in pairwise(variants))


@pytest.mark.slow
def test_one_key_of_wild_labels_hardly_widens_the_paths_and_quantiles_of_the_others():
    engine = Engine(MethodSettings("contextual", quantiles=(0.05, 0.95), path_length=3))
    messages = forecasts(100, keys=30)
    engine.process(messages[:-3])

    def widths():
        row, _, _, path = engine.peek_many(messages[-3:], paths=True)
        low, high = row.quantiles
        total, band = path.sets[0].total, path.sets[0].band[0]
        return np.array(
            [high.value - low.value, total.upper - total.lower, band.upper - band.lower]
        )

    before = widths()
    wild = [m for m in forecasts(1000, keys=1) if type(m) is Features]
    engine.process([replace(m, key="wild") for m in wild])
    engine.process([Label("wild", day, 100 * DAY, 1e6 * day) for day in range(1, 1003)])
    assert (widths() / before < 1.2).all()
