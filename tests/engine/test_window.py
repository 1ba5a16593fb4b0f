"""`label_window` and `default_label`."""

import numpy as np
import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, encode
from ocp_stream.engine.messages import Features, Label, Withdrawal
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.settings import from_keywords
from tests.engine.test_join import engine, features, label, rejections, ticks


def settled(events):
    return [(e.id, e.label, e.defaulted) for e in events if type(e) is Outcome]


def test_predictions_are_settled_in_their_own_order_with_the_last_label_or_the_default():
    stream = engine(label_window=60, default_label="0")
    early = [features("z", 0), features(7, 0), features("a", 0), label("a", 1.0, 1)]
    assert settled(stream.process([*early, label("z", 2.0, 5), label("z", 3.0, 60)])) == []
    events = stream.process(ticks(61, 62, 63))
    assert settled(events) == [("z", 3.0, False), (7, 0.0, True), ("a", 1.0, False)]
    first, second, _ = (encode(event) for event in events if type(event) is Outcome)
    assert b"defaulted" not in first and b'"defaulted":true' in second
    assert b'"time":"1970-01-01T00:01:00Z"' in second
    assert (stream.counts.defaulted, stream.counts.evicted, stream.counts.conflicts) == (1, 0, 0)


@pytest.mark.parametrize("before", [[], ticks(61, 62, 63)])
@pytest.mark.parametrize("default", [None, "0"])
def test_a_label_after_the_window_is_counted_and_not_learnt(before, default):
    stream = engine(label_window=60, default_label=default)
    events = stream.process([features(1, 0), *before, label(1, 5.0, 64), *ticks(65, 66, 67)])
    assert settled(events) == [(1, 0.0, True)] * bool(default)
    assert (stream.counts.late, stream.counts.evicted) == (1, not default)
    assert rejections(events + stream.finish()) == []


def test_an_open_window_settles_nothing_when_the_input_ends():
    stream = engine(label_window=60, default_label="0")
    stream.process([features(1, 0), features(2, 0), label(1, 5.0, 1)])
    assert stream.finish() == []
    assert settled(stream.process(ticks(61, 62, 63))) == [(1, 5.0, False), (2, 0.0, True)]


def test_a_label_may_come_first_and_a_withdrawn_one_gives_way_to_the_default():
    stream = engine(label_window=60, default_label="0")
    first = [label(1, 4.0, 0), label(1, 5.0, 0), features(1, 1)]
    gone = [features(2, 1), label(2, 6.0, 2), Withdrawal("k", 2, 3.0)]
    events = stream.process([*first, *gone, *ticks(62, 63, 64)])
    assert settled(events) == [(1, 5.0, False), (2, 0.0, True)]


def test_each_variant_has_its_own_window():
    stream = engine(label_window=10, default_label="0", join_by="id")
    asked = [Features("k", 1, time, 0.0, variant=name) for name, time in (("a", 0.0), ("b", 8.0))]
    events = stream.process([*asked, *ticks(11, 12, 13), Label("default", 1, 14.0, 5.0)])
    assert settled(events) == [(1, 0.0, True)]
    late_comer = Features("k", 1, 22.0, 0.0, variant="c")
    ended = settled(stream.process([*ticks(19, 20, 21), late_comer]))
    assert [outcome for outcome in ended if outcome[0] == 1] == [(1, 5.0, False)]
    assert (1, 5.0, False) in settled(stream.process(ticks(29, 33, 34, 35)))


def test_a_default_class_is_matched_as_a_label_is():
    limits = from_keywords(JoinSettings, {"label_window": "1m", "default_label": False}, "Stream")
    stream = Engine(MethodSettings(score="lac"), limits)
    asked = [Features("k", n, 40.0 * n, probabilities={"1": 0.1, "0": 0.9}) for n in range(9)]
    outcomes = [event for event in stream.process(asked) if type(event) is Outcome]
    assert len(outcomes) == 7 and all(e.defaulted and e.results[0].covered for e in outcomes)


def test_an_evicted_prediction_takes_its_label_with_it():
    stream = engine(label_window=60, max_pending=2)
    stream.process(m for n in range(50) for m in (features(n, 0), label(n, 1.0, 0)))
    assert len(stream.join.revisable) == 2


def test_without_a_time_no_window_can_end():
    (refused,) = engine(label_window=60).process([Features("k", 1, None, 0.0)])
    assert refused.reason == "missing_field" and "label_window" in refused.detail


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"label_window": 0}, "longer than 0"),
        ({"label_window": 9, "pending_ttl": 99}, "leave out --pending-ttl"),
        ({"label_window": 9, "label_revisions": 1}, "leave out --label-revisions"),
        ({"label_window": 9, "key_ttl": 8}, "--key-ttl is shorter"),
        ({"label_window": 9, "default_label": "no"}, '"--default-label" must be a number'),
        ({"default_label": "0"}, "needs --label-window"),
    ],
)
def test_settings_that_make_no_sense_are_refused(limits, cause):
    with pytest.raises(InputError, match=cause):
        engine(**limits).join.limits.check_for_messages()


@pytest.mark.parametrize("seed", range(5))
def test_the_outcomes_are_those_of_the_definition(seed):
    rng, window, stream, expected = np.random.default_rng(seed), 20.0, [], []
    for id, time in enumerate(np.sort(rng.uniform(0, 300, 400)).tolist()):
        key, delays = f"k{rng.integers(5)}", np.sort(rng.exponential(15, rng.integers(3))).tolist()
        stream += [Features(key, id, time, 0.0), *(Label(key, id, time + d, d) for d in delays)]
        in_time = [delay for delay in delays if delay <= window]
        expected.append((id, in_time[-1], False) if in_time else (id, -1.0, True))
    stream.sort(key=lambda message: message.time)
    end = [Features(key, "end", 1e4, 0.0) for key in "abc"]
    joined = engine(label_window=window, default_label="-1")
    assert settled(joined.process(stream + end)) == expected
    assert joined.counts.late == sum(type(m) is Label and m.label > window for m in stream)


def test_a_keys_sets_do_not_depend_on_the_keys_that_share_its_partition():
    rng, stream = np.random.default_rng(0), []
    for id, time in enumerate(np.sort(rng.uniform(0, 300, 600)).tolist()):
        key = f"k{rng.integers(5)}"
        stream += [Features(key, id, time, 0.0), Label(key, id, time + 3, rng.normal())]
    stream.sort(key=lambda message: message.time)

    def predictions(messages):
        events = engine(label_window=20).process(messages)
        return [event for event in events if event.key == "k0" and hasattr(event, "labels_seen")]

    assert predictions(stream) == predictions([m for m in stream if m.key == "k0"])


def test_one_request_that_is_dated_ahead_does_not_end_many_windows():
    stream = engine(label_window=1000, default_label="-1")
    stream.process(features(n, n) for n in range(1000))
    assert settled(stream.process([features(1000, 1900), features(1001, 1000)])) == []
