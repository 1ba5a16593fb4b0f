"""One key or one record can't move the clock far."""

import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog
from tests.engine.state.topic import Topic
from tests.engine.test_join import engine, rejections

YEAR_2200, HOUR = 7_258_118_400.0, 3600.0
KEYS = [f"k{n}" for n in range(20)]


def healthy(time, keys=KEYS):
    return [Features(key, f"{key}@{time}", time, 0.0) for key in keys]


def wild_key(count, step=1.0):
    for n in range(count):
        yield Features("k0", n, YEAR_2200 + step * n, 0.0)
        yield Label("default", n, YEAR_2200 + step * n, 0.0)


def wild_record():
    source = Source("features", 0, 99)
    return [Features(key, key, YEAR_2200, 0.0, source=source) for key in KEYS]


@pytest.mark.parametrize("wait", ["key_ttl", "pending_ttl", "label_window"])
@pytest.mark.parametrize("wild", [[*wild_key(2)], [*wild_key(1000)], wild_record()])
def test_wild_times_expire_nothing(wait, wild):
    stream = engine(join_by="id", **{wait: HOUR})
    stream.process([*healthy(0.0), *wild, *healthy(60.0)])
    assert (stream.counts.expired_keys, stream.counts.evicted) == (0, 0)
    assert stream.counts.times_ahead == len(wild)
    assert stream.join.last_false_jump.first_time == YEAR_2200
    # The waits that began after them end when they should.
    stream.process(healthy(HOUR + 100))
    assert stream.counts.evicted == 2 * len(KEYS)


def test_wild_times_reject_no_label_that_waits_for_its_features():
    stream = engine(join_by="id")
    early = Label("default", "early", 1.0, 0.0)
    assert rejections(stream.process([*healthy(0.0), early, *wild_key(5), *healthy(2.0)])) == []


def test_the_clock_follows_a_gap_that_two_keys_show():
    stream = engine(key_ttl=HOUR)
    stream.process([*healthy(0.0), *healthy(9 * HOUR, KEYS[:3])])
    assert sorted(stream.join.keys) == KEYS[:3] and stream.counts.times_ahead == 0


def test_the_only_key_moves_on_after_a_gap_but_not_on_one_record():
    stream = engine(pending_ttl=HOUR)
    stream.process(Features("k", n, 0.0, 0.0) for n in range(50))
    stream.process(Features("k", f"a{n}", 9 * HOUR, 0.0, source=Source(line=6)) for n in range(9))
    assert stream.counts.evicted == 0
    stream.process([Features("k", "b", 9 * HOUR, 0.0, source=Source(line=7))])
    assert stream.counts.evicted == 50


def test_a_key_that_goes_on_alone_is_believed_in_the_end_and_across_restores():
    limits, topic = JoinSettings(pending_ttl=HOUR), Topic()
    log = Changelog(Engine(MethodSettings(), limits))
    log.engine.process(m for time in range(20) for m in healthy(float(time), KEYS[:3]))
    evicted = []
    for day in range(1, 100):
        log.engine.process(healthy(24 * HOUR * day, KEYS[:1]))
        evicted.append(log.engine.counts.evicted)
        topic.commit(log)
        log = topic.restore(MethodSettings(), limits)
    assert evicted[70] == 0 and evicted[80] > 60


def test_a_key_in_the_wrong_time_zone_expires_nothing():
    stream = engine(key_ttl=HOUR)
    stream.process(message for time in range(5) for message in healthy(float(time)))
    stream.process([*(healthy(12 * HOUR + n)[0] for n in range(9)), *healthy(9.0)])
    assert (stream.counts.expired_keys, stream.counts.times_ahead) == (0, 9)


def test_what_is_believed_does_not_depend_on_where_a_batch_is_cut():
    sent = [m for n in range(60) for m in (Features("a", n, n, 0.0), Label("a", n, n, 1.0))]
    sent += [Features("b", 0, 60.0, 0.0), Features("a", "ahead", 100.0, 0.0)]
    whole, cut = (engine(label_window=5) for _ in range(2))
    assert whole.process(sent) == [event for message in sent for event in cut.process([message])]
    assert whole.join.clock.jump is not None
