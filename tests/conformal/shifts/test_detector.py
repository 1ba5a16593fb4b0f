import gc
import sys
from statistics import median

import msgspec
import numpy as np
import pytest
from scipy.signal import lfilter

from ocp_stream.conformal.shifts import ShiftDetector
from ocp_stream.conformal.shifts.charts import design
from ocp_stream.errors import InputError

LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "counts": lambda rng, n: rng.poisson(0.4, n) - 0.4,
    "mostly zero": lambda rng, n: (rng.random(n) < 0.1) * rng.exponential(size=n),
}


def normal(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def events_of(errors, seconds=None, **arguments):
    detector = ShiftDetector(**arguments)
    times = [seconds and seconds * n for n in range(1, len(errors) + 1)]
    return [event for event in map(detector.update, errors.tolist(), times) if event]


def changed(bias, spread, seed=0, before=1500, after=1500):
    errors = normal(before + after, seed)
    errors[before:] = bias + spread * errors[before:]
    return errors


@pytest.mark.parametrize("law", LAWS)
def test_false_events_are_as_rare_as_was_asked(law):
    rng = np.random.default_rng(2)
    assert 0 < len(events_of(LAWS[law](rng, 30_000), labels_per_false_alarm=300)) <= 100
    assert len(events_of(LAWS[law](rng, 30_000))) <= 1


@pytest.mark.parametrize(
    ("change", "bias", "spread", "delay"),
    [
        ("spread_up", 0, 4, 12),
        ("spread_up", 0, 1.5, 75),
        ("spread_down", 0, 0.5, 65),
        ("bias_up", 1, 1, 40),
        ("bias_down", -1000, 1, 12),
    ],
)
def test_a_change_gives_one_event_that_describes_it(change, bias, spread, delay):
    runs = [events_of(50 + 10 * changed(bias, spread, seed), 60) for seed in range(7)]
    assert [len(events) for events in runs] == [1] * 7
    events = [event for (event,) in runs]
    assert sum(event.change == change for event in events) >= 6
    assert 1500 < median(event.labels_seen for event in events) <= 1500 + delay
    assert median(abs(event.since - 1501) for event in events) <= delay / 3
    assert all(event.since_time == 60 * event.since for event in events)
    for event in events:
        assert (event.before.bias, event.before.spread) == pytest.approx((50, 10), abs=1)
    assert median(e.after.bias for e in events) == pytest.approx(50 + 10 * bias, abs=5 * spread)
    assert median(e.after.spread for e in events) == pytest.approx(10 * spread, rel=0.35)


def test_each_of_several_changes_is_reported():
    errors = normal(12_000) * np.repeat([1, 3, 1, 3, 1, 3], 2000)
    found = [(event.change, round(event.since, -2)) for event in events_of(errors, 3600)]
    kinds = ["spread_up", "spread_down"] * 3
    assert found == list(zip(kinds, range(2000, 12_000, 2000), strict=False))


def test_a_change_of_counts_and_a_stuck_error_are_seen():
    rng = np.random.default_rng(0)
    (event,) = events_of(np.concatenate([rng.poisson(0.3, 1000), rng.poisson(1.5, 1000)]))
    assert event.change == "bias_up"
    (event,) = events_of(changed(0, 0))
    assert (event.change, event.after.spread) == ("spread_down", 0)
    assert not events_of(np.full(20_000, 0.1), labels_per_false_alarm=10)


def test_runs_are_not_a_change_and_hide_none():
    errors = lfilter([1], [1, -0.9], normal(30_000))
    errors[29_000:] *= 3
    (event,) = events_of(errors)
    assert event.change == "spread_up"
    assert 29_000 < event.labels_seen < 29_025


@pytest.mark.parametrize("a_day", [24, 96, 288, 1440])
def test_a_daily_cycle_is_not_a_change_once_it_is_known(a_day):
    errors = normal(32_000) * (1 + 0.7 * np.sin(2 * np.pi * np.arange(32_000) / a_day))
    errors[30_000:] *= 4
    found = [event.labels_seen for event in events_of(errors, 86_400 / a_day)]
    assert len([n for n in found if 5000 < n <= 30_000]) <= 1
    assert min(n for n in found if n > 30_000) < 30_000 + max(50, a_day)


@pytest.mark.parametrize(
    ("min_shift", "small", "large"),
    [
        (1.0, (0.5, 1), (2, 1)),
        (1.0, (0, 1.5), (0, 3)),
        (1.0, (0, 0.7), (0, 0.25)),
        (5, (3, 1), (9, 1)),
    ],
)
def test_changes_below_min_shift_are_not_reported(min_shift, small, large):
    assert events_of(changed(*small))
    assert not events_of(changed(*small), min_shift=min_shift)
    assert len(events_of(changed(*large), min_shift=min_shift)) == 1


def test_a_false_alarm_a_month_over_many_keys_costs_only_delay():
    (event,) = events_of(changed(0, 2), labels_per_false_alarm=1e11)
    assert 1500 < event.labels_seen < 1570


@pytest.mark.parametrize("wild", [1e50, -1.7e308])
@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_a_wild_label_leaves_no_trace(wild, correlation):
    errors = lfilter([1], [1, -correlation], changed(0, 2))
    errors[[0, 700, 1490, 1503]] = wild
    (event,) = events_of(errors)
    assert (event.change, event.labels_seen < 1580) == ("spread_up", True)
    assert event.before.spread == pytest.approx(errors[1:700].std(), rel=0.15)
    assert event.after.spread < 10


def test_units_do_not_matter():
    (event,) = events_of(changed(1, 1))
    for unit in (2.0**-200, 2.0**200):
        (other,) = events_of(changed(1, 1) * unit)
        assert (other.labels_seen, other.after.bias / unit) == (event.labels_seen, event.after.bias)


def test_a_restored_detector_goes_on_alike():
    errors = lfilter([1], [1, -0.7], normal(3000)) * np.repeat([1, 4, 1], 1000)
    steady, restored, events = ShiftDetector(), ShiftDetector(), 0
    for number, error in enumerate(errors.tolist()):
        if number % 7 == 0:
            stored = msgspec.msgpack.encode(restored.state())
            restored = ShiftDetector()
            restored.load(msgspec.msgpack.decode(stored))
        event = steady.update(error, number * 600.0)
        assert restored.update(error, number * 600.0) == event
        assert restored.evidence == steady.evidence
        events += bool(event)
    assert events == 2
    assert restored.state() == steady.state()


def bytes_held(detector):
    """But for the classes and the design of the charts, which all keys share."""
    found, waiting = {}, [detector]
    for thing in waiting:
        if not isinstance(thing, type) and thing is not design(0.0):
            found[id(thing)] = sys.getsizeof(thing)
            waiting += gc.get_referents(thing)
    return sum(found.values())


def test_a_key_takes_under_4_kb():
    detector = ShiftDetector()
    for number, error in enumerate(normal(70_000).tolist()):
        detector.update(error, float(number))
        if number % 101 == 0:
            assert bytes_held(detector) < 4096
            assert len(msgspec.msgpack.encode(detector.state())) < 4000


@pytest.mark.parametrize("name", ["labels_per_false_alarm", "min_shift"])
@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "5", None, True])
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InputError, match=name):
        ShiftDetector(**{name: value})


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "5", None, 10**400])
def test_a_bad_error_is_refused_and_changes_nothing(value):
    detector = ShiftDetector()
    with pytest.raises(InputError, match="an error must be a finite number"):
        detector.update(value)
    assert detector.state() == ShiftDetector().state()


def test_a_jump_of_the_bias_is_named_and_measured_from_where_it_began():
    told = []
    for seed in range(60):
        errors = np.random.default_rng(seed).normal(size=460) + np.repeat([0, 6], [400, 60])
        event = next(filter(None, map(ShiftDetector().update, errors.tolist())))
        told.append((event.change, round(event.after.bias / 3)))
    assert set(told) == {("bias_up", 2)}
