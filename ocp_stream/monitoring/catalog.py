"""Every metric. The labels whose values come from messages have a bounded number of them."""

from typing import Literal, NamedTuple

RECENT = 1000
"""How many of a worker's latest labels and sets `ocp_coverage` and `ocp_set_width` describe."""

MAX_VARIANTS = 100
OTHER_ALPHAS = "(other)"
"""Served sets at an alpha that the service doesn't have."""
OTHER_VARIANTS = "(other)"
"""The variants that a worker meets after its first `MAX_VARIANTS` share this name."""

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400


class Metric(NamedTuple):
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    labels: tuple[str, ...] = ()
    buckets: tuple[float, ...] = ()


METRICS = {
    "ocp_predictions_total": Metric("counter", "Predictions committed."),
    "ocp_labels_total": Metric("counter", "Labels joined to their prediction."),
    "ocp_outcomes_total": Metric(
        "counter", "Labels inside and outside the set as it was issued.", ("alpha", "covered")
    ),
    "ocp_served_outcomes_total": Metric(
        "counter", "Labels inside and outside the set that the caller used.", ("alpha", "covered")
    ),
    "ocp_path_outcomes_total": Metric(
        "counter", "Paths inside and outside their band or total.", ("alpha", "set", "covered")
    ),
    "ocp_expired_paths_total": Metric("counter", "Paths dropped without all their labels."),
    "ocp_outside_paths_total": Metric("counter", "Predictions that fit no path."),
    "ocp_sets_total": Metric("counter", "Sets issued, by kind.", ("alpha", "kind")),
    "ocp_coverage": Metric(
        "gauge", f"Share covered of each worker's last {RECENT} labels.", ("alpha",)
    ),
    "ocp_labelled_share": Metric(
        "gauge", "Share of predictions that get a label, on which coverage rests.", ("partition",)
    ),
    "ocp_cautions": Metric(
        "gauge", "1 while a check on the labels and sets finds a fault.", ("check", "partition")
    ),
    "ocp_target_coverage": Metric("gauge", "1 - alpha.", ("alpha",)),
    "ocp_set_width": Metric(
        "gauge",
        f"Width of the bounded sets among each worker's last {RECENT}; a count for classes.",
        ("alpha", "statistic"),
    ),
    "ocp_drift_events_total": Metric("counter", "Drift events.", ("alpha", "direction")),
    "ocp_shifts_total": Metric("counter", "Shifts of the errors' bias or spread.", ("change",)),
    "ocp_variant_outcomes_total": Metric(
        "counter", "Outcomes of each variant.", ("variant", "alpha", "covered")
    ),
    "ocp_key_outcomes_total": Metric(
        "counter", "Outcomes of each --metrics-key.", ("key", "alpha", "covered")
    ),
    "ocp_key_drift_events_total": Metric(
        "counter", "Drift events of each --metrics-key.", ("key", "alpha", "direction")
    ),
    "ocp_key_shifts_total": Metric("counter", "Shifts of each --metrics-key.", ("key", "change")),
    "ocp_skipped_total": Metric("counter", "Records that held no message for the service."),
    "ocp_rejected_total": Metric("counter", "Messages rejected.", ("reason",)),
    "ocp_duplicates_total": Metric("counter", "Repeated messages that were ignored."),
    "ocp_conflicting_labels_total": Metric(
        "counter", "Repeated labels with another value, which were ignored."
    ),
    "ocp_withdrawn_labels_total": Metric("counter", "Labels deleted before they were learnt."),
    "ocp_evicted_predictions_total": Metric("counter", "Predictions dropped without a label."),
    "ocp_defaulted_labels_total": Metric("counter", "Windows that ended with the default label."),
    "ocp_late_labels_total": Metric("counter", "Labels that came after their window."),
    "ocp_expired_keys_total": Metric("counter", "Keys forgotten after --key-ttl."),
    "ocp_pending_predictions": Metric("gauge", "Predictions awaiting a label.", ("partition",)),
    "ocp_held_labels": Metric("gauge", "Labels awaiting their features.", ("partition",)),
    "ocp_keys": Metric("gauge", "Keys with state.", ("partition",)),
    "ocp_label_delay_seconds": Metric(
        "histogram",
        "Event time from a prediction to its label.",
        buckets=(
            *(0.1, 1, 3, 10, 30, _MINUTE, 5 * _MINUTE, 15 * _MINUTE, 30 * _MINUTE),
            *(
                _HOUR,
                2 * _HOUR,
                4 * _HOUR,
                8 * _HOUR,
                _DAY,
                3 * _DAY,
                7 * _DAY,
                30 * _DAY,
                90 * _DAY,
            ),
        ),
    ),
    "ocp_consumer_lag": Metric("gauge", "Input offsets not yet committed.", ("topic", "partition")),
    "ocp_commit_seconds": Metric(
        "histogram",
        "Time that a transaction took.",
        buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
    ),
    "ocp_commit_failures_total": Metric("counter", "Transactions that failed or timed out."),
    "ocp_restore_seconds": Metric(
        "histogram",
        "Time that the restore of a partition took.",
        buckets=(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900),
    ),
    "ocp_partitions": Metric("gauge", "Partitions owned.", ("state",)),
    "ocp_pool_queue": Metric("gauge", "Jobs given to the process pool and not finished."),
    "ocp_ready": Metric("gauge", "1 while /readyz answers 200."),
    "ocp_app_info": Metric("gauge", "Always 1; it names the app.", ("app",)),
    "ocp_build_info": Metric("gauge", "Always 1.", ("version",)),
}

SERVE_METRICS = {
    "ocp_state_age_seconds": Metric(
        "gauge", "The `state_age` of an answer given now.", ("source",)
    ),
    "ocp_serve_requests_total": Metric("counter", "Requests answered.", ("status",)),
    "ocp_serve_predictions_total": Metric("counter", "Messages that were given sets."),
    "ocp_serve_request_seconds": Metric(
        "histogram",
        "Time from a request's headers to its answer.",
        buckets=(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5),
    ),
    "ocp_serve_loads_total": Metric("counter", "Loads of a whole partition or state file."),
    "ocp_ready": METRICS["ocp_ready"],
    "ocp_app_info": METRICS["ocp_app_info"],
    "ocp_build_info": METRICS["ocp_build_info"],
}
"""Those of `serve`. `METRICS` are those of `run`."""

PROCESS_METRICS = {
    "process_cpu_seconds_total": Metric("counter", "CPU time of the service and its workers."),
    "process_resident_memory_bytes": Metric("gauge", "Memory of the service and its workers."),
    "process_open_fds": Metric("gauge", "Open files and sockets of the service and its workers."),
}
