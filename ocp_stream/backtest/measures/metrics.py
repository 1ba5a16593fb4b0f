"""The figures of the summary, for one method at one alpha."""

import math
from dataclasses import dataclass

import numpy as np

from ocp_stream.backtest.trace import Ints, Task, Trace
from ocp_stream.conformal.arrays import Floats

LOCAL_WINDOW = 100


@dataclass(frozen=True)
class Metrics:
    """One entry of the summary's `results`. A figure with nothing to measure is None."""

    method: str
    prediction: str | None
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
        prediction=trace.prediction,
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
    """After each label of a stream, from its 100th on, the coverage of its last 100 labels."""
    stream = trace.rows.stream.code
    if np.bincount(stream[trace.rows.labelled]).max(initial=0) < LOCAL_WINDOW:
        return np.empty(0)
    order = trace.rows.by_arrival()
    key = stream[order]
    hits = np.concatenate(([0], np.cumsum(trace.sets.covered[order])))
    within_one_key = key[LOCAL_WINDOW - 1 :] == key[: len(key) - LOCAL_WINDOW + 1]
    coverage: Floats = (hits[LOCAL_WINDOW:] - hits[:-LOCAL_WINDOW])[within_one_key] / LOCAL_WINDOW
    return coverage


def mean(values: Floats) -> float | None:
    """Summed in sorted order, so that no digit depends on how keys were partitioned."""
    with np.errstate(over="ignore", invalid="ignore"):
        return finite(np.sort(values).mean()) if len(values) else None


def sums(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of each group, likewise."""
    order = np.argsort(values)
    return np.bincount(group[order], values[order], groups).astype(float)


def finite(value: float | np.floating) -> float | None:
    return float(value) if math.isfinite(value) else None
