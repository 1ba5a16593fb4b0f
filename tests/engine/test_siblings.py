import random

import polars as pl
import pytest

from ocp_stream import Stream, run_backtest
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Prediction, encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog, Restore
from ocp_stream.engine.work import run_inline

SIBLING = JoinSettings(variant_start="sibling")


def rollout(steps=60, versions=(("v1", 0), ("v2", 40), ("v3", 50))):
    """Horizon 3 has errors a hundred times those of horizon 1."""
    chance, messages = random.Random(0), []
    for step in range(steps):
        for key in ("a", "b"):
            for version in [version for version, first in versions if step >= first]:
                for horizon, scale in ((1, 1), (3, 100)):
                    prediction, variant = chance.gauss(0, scale), f"{version}|{horizon}"
                    messages.append(Features(key, step, float(step), prediction, variant=variant))
            messages.append(Label(key, step, step + 0.5, 0.0))
    return messages


def widths(events, key, id):
    own = [e for e in events if type(e) is Prediction and (e.key, e.id) == (key, id)]
    return {event.variant: event.sets[0].width for event in own}


def test_a_new_version_goes_on_from_its_sibling_at_the_same_horizon():
    assert widths(Engine(MethodSettings()).process(rollout()), "a", 40)["v2|1"] == float("inf")
    engine = Engine(MethodSettings(), SIBLING)
    first = widths(engine.process(rollout()), "a", 40)
    assert first["v2|1"] == pytest.approx(first["v1|1"]) and first["v1|1"] < 10
    assert first["v2|3"] == pytest.approx(first["v1|3"]) and first["v1|3"] > 100


def test_coverage_counts_only_the_new_versions_own_sets():
    engine = Engine(MethodSettings(), SIBLING)
    events = engine.process(rollout())
    own = [
        e.results[0].covered
        for e in events
        if hasattr(e, "results") and (e.key, e.variant) == ("a", "v2|1")
    ]
    (status,) = (each for each in engine.status(["a"]) if each.variant == "v2|1")
    assert (status.labels_seen, status.levels[0].coverage) == (60, sum(own) / 20)


@pytest.mark.parametrize("method", ["driftocp", "adaptive", "contextual"])
@pytest.mark.parametrize("waits", [{}, {"label_window": 2.0}, {"key_ttl": 0.4}])
def test_batches_restores_and_peeks_change_nothing(method, waits):
    settings, messages = MethodSettings(method), rollout()
    limits = JoinSettings(variant_start="sibling", **waits)
    expected = Engine(settings, limits).process(messages)
    changelog, records, events = Changelog(Engine(settings, limits)), [], []
    for start in range(0, len(messages), 7):
        part = messages[start : start + 7]
        peeked = changelog.engine.peek(part[0]) if type(part[0]) is Features else None
        events += (answers := changelog.engine.process(part))
        assert peeked is None or waits or peeked == answers[0]
        records += changelog.changes()
        if start % 3 == 0:
            restore = Restore()
            for record in records:
                restore.add(*record)
            changelog = run_inline(restore.rebuild(settings, limits))
    assert encode_lines(events) == encode_lines(expected)


def test_a_version_that_the_warm_start_lacks_starts_from_one_that_it_has():
    past = Engine(MethodSettings())
    past.process(rollout(30))
    late = rollout(41, [("v1", 0), ("v2", 40)])

    def first_widths(start):
        engine = Engine(MethodSettings(), JoinSettings(variant_start=start), past.export())
        return widths(engine.process(late), "a", 40)

    stored = past.peek(Features("a", 0, None, 0.0, variant="v1|3")).sets[0].width
    assert first_widths("own")["v2|3"] == float("inf")
    assert first_widths("warm-start")["v2|3"] == pytest.approx(stored)
    live = first_widths("sibling")
    assert live["v2|3"] == pytest.approx(live["v1|3"]) != stored


def test_a_backtest_gives_the_sets_of_a_stream():
    asked = [m for m in rollout() if type(m) is Features and m.variant.endswith("|3")]
    rows = [
        (m.key, m.id, 1_700_000_000 + 60 * m.id, m.variant[:2], m.prediction, 0.0) for m in asked
    ]
    table = pl.DataFrame(rows, ["key", "id", "time", "model", "prediction", "label"], orient="row")
    options = {"key": "key", "id": "id", "time": "time", "variant": "model", "delay": "30s"}
    _, found = run_backtest(table, method="driftocp", variant_start="sibling", **options).bounds()
    stream, uppers = Stream(variant_start="sibling"), []
    for (id,), rows in table.group_by("id", maintain_order=True):
        for row in rows.iter_rows(named=True):
            answer = stream.predict(id, row["prediction"], key=row["key"], variant=row["model"])
            uppers.append(answer.sets[0].upper)
        for key in ("a", "b"):
            stream.label(id, 0.0, key=key)
    assert found.tolist() == pytest.approx(uppers) and max(uppers[-100:]) < float("inf")
