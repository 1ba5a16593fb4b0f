"""The figures of the summary, for one method at one alpha."""

import math
from dataclasses import dataclass

import numpy as np

from ocp_stream.backtest.trace import Floats, Task, Trace

LOCAL_WINDOW = 100


@dataclass(frozen=True)
class Metrics:
    """One entry of the summary's `results`. A figure with nothing to measure is None."""

    method: str
    alpha: float
    keys: int
    predictions: int
    labelled: int
    coverage: float | None
    mean_width: float | None
    median_width: float | None
    interval_score: float | None
    unbounded_share: float | None
    local_coverage_error: float | None
    drift_events: int


def measure(trace: Trace) -> Metrics:
    rows, sets = trace.rows, trace.sets
    widths = sets.width[sets.bounded]
    scores = trace.losses()[sets.bounded & rows.labelled]
    return Metrics(
        method=trace.method,
        alpha=trace.alpha,
        keys=int(np.count_nonzero(np.bincount(rows.key))),
        predictions=len(rows),
        labelled=int(rows.labelled.sum()),
        coverage=mean(sets.covered[rows.labelled].astype(float)),
        mean_width=mean(widths),
        median_width=finite(np.median(widths)) if len(widths) else None,
        interval_score=None if trace.task is Task.CLASSES else mean(scores),
        unbounded_share=mean((~sets.bounded).astype(float)),
        local_coverage_error=mean(np.abs(local_coverage(trace) - (1 - trace.alpha))),
        drift_events=len(trace.drifts),
    )


def local_coverage(trace: Trace) -> Floats:
    """After each label of a key, from its 100th on, the coverage of that key's last 100 labels."""
    rows = trace.rows
    labelled = np.flatnonzero(rows.labelled)
    order = labelled[np.lexsort((rows.label_order[labelled], rows.key[labelled]))]
    if len(order) < LOCAL_WINDOW:
        return np.empty(0)
    key = rows.key[order]
    hits = np.concatenate(([0], np.cumsum(trace.sets.covered[order])))
    within_one_key = key[LOCAL_WINDOW - 1 :] == key[: len(key) - LOCAL_WINDOW + 1]
    coverage: Floats = (hits[LOCAL_WINDOW:] - hits[:-LOCAL_WINDOW])[within_one_key] / LOCAL_WINDOW
    return coverage


def mean(values: Floats) -> float | None:
    """Summed in sorted order, so that no digit depends on how keys were partitioned."""
    with np.errstate(over="ignore", invalid="ignore"):
        return finite(np.sort(values).mean()) if len(values) else None


def finite(value: float | np.floating) -> float | None:
    return float(value) if math.isfinite(value) else None
