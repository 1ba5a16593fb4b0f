"""A followed partition against the engine that writes its pages. No Kafka is needed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.state import Changelog, Restore, changelog
from ocp_stream.engine.work import run_inline
from ocp_stream.follower.partition import FollowedPartition
from tests.engine.methods.contract import EACH_METHOD, EACH_MODEL, case, messages, name_of
from tests.engine.planning.traffic import forecasts
from tests.engine.state.topic import Topic
from tests.engine.state.unruly import limits, unruly_messages, variants


class Reader:
    """Starts from what a topic holds now, and then takes each further record."""

    def __init__(self, topic):
        self.restore = Restore()
        self.add(topic.records)
        stored = self.restore.stored_settings(), self.restore.stored_limits()
        self.copy, self.head = FollowedPartition(*stored, None, 0, 1), None
        self.learn()

    def add(self, records):
        for key, value in records:
            self.restore.add(key, value)

    def learn(self, at_each_pause=lambda: None):
        pages = list(self.restore.pages(after=self.head and self.head.last))
        self.head, work = self.restore.head, self.copy.advance(pages)
        try:
            jobs = next(work)
            while True:
                at_each_pause()
                jobs = work.send([job.run() for job in jobs])
        except StopIteration:
            run_inline(self.copy.catch_up_spare(pages))


@pytest.fixture
def small_ring(monkeypatch):
    monkeypatch.setattr(changelog, "_SMALL_PAGES", 3)
    monkeypatch.setattr(changelog, "_CARRY_RATE", 8)


@pytest.mark.parametrize(
    "method",
    [*EACH_METHOD, EACH_MODEL[0], case("contextual", "ridge"), case("adaptive", score="aps")],
    ids=name_of,
)
def test_it_answers_from_the_last_whole_commit_also_while_it_learns(method, small_ring):
    errors = np.random.default_rng(0).normal(size=240) * np.repeat([1, 5], 120)
    stream = list(messages(method, errors, delay=4, keys=3))
    asked = [message for message in stream if type(message) is Features][:3]
    asked.append(Features(**{f: getattr(asked[0], f) for f in Features.__struct_fields__}))
    asked[-1].key = "new"
    topic, log, reader, seen = Topic(), Changelog(Engine(method)), None, []
    for start in range(0, len(stream), 24):
        before = log.engine.peek_many(asked)
        log.engine.process(stream[start : start + 24])
        topic.records += (records := log.changes())
        if reader:
            reader.add(records)
            assert reader.restore.continues(reader.head)
            reader.learn(lambda r=reader, b=before: seen.append(r.copy.peek_many(asked) == b))
        elif start >= 120:
            topic.compact()
            reader = Reader(topic)
        assert not reader or reader.copy.peek_many(asked) == log.engine.peek_many(asked)
    assert len(seen) > 10 and all(seen) and log.first_page > 1
    assert reader.copy.status("k1") == next(log.engine.status(["k1"]))
    assert "new" not in reader.copy.engine.join.keys


def test_quantiles_and_paths_follow_too(small_ring):
    method = MethodSettings("contextual", quantiles=(0.25, 0.75), path_length=3)
    stream, log, topic = forecasts(60), Changelog(Engine(method)), Topic()
    asked, reader = [Features("shop-1", n, 1e7, 40.0, variant=str(n)) for n in (1, 2, 3)], None
    for start in range(0, len(stream), 50):
        log.engine.process(stream[start : start + 50])
        topic.records += (records := log.changes())
        if reader:
            reader.add(records)
            reader.learn()
        else:
            reader = Reader(topic)
        assert (events := reader.copy.peek_many(asked)) == log.engine.peek_many(asked, paths=True)
    assert events[0].quantiles and 120 < events[3].sets[0].total.upper < 200


@settings(max_examples=20)
@given(st.integers(0, 2**32), limits, variants, st.sampled_from(["split", "contextual"]))
def test_every_status_follows_expiry_eviction_and_resets(seed, limits, variants, method):
    rng = np.random.default_rng(seed)
    topic, log, reader = Topic(), Changelog(Engine(MethodSettings(method), limits)), None
    stream = unruly_messages(rng, 300, variants)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(changelog, "_SMALL_PAGES", 3)
        for start in range(0, 300, 15):
            log.engine.process(stream[start : start + 8])
            if rng.random() < 0.2:
                log.engine.reset("a")
            log.engine.process(stream[start + 8 : start + 15])
            topic.records += (records := log.changes())
            if reader and rng.random() < 0.9:
                reader.add(records)
                reader.learn()
            else:
                topic.compact(rng)
                reader = Reader(topic)
            keys = log.engine.join.keys
            assert reader.copy.engine.join.keys.keys() == keys.keys()
            expected = {(s.key, s.variant): s for s in log.engine.status()}
            assert {(k.name, k.variant): reader.copy.status(h) for h, k in keys.items()} == expected


def test_a_gap_or_other_settings_call_for_a_new_start(small_ring):
    method = case("adaptive")
    stream = iter(list(messages(method, np.random.default_rng(0).normal(size=600))))
    topic, log, asked = Topic(), Changelog(Engine(method)), [Features("k0", 0, None, 1.0)]

    def continues_after(commits, *restarts):
        nonlocal log
        reader, start = Reader(topic), len(topic.records)
        assert reader.copy.peek_many(asked) == log.engine.peek_many(asked)
        for restart in restarts:
            log = topic.restore(restart)
            for _ in range(commits):
                log.engine.process([next(stream) for _ in range(10)])
                topic.commit(log)
        unread = Topic(topic.records[start:])
        unread.compact()
        reader.add(unread.records)
        return reader.restore.continues(reader.head)

    log.engine.process([next(stream) for _ in range(100)])
    topic.commit(log)
    other_alphas = replace(method, alphas=(0.1, 0.5))
    assert not continues_after(1, other_alphas, method)
    assert continues_after(1, method)
    assert not continues_after(1, other_alphas)
    assert not continues_after(1, replace(other_alphas, support=(0.0, 9.0)))
    assert not continues_after(30, log.engine.settings)
    assert not continues_after(0)
