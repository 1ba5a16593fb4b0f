"""Quantiles and paths across commits, restores, changes of settings and of partitions."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Path, PathOutcome, Prediction
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog
from ocp_stream.engine.state.regroup import regroup
from ocp_stream.engine.state.whole import whole_state
from tests.engine.planning.traffic import DAY, forecasts, of_type
from tests.engine.state.topic import Topic

LEVELS = (0.1, 0.5, 0.9)


@pytest.mark.parametrize(
    ("settings", "limits"),
    [
        (MethodSettings("contextual", quantiles=LEVELS), JoinSettings(pending_ttl=4 * DAY)),
        (MethodSettings("adaptive", quantiles=LEVELS), JoinSettings(max_pending=40)),
        (MethodSettings("adaptive", side="upper", quantiles=LEVELS), JoinSettings(key_ttl=4 * DAY)),
        (
            MethodSettings(alphas=(0.1, 0.3), whole_numbers=True),
            JoinSettings(label_window=3.5 * DAY, default_label="0"),
        ),
    ],
)
def test_events_are_the_same_with_a_restore_at_any_commit(settings, limits):
    settings, random = replace(settings, path_length=3), np.random.default_rng(1)
    messages, whole = forecasts(70, lose=0.03), Engine(settings, limits)
    expected = whole.process(messages)
    topic, changelog, events = Topic(), Changelog(Engine(settings, limits)), []
    while messages:
        count = random.integers(1, 8)
        events += changelog.engine.process(messages[:count])
        del messages[:count]
        topic.commit(changelog)
        if random.random() < 0.08:
            topic.compact(random)
            changelog = topic.restore(settings, limits)
    assert events == expected
    assert changelog.engine.counts == whole.counts
    assert len(of_type(PathOutcome, events)) > 100
    assert changelog.first_page > 50, "the ring has turned"


def test_the_changelog_stays_bounded():
    settings, limits = MethodSettings(path_length=3), JoinSettings(max_pending=50, max_settled=0)
    topic, changelog, sizes = Topic(), Changelog(Engine(settings, limits)), []
    messages = forecasts(900, keys=1, lose=0.3)
    for start in range(0, len(messages), 4):
        changelog.engine.process(messages[start : start + 4])
        topic.commit(changelog)
        topic.compact()
        sizes.append(topic.size)
    assert max(sizes[400:]) < 1.5 * max(sizes[:400])


def saved(engine):
    return Topic(record for records in whole_state(engine) for record in records)


@pytest.mark.parametrize("method", ["contextual", "adaptive"])
def test_the_settings_may_change_between_starts(method):
    messages, engine = forecasts(200), Engine(MethodSettings(method))
    stages = [
        {},
        {"quantiles": LEVELS, "path_length": 3},
        {"quantiles": (0.5, 0.8), "path_length": 3, "alphas": (0.1, 0.3)},
        {"path_length": 2},
        {},
    ]
    seen = []
    for stage, part in zip(stages, np.array_split(np.array(messages), 5), strict=True):
        engine = saved(engine).restore(MethodSettings(method, **stage)).engine
        seen.append(engine.process(part.tolist()))
    ranked = [[outcome.rank is not None for outcome in of_type(Outcome, each)] for each in seen]
    assert [(each[0], each[-1]) for each in ranked[1:4]] == [(False, True)] * 2 + [(False, False)]
    assert of_type(Prediction, seen[2])[0].quantiles[1].value < inf
    assert [each.total.upper < inf for each in of_type(Path, seen[2])[0].sets] == [True, True]
    assert of_type(Path, seen[3])[0].sets[0].total.upper == inf
    assert {len(outcome.labels) for outcome in of_type(PathOutcome, seen[3])} == {2}


def test_open_paths_and_calibrators_move_with_their_keys():
    messages, engine = forecasts(60), Engine(MethodSettings(path_length=3))
    engine.process(messages[:500])
    parts = regroup([engine], 2, lambda key: int(key[-1]) % 2)
    assert {key for key, _ in parts[1].paths.names()} == {"shop-1"}
    assert regroup(parts)[0].process(messages[500:]) == engine.process(messages[500:])
