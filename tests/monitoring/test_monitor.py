import random
import statistics
from collections import Counter
from math import inf

import pytest

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import (
    Drift,
    ErrorProfile,
    Outcome,
    Prediction,
    Rejected,
    Result,
    Shift,
    rejected,
)
from ocp_stream.engine.join import Counts
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.monitoring.catalog import MAX_VARIANTS, METRICS, RECENT
from ocp_stream.monitoring.exposition import render
from ocp_stream.monitoring.monitor import STALL_SECONDS, Monitor
from ocp_stream.monitoring.snapshot import merge
from tests.deploy.tools import assert_passes
from tests.monitoring.scrape import samples

ALPHAS = (0.1, 0.5)
ODD_KEY = 'a"} 1\nocp_ready 7\\'


@pytest.fixture(scope="module")
def events():
    rng, messages = random.Random(0), []
    for number in range(3000):
        key, scale = rng.choice([ODD_KEY, "b"]), 1 if number < 1500 else 6
        messages += [
            Features(key, number, None, 0.0),
            Label(key, number, None, rng.gauss(0, scale)),
        ]
        if number % 100 == 0:
            messages.append(rejected("bad_json", "", None, b"{"))
    return Engine(MethodSettings(alphas=ALPHAS)).process(messages)


def commit(monitor, events):
    """In slices, as the service counts them."""
    tally = monitor.new_tally()
    for start in range(0, len(events), 70):
        tally.count(events[start : start + 70])
    monitor.committed(tally, 0.01)


def read(monitor):
    return samples(render(monitor.snapshot()).decode())


def count_one_by_one(events):
    counts = Counter()
    for event in events:
        match event:
            case Prediction():
                counts["ocp_predictions_total",] += 1
                counts.update(("ocp_sets_total", str(s.alpha), s.kind) for s in event.sets)
            case Outcome():
                counts["ocp_labels_total",] += 1
                for result in event.results:
                    labels = str(result.alpha), str(result.covered).lower()
                    counts["ocp_outcomes_total", *labels] += 1
                    counts["ocp_key_outcomes_total", *labels, ODD_KEY] += event.key == ODD_KEY
            case Drift():
                labels = str(event.alpha), event.direction
                counts["ocp_drift_events_total", *labels] += 1
                counts["ocp_key_drift_events_total", *labels, ODD_KEY] += event.key == ODD_KEY
            case Rejected():
                counts["ocp_rejected_total", event.reason] += 1
    return +counts


def counters(values):
    return {series: n for series, n in values.items() if series[0].endswith("_total") and n}


@pytest.mark.parametrize("size", [1, 97, 10_000])
def test_metrics_equal_a_plain_count_however_the_events_are_cut_into_commits(events, size):
    monitor = Monitor(ALPHAS, [ODD_KEY])
    for start in range(0, len(events), size):
        commit(monitor, events[start : start + size])
    values = read(monitor)
    assert counters(values) == count_one_by_one(events)
    assert values["ocp_drift_events_total", "0.1", "under"] > 0
    covered = [e.results[1].covered for e in events if isinstance(e, Outcome)][-RECENT:]
    widths = [e.sets[1].width for e in events if isinstance(e, Prediction)][-RECENT:]
    assert values["ocp_coverage", "0.5"] == pytest.approx(statistics.mean(covered))
    assert values["ocp_set_width", "0.5", "mean"] == pytest.approx(statistics.mean(widths))
    assert values["ocp_set_width", "0.5", "median"] == pytest.approx(statistics.median(widths))


def test_the_counts_of_workers_add_up_to_those_of_one(events):
    first, second = Monitor(ALPHAS, [ODD_KEY]), Monitor(ALPHAS, [ODD_KEY])
    commit(first, events[:500])
    commit(second, events[500:])
    values = samples(render(merge([first.snapshot(), second.snapshot()])).decode())
    assert counters(values) == count_one_by_one(events)
    assert values["ocp_target_coverage", "0.1"] == 0.9


def test_counters_start_at_zero_and_nothing_is_claimed_without_data():
    monitor = Monitor([0.1])
    commit(monitor, Engine(MethodSettings()).process([Features("a", 1, None, 0.0)]))
    values = read(monitor)
    assert values["ocp_rejected_total", "bad_json"] == 0
    assert values["ocp_drift_events_total", "0.1", "under"] == 0
    assert values["ocp_sets_total", "0.1", "unbounded"] == 1
    assert {"ocp_coverage", "ocp_set_width"}.isdisjoint(series[0] for series in values)


def test_a_million_keys_make_no_more_series_than_one():
    monitor, sets = Monitor([0.1]), (PredictionSet(0.1, "interval", 0, 1),)
    results = (Result(0.1, True),)

    def serve(numbers):
        keys = list(map(str, numbers))
        predictions = [Prediction(key, 0, None, "m", 0.0, 0, sets) for key in keys]
        commit(monitor, predictions + [Outcome(k, 0, None, "m", 0, results) for k in keys])

    serve([0])
    series = read(monitor).keys()
    for start in range(0, 1_000_000, 50_000):
        serve(range(start, start + 50_000))
    assert read(monitor).keys() == series
    assert sum(map(len, monitor.snapshot().recent.values())) == 2 * RECENT


@pytest.mark.parametrize("times", [1, 100])
def test_a_delay_on_a_bound_is_in_its_bucket_and_a_negative_one_counts_as_zero(times):
    monitor = Monitor([0.1])
    monitor.committed(monitor.new_tally(), 0.01, label_delays=[-5, 1, 1.5, 1e9] * times)
    values = read(monitor)
    buckets = [values["ocp_label_delay_seconds_bucket", le] for le in ("0.1", "1.0", "3.0", "+Inf")]
    assert buckets == [times, 2 * times, 3 * times, 4 * times]
    assert values["ocp_label_delay_seconds_sum",] == times * (1e9 + 2.5)


def test_what_gave_no_event_is_counted_and_a_conflict_is_warned_of(caplog):
    monitor = Monitor([0.1])
    tally = monitor.new_tally()
    now = Counts(duplicates=3, evicted=3, conflicts=5, withdrawn=1)
    tally.count_drops(Counts(duplicates=1, conflicts=1), now, "id 7 was 1 and is 2")
    tally.count_skipped(9)
    monitor.committed(tally, 0.01)
    assert counters(read(monitor)) == {
        ("ocp_duplicates_total",): 2,
        ("ocp_evicted_predictions_total",): 3,
        ("ocp_conflicting_labels_total",): 4,
        ("ocp_withdrawn_labels_total",): 1,
        ("ocp_skipped_total",): 9,
    }
    assert [record.msg for record in caplog.records] == [
        {"event": "conflicting labels ignored", "count": 4, "detail": "id 7 was 1 and is 2"}
    ]


def outcome(variant, covered=True):
    return Outcome("k", 0, None, "m", 0, (Result(0.1, covered), Result(0.5, covered)), variant)


def test_a_set_from_before_a_change_of_alphas_counts_under_its_own():
    monitor = Monitor([0.5, 0.2, 0.05])
    commit(monitor, [Outcome("k", 0, None, "m", 0, (Result(0.1, True), Result(0.5, False)))])
    values = read(monitor)
    assert values["ocp_outcomes_total", "0.1", "true"] == 1
    assert values["ocp_outcomes_total", "0.5", "false"] == 1
    assert values["ocp_coverage", "0.5"] == 0 and ("ocp_coverage", "0.2") not in values


def test_variants_are_told_apart_up_to_a_bound():
    monitor = Monitor(ALPHAS)
    commit(monitor, [outcome("1"), outcome("2", False), outcome("2", False)])
    commit(monitor, [outcome(str(number)) for number in range(1, 5001)])
    values = {s[1:]: n for s, n in read(monitor).items() if s[0] == "ocp_variant_outcomes_total"}
    assert (values["0.1", "true", "1"], values["0.5", "false", "2"]) == (2, 2)
    assert values["0.1", "true", "(other)"] == 5000 - MAX_VARIANTS
    assert len({variant for *_, variant in values}) == MAX_VARIANTS + 1


def test_the_width_of_a_one_sided_set_is_its_reach_past_the_prediction():
    monitor = Monitor(ALPHAS)
    sets = PredictionSet(0.1, "one_sided", -inf, 13), PredictionSet(0.5, "one_sided", 8, inf)
    commit(monitor, [Prediction("k", 0, None, "m", 10.0, 0, sets)])
    values = read(monitor)
    assert [values["ocp_set_width", alpha, "mean"] for alpha in ("0.1", "0.5")] == [3, 2]
    assert values["ocp_sets_total", "0.1", "one_sided"] == 1


def test_a_shift_is_counted_and_logged(caplog):
    caplog.set_level("INFO", "ocp_stream")
    monitor, change = Monitor([0.1], ["k"]), (ErrorProfile(0, 1), ErrorProfile(0.25, 3))
    shifts = [Shift(key, 9, None, "m", 90, "spread_up", 70, None, *change) for key in ("k", None)]
    commit(monitor, shifts)
    assert counters(read(monitor)) == {
        ("ocp_shifts_total", "spread_up"): 2,
        ("ocp_key_shifts_total", "spread_up", "k"): 1,
    }
    said = {"change": "spread_up", "since": 70, "bias": "0 to 0.25", "spread": "1 to 3"}
    assert caplog.records[0].msg == {"event": "shift", "key": "k", **said}


def advise(monitor, partition, label):
    advisor = Advisor(engine := Engine(MethodSettings(support=(0, 9))))
    sent = [
        m for id in range(30) for m in (Features("k", id, None, 5.0), Label("k", id, None, label))
    ]
    tally = monitor.new_tally()
    tally.cautions += advisor.read(sent, engine.process(sent))
    monitor.restored(partition)
    monitor.advised(partition, advisor)
    monitor.committed(tally, 0.1)


def test_a_caution_is_logged_once_and_is_a_gauge_of_each_partition(caplog):
    monitor = Monitor([0.1])
    for partition, label in enumerate([-1.0, -1.0, 5.5]):
        advise(monitor, partition, label)
    (record,) = caplog.records
    assert record.msg["reason"] == "outside_support" and "--no-label=-1" in record.msg["note"]
    monitor.released(1)
    raised = [series for series, n in read(monitor).items() if series[0] == "ocp_cautions" and n]
    assert raised == [("ocp_cautions", "outside_support", "0")]


def test_it_is_not_ready_while_the_registry_is_out():
    monitor = Monitor([0.1])
    monitor.ready()
    monitor.registry_trouble = lambda: "the schema registry does not answer"
    assert monitor.snapshot().waiting == ["the schema registry does not answer"]


def test_the_gauges_of_a_partition_leave_with_it():
    monitor = Monitor([0.1])
    before = read(monitor)
    monitor.restoring(3)
    monitor.restored(3)
    monitor.sizes(3, pending=5, held=1, keys=2)
    monitor.lag("ocp.labels", 3, 40)
    assert read(monitor)["ocp_pending_predictions", "3"] == 5
    assert read(monitor)["ocp_consumer_lag", "3", "ocp.labels"] == 40
    monitor.released(3)
    monitor.lag("ocp.labels", 3, 41)
    assert read(monitor) == before


def test_it_is_ready_once_in_the_group_with_every_partition_restored():
    monitor = Monitor([0.1])
    assert monitor.snapshot().waiting == ["starting"]
    monitor.restoring(0)
    monitor.restoring(1)
    monitor.ready()
    monitor.restored(0, 0.2)
    assert monitor.snapshot().waiting == ["restoring partition 1"]
    monitor.restored(1, 0.3)
    assert read(monitor)["ocp_ready",] == 1
    assert read(monitor)["ocp_restore_seconds_sum",] == 0.5
    monitor.not_ready("stopping")
    assert read(monitor)["ocp_ready",] == 0


def test_an_outage_is_logged_once_and_so_is_its_end(caplog):
    caplog.set_level("INFO", "ocp_stream")
    monitor = Monitor([0.1])
    monitor.not_ready("joining the group")
    for _ in range(3):
        monitor.ready()
    for _ in range(3):
        monitor.not_ready("no broker")
    for _ in range(3):
        monitor.ready()
    monitor.not_ready("stopping")
    assert [record.msg for record in caplog.records] == [
        {"event": "service interrupted", "cause": "no broker"},
        {"event": "service resumed"},
    ]


def test_it_is_unhealthy_while_the_event_loop_stands_still():
    now = [0.0]
    monitor = Monitor([0.1], clock=lambda: now[0])
    now[0] += STALL_SECONDS + 1
    assert monitor.snapshot().stalled
    monitor.beat()
    assert not monitor.snapshot().stalled


def test_every_metric_is_served_and_passes_the_lint_of_prometheus(events):
    monitor = Monitor(ALPHAS, [ODD_KEY])
    monitor.app = "shop"
    commit(monitor, [*events, outcome(ODD_KEY)])
    monitor.restored(0, 1.0)
    monitor.sizes(0, pending=1, held=1, keys=1)
    monitor.lag("ocp.labels", 0, 1)
    advise(monitor, 0, 5.5)
    assert {series[0].removesuffix("_count") for series in read(monitor)} >= set(METRICS)
    assert_passes("promtool", "check", "metrics", stdin=render(monitor.snapshot()).decode())


def test_served_sets_are_counted_apart_and_their_alphas_are_bounded():
    own, monitor = (Result(0.1, True),), Monitor(ALPHAS)
    served = [(Result(0.1, n < 4), Result(1 / (n + 11), True)) for n in range(10)]
    commit(monitor, [Outcome("k", 1, None, "m", 0.0, own, served=s) for s in (*served, None)])
    found = {
        k[1:]: n for k, n in read(monitor).items() if k[0] == "ocp_served_outcomes_total" and n
    }
    assert found == {("0.1", "true"): 4, ("0.1", "false"): 6, ("(other)", "true"): 10}
    assert read(monitor)["ocp_outcomes_total", "0.1", "true"] == 11
