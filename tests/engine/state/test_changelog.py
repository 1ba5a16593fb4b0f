import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog, Restore, changelog
from ocp_stream.engine.work import run_inline
from ocp_stream.errors import StateError
from tests.engine.state.topic import Topic
from tests.engine.state.unruly import limits, unruly_messages, variants, windows

DEFAULT = MethodSettings()


@settings(max_examples=150)
@given(st.integers(0, 2**32), limits | windows, variants, st.sampled_from([1, 4, 64]))
def test_restores_at_any_commit_change_no_event(seed, limits, variants, small_pages):
    rng = np.random.default_rng(seed)
    method = MethodSettings("driftocp:sigma=1.5,min_window=2", alphas=(0.1, 0.5))
    messages = unruly_messages(rng, 600, variants)
    steady = Engine(method, limits)
    topic, log = Topic(), Changelog(Engine(method, limits))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(changelog, "_SMALL_PAGES", small_pages)
        while messages:
            size = rng.integers(1, 25)
            batch, messages = messages[:size], messages[size:]
            assert log.engine.process(batch) == steady.process(batch)
            topic.commit(log)
            if rng.random() < 0.25:
                topic.compact(rng)
                log = topic.restore(method, limits)
    restored = topic.restore(method, limits).engine
    assert list(restored.status()) == list(steady.status())
    assert restored.counts == steady.counts
    assert restored.join.settled == steady.join.settled
    assert restored.join.settled.order == steady.join.settled.order
    assert restored.finish() == steady.finish()


def traffic(start, count, keys=10):
    for n in range(start, start + count):
        yield Features(f"key-{n % keys}", n, float(n), 0.1 * n)
        yield Label(f"key-{n % keys}", n, float(n), 0.1 * n + (n * 0.618) % 1)


def test_a_pending_prediction_takes_under_300_bytes_and_no_record_passes_1_mb():
    topic, log = Topic(), Changelog(Engine(DEFAULT))
    log.engine.process(Features("sensor-17", f"{n:036}", 1.7e9, 0.5) for n in range(30_000))
    topic.commit(log)
    assert topic.size / 30_000 < 300
    assert max(len(value) for _, value in topic.records) < 1_000_000
    assert len(topic.restore(DEFAULT).engine.join.pending) == 30_000


def test_writes_follow_the_traffic_not_the_state():
    def cost_of_a_trickle(pending):
        topic, log = Topic(), Changelog(Engine(DEFAULT))
        log.engine.process(Features("idle", n, 0.0, 0.5) for n in range(pending))
        topic.commit(log)
        before = topic.size
        for start in range(0, 3000, 10):
            log.engine.process(traffic(start, 10))
            topic.commit(log)
        return topic.size - before

    assert cost_of_a_trickle(50_000) < 1.5 * cost_of_a_trickle(10)


def test_the_compacted_changelog_levels_off():
    topic, log = (
        Topic(),
        Changelog(Engine(MethodSettings("driftocp:max_round=5"), JoinSettings(max_settled=500))),
    )
    sizes = []
    for start in range(0, 60_000, 200):
        log.engine.process(traffic(start, 200))
        topic.commit(log)
        topic.compact()
        sizes.append(topic.size)
    assert max(sizes[150:]) < 1.1 * max(sizes[:150]) < 500_000


@pytest.fixture
def topic():
    topic, log = Topic(), Changelog(Engine(DEFAULT))
    for start in (0, 50, 100):
        log.engine.process(traffic(start, 50))
        topic.commit(log)
    topic.compact()
    return topic


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (MethodSettings("split"), "method driftocp, but the settings give split"),
        (MethodSettings("driftocp:sigma=3"), "give driftocp:sigma=3"),
        (MethodSettings(alphas=(0.2,)), r"alpha \[0.1\], but the settings give \[0.2\]"),
        (MethodSettings(score="quantile"), "score absolute"),
        (MethodSettings(model="ridge"), "model None"),
        (MethodSettings(side="upper"), "side both, but the settings give upper"),
    ],
)
def test_settings_that_do_not_fit_are_named_with_the_way_out(topic, other, cause):
    with pytest.raises(StateError, match=f"{cause}.*another --app"):
        topic.restore(other)


def test_another_way_to_join_does_not_fit(topic):
    with pytest.raises(StateError, match="join_by key, but the settings give id"):
        topic.restore(DEFAULT, JoinSettings(join_by="id"))


def test_a_restore_needs_no_tombstone():
    topic, log = Topic(), Changelog(Engine(DEFAULT))
    for start in range(0, 400, 2):
        log.engine.process(traffic(start, 2))
        topic.commit(log)
    assert log.first_page > 100
    topic.records = [(key, value) for key, value in topic.records if value is not None]
    assert topic.restore(DEFAULT).engine.export() == log.engine.export()


def test_a_restored_key_is_built_only_when_it_is_used(topic):
    engine = topic.restore(DEFAULT).engine
    engine.process([Features("key-3", "next", 200.0, 0.0)])
    assert [name for name, key in engine.join.keys.items() if key.method] == ["key-3"]


def test_a_reset_key_starts_anew_and_the_others_go_on(topic):
    log = topic.restore(DEFAULT)
    log.engine.process([Features(f"key-{n}", "open", 200.0, 0.0) for n in (1, 2)])
    topic.commit(log)
    assert (log.engine.reset("key-1"), log.engine.reset("nobody")) == (1, 0)
    topic.commit(log)
    engine = topic.restore(DEFAULT).engine
    assert [(s.key, s.pending) for s in engine.status(["key-1", "key-2"])] == [("key-2", 1)]
    events = engine.process([Features(f"key-{n}", "next", 201.0, 0.0) for n in (1, 2)])
    assert [event.labels_seen for event in events] == [0, 15]


def test_another_feature_count_does_not_fit():
    topic, log = Topic(), Changelog(Engine(MethodSettings(model="sgd")))
    log.engine.process([Features("k", 1, None, None, (1.0, 2.0))])
    topic.commit(log)
    assert topic.restore(MethodSettings(model="sgd", feature_count=2)).sequence == 1
    with pytest.raises(StateError, match="feature_count 2, but the settings give 3"):
        topic.restore(MethodSettings(model="sgd", feature_count=3))


def test_the_spelling_of_options_does_not_matter():
    topic = Topic()
    topic.commit(Changelog(Engine(MethodSettings("driftocp:sigma=3,min_window=5"))))
    assert topic.restore(MethodSettings("driftocp:min-window=5, sigma=3.0")).sequence == 1


def test_a_newer_format_is_refused_whatever_else_it_holds(topic):
    topic.records += [(b"index", b"?"), (b"head", b'{"format": 99}')]
    with pytest.raises(StateError, match=r"format 99.*upgrade"):
        topic.restore(DEFAULT)


def test_losing_or_altering_any_record_is_noticed(topic):
    whole = topic.records
    for place, (key, value) in enumerate(whole):
        middle = len(value) // 2 if key != b"head" else 0
        flipped = value[:middle] + bytes([value[middle] ^ 1]) + value[middle + 1 :]
        for damaged in (
            [],
            [(key, value[:-1])],
            [(key, flipped)],
            [(key, b"")],
            [(key + b"0", value)],
        ):
            topic.records = whole[:place] + damaged + whole[place + 1 :]
            with pytest.raises(StateError, match="damaged"):
                topic.restore(DEFAULT)


def test_stored_settings_never_choose_what_is_imported():
    restore = Restore()
    stored = {"method": "driftocp", "model": "shop:Learner", "score": "absolute", "alpha": [0.1]}
    head = {"format": 1, "settings": stored, "first": 1, "last": 1}
    restore.add(b"head", msgspec.json.encode(head))
    with pytest.raises(StateError, match="give --model shop:Learner"):
        restore.stored_settings()
    assert restore.stored_settings("shop:Learner").model == "shop:Learner"


def test_no_records_give_a_new_engine():
    assert run_inline(Restore().rebuild(DEFAULT)).sequence == 0
