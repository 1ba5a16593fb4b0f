import numpy as np

from ocp_stream.backtest.measures.metrics import measure
from ocp_stream.backtest.measures.ranking import rank
from ocp_stream.backtest.play.trial import Candidate, Trial, one_stream
from ocp_stream.backtest.replay.partitions import join_partitions
from ocp_stream.backtest.results import Findings, Skipped
from ocp_stream.engine.events import Rejected
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.work import run_inline
from tests.backtest.made import backtest, stream


def test_partitions_joined_measure_as_one_table_does():
    data = stream(1500, keys=["a", "b", "c"])
    parts = []
    for keys in (["b"], ["a", "c"]):
        own = {name: column[np.isin(data["key"], keys)] for name, column in data.items()}
        traces = backtest(own, "driftocp", key="key", delay=3).traces
        parts.append(Findings(traces, {"bad_json": Skipped(2, keys)}))
    empty = Trial(Candidate(MethodSettings())).findings()
    (joined,), skipped, _ = join_partitions([empty, *parts])
    (whole,) = backtest(data, "driftocp", key="key", delay=3).traces
    assert (measure(joined), rank([joined])) == (measure(whole), rank([whole]))
    assert skipped == {"bad_json": Skipped(4, ["b", "a", "c"])}

    def drift_labels(trace):
        return sorted(trace.rows.label[mark.position] for mark in trace.drifts)

    assert drift_labels(joined) == drift_labels(whole) != []


def test_repeats_and_rejections_are_counted_and_shift_no_row():
    trial, bad = Trial(Candidate(MethodSettings())), Rejected("bad_json", "", Source("t", 2, 7), "")
    messages = [
        Label("k", "2", 9.0, 25.0),
        Features("k", 1, 1.0, 10.0),
        Features("k", 1, 2.0, 99.0),
        bad,
        Features("k", 2, 3.0, 20.0),
        Label("k", 3, 4.0, 0.0),
    ]
    run_inline(trial.work(messages, [0, 1, 2]))
    trial.finish()
    (trace,), skipped, _ = trial.findings()
    assert (trace.rows.number.tolist(), trace.rows.time.tolist()) == ([0, 2], [1, 3])
    np.testing.assert_equal(trace.rows.label, [np.nan, 25])
    assert {reason: (own.count, own.first) for reason, own in skipped.items()} == {
        "bad_json": (1, ["t[2] offset 7"]),
        "unmatched_label": (1, ["id 3"]),
        "duplicate": (1, []),
    }


def test_a_message_that_several_methods_reject_is_reported_once():
    shared, own = (Rejected("bad_json", "", Source("t", 0, offset), "") for offset in (1, 2))
    assert one_stream([[shared], [shared, own]]) == [shared, own]


def test_variants_by_id_and_labels_that_wait_for_revisions_are_recorded_on_their_own_rows():
    limits = JoinSettings(join_by="id", label_revisions=10.0)
    trial = Trial(Candidate(MethodSettings(), limits))
    messages = [
        Features("k", 1, 1.0, 10.0, variant="near"),
        Features("k", 1, 1.0, 11.0, variant="near"),
        Features("k", 1, 1.0, 12.0, variant="far"),
        Features("j", 2, 2.0, 20.0),
        Label("default", 1, 3.0, 0.0),
        Label("default", 1, 4.0, 13.0),
    ]
    run_inline(trial.work(messages, [0, 1, 2, 3]))
    trial.finish()
    empty = Trial(Candidate(MethodSettings())).findings()
    rows = join_partitions([trial.findings(), empty]).traces[0].rows
    np.testing.assert_equal([rows.prediction, rows.label], [[10, 12, 20], [13, 13, np.nan]])
    assert [rows.variant.names[code] for code in rows.variant.code] == ["near", "far", ""]
