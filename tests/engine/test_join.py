"""Each row of the join's table in docs/reference/messages.md."""

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Outcome, Prediction, Rejected
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.settings import JoinSettings, MethodSettings

FAR_FUTURE = 4e9


def engine(method="driftocp:initial_threshold=1", model=None, **limits):
    return Engine(MethodSettings(method, model), JoinSettings(**limits))


def features(id, time=None, key="k"):
    return Features(key, id, time, 0.0)


def label(id, value=0.5, time=None, key="k"):
    return Label(key, id, time, value, Source(line=9), b"the label")


def outline(events):
    return [(type(event), event.id) for event in events]


def ticks(*times):
    return [features(f"tick {time}", time, key="other") for time in times]


def rejections(events):
    return [(event.reason, event.id) for event in events if isinstance(event, Rejected)]


def test_late_labels_are_learnt_in_arrival_order_and_judged_on_the_set_as_issued():
    messages = [features(n) for n in range(4)]
    messages += [label(3, 5.0), label(1, 6.0), label(2, 7.0), features(4), label(0, 2.0)]
    *_, issued, outcome = engine().process(messages)
    assert (issued.labels_seen, issued.sets[0].upper) == (3, 7.0)
    assert (outcome.id, outcome.results[0].covered) == (0, False)


def test_keys_are_calibrated_apart_even_if_one_is_a_prefix_of_another():
    messages = [m for n in (11, 12, 13) for m in (features(n, key="a"), label(n, 9.0, key="a"))]
    *_, a, a1 = engine().process([*messages, features(2, key="a"), features(1, key="a1")])
    assert (a.sets[0].upper, a1.sets[0].upper) == (9.0, 1.0)


def test_an_integer_id_and_its_text_are_the_same():
    assert outline(engine().process([features(7), label("7")])) == [(Prediction, 7), (Outcome, "7")]


def test_an_early_label_waits_and_never_reaches_its_own_set():
    stream = engine()
    stream.process([features(1), label(1), features(2), label(2)])
    assert stream.process([label(3, 50.0)]) == []
    issued, outcome = stream.process([features(3)])
    assert (issued.labels_seen, issued.sets[0].upper) == (2, 1.0)
    assert not outcome.results[0].covered
    assert stream.process([features(4)])[0].sets[0].upper == 50.0


def test_a_label_held_past_the_grace_is_rejected_with_its_source():
    stream = engine(label_grace=60)
    assert rejections(stream.process([label(1, time=0), *ticks(50, 59, 60, 61, 62)])) == []
    rejection, _ = stream.process(ticks(63))
    assert (rejection.reason, rejection.source.line) == ("unmatched_label", 9)
    assert rejection.raw == "the label"


def test_a_label_that_comes_late_or_after_a_quiet_spell_gets_its_whole_grace():
    stream = engine(label_grace=60)
    stream.process([*ticks(0, 1, 2), label(1, time=9000), *ticks(9001, 9002, 9003)])
    stream.process([label(2, time=5), *ticks(9004, 9005, 9006)])
    assert len(stream.process([features(1, 9007), features(2, 9007)])) == 4


def test_held_labels_are_bounded_and_the_rest_rejected_at_the_end():
    stream = engine(max_held=2)
    assert rejections(stream.process(map(label, range(3)))) == [("unmatched_label", 0)]
    assert rejections(stream.finish()) == [("unmatched_label", 1), ("unmatched_label", 2)]


def test_repeats_are_ignored_and_counted():
    stream = engine()
    repeats = [features(1), features(1), label(1), label(1), features(1), label(2), label(2)]
    assert outline(stream.process(repeats)) == [(Prediction, 1), (Outcome, 1)]
    assert stream.counts.duplicates == 4


def test_only_recently_settled_ids_are_remembered():
    stream = engine(max_settled=2)
    stream.process(m for n in range(3) for m in (features(n), label(n)))
    assert outline(stream.process([features(0), features(1)])) == [(Prediction, 0)]


def test_the_oldest_pending_prediction_is_evicted_and_counted():
    stream = engine(max_pending=2)
    stream.process(map(features, range(3)))
    assert outline(stream.process([label(0), label(1)])) == [(Outcome, 1)]
    assert stream.counts.evicted == 1


def test_pending_predictions_expire_by_age():
    stream = engine(pending_ttl=100)
    stream.process([features(1, 0), features(2, 50), *ticks(101, 102, 103)])
    assert outline(stream.process([label(1, time=104), label(2, time=104)])) == [(Outcome, 2)]
    assert stream.counts.evicted == 1


def test_one_time_far_in_the_future_expires_nothing_and_blocks_no_expiry():
    stream = engine(label_grace=60, pending_ttl=60, key_ttl=60)
    stream.process([*ticks(0, 1, 2), features(1, 3), label(2, time=4)])
    wild = [features("w", FAR_FUTURE, "w"), label("w", time=FAR_FUTURE, key="w"), *ticks(5, 6, 7)]
    assert rejections(stream.process([*wild, features("stuck", FAR_FUTURE, "w")])) == []
    assert (stream.counts.evicted, stream.counts.expired_keys) == (0, 0)
    stream.process([features(3, 8)])
    assert rejections(stream.process(ticks(100, 101, 102))) == [("unmatched_label", 2)]
    assert [status.pending for status in stream.status(["k", "w"])] == [1]


def test_keys_past_the_bound_are_rejected_until_an_idle_one_expires():
    stream = engine(max_keys=1, key_ttl=10)
    newcomers = [features(n, 100 + n, key="new") for n in range(3)]
    events = stream.process([features(1, 0), *newcomers])
    assert rejections(events) == [("too_many_keys", 0), ("too_many_keys", 1)]
    assert [status.key for status in stream.status()] == ["new"]


def test_deadlines_of_settled_predictions_do_not_pile_up():
    stream = engine(pending_ttl=1e9)
    stream.process(m for n in range(10_000) for m in (features(n, n), label(n, time=n)))
    assert len(stream.join.pending._deadlines._heap) < 1100


def test_other_features_than_the_key_has_are_rejected_and_change_nothing():
    stream = engine(model="sgd")
    stream.process([Features("k", 1, None, None, (1.0, 2.0), names=("a", "b"))])
    before = stream.export()
    misfits = [
        Features("k", 2, None, None, (1.0,)),
        Features("k", 2, None, None, (1.0, 2.0), names=("a", "c")),
    ]
    events = stream.process(misfits)
    assert rejections(events) == [("feature_count", 2)] * 2
    assert events[1].detail == "this key has the features a, b, not the features a, c"
    assert (stream.export(), len(stream.join.pending)) == (before, 1)


def test_sets_issued_before_a_drift_do_not_raise_it_again():
    stream = engine()
    stream.process(m for n in range(200) for m in (features(n), label(n, 1.0)))
    stream.process(map(features, range(200, 400)))
    events = stream.process(label(n, 9.0) for n in range(200, 400))
    assert not any(e.results[0].covered for e in events if isinstance(e, Outcome))
    assert outline(e for e in events if isinstance(e, Drift)) == [(Drift, 219)]


def test_a_warm_start_serves_its_own_key_and_the_default_serves_the_rest():
    past = engine()
    for key, value in (("default", 2.0), ("k", 5.0)):
        past.process(m for n in range(3) for m in (features(n, key=key), label(n, value, key=key)))
    warm = Engine(past.settings, warm=past.export())
    events = warm.process([features(0), features(0, key="new")])
    assert [(e.labels_seen, e.sets[0].upper) for e in events] == [(3, 5.0), (3, 2.0)]
