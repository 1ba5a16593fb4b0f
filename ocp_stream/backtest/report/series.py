"""The charts of one key and one trace, thinned to a fixed number of points."""

import base64
from typing import Any

import numpy as np

from ocp_stream.backtest.measures.metrics import LOCAL_WINDOW
from ocp_stream.backtest.trace import Ints, Task, Trace
from ocp_stream.conformal.arrays import Floats

#: A long stream is averaged over about this share of its labels; 100 labels would be a blur.
WINDOW_SHARE = 1 / 100


def series(trace: Trace, positions: Ints, x: Floats, points: int) -> dict[str, Any]:
    """`positions` are the rows to chart, in order of `x`.

    The band shows an even sample of real rows, never an average, so a label is drawn outside its
    band exactly when it was missed. Coverage and width are computed from every row.
    """
    rows, sets = trace.rows, trace.sets
    picks = spread(len(positions), points)
    shown = positions[picks]
    window = window_for(int(rows.labelled[positions].sum()))
    centre = centres(trace, shown)
    hits = np.where(rows.labelled[positions], sets.covered[positions], np.nan)
    widths = np.where(sets.bounded[positions], sets.width[positions], np.nan)
    lower, upper = edges(trace, shown)
    return {
        "rows": len(positions),
        "window": window,
        "x": pack(x[shown], "<f8"),
        "centre": pack(centre, "<f8"),
        "label": pack(rows.label[shown] - centre),
        "lower": pack(lower - centre),
        "upper": pack(upper - centre),
        "covered": pack(hits[picks]),
        "coverage": pack(trailing_mean(np.where(np.isnan(widths), np.nan, hits), window, picks)),
        "width": pack(trailing_mean(widths, window, picks)),
        "drifts": drifts(trace, positions, x, points // 4),
    }


def spread(total: int, most: int) -> Ints:
    """At most `most` evenly spaced indices, with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.int64)


def window_for(labels: int) -> int:
    """A round number of labels to average over."""
    wanted = max(min(LOCAL_WINDOW, labels / 5), labels * WINDOW_SHARE, 1)
    return int(float(f"{wanted:.1g}"))


def edges(trace: Trace, shown: Ints) -> tuple[Floats, Floats]:
    """NaN for an empty interval. The band of classes is as high as their number."""
    if trace.task is Task.CLASSES:
        return np.zeros(len(shown)), trace.sets.width[shown]
    lower, upper = trace.sets.lower[shown], trace.sets.upper[shown]
    return np.where(lower > upper, np.nan, lower), np.where(lower > upper, np.nan, upper)


def centres(trace: Trace, shown: Ints) -> Floats:
    """What the band is drawn around. Offsets from it keep their precision in 32 bits."""
    if trace.task is not Task.NUMBERS:
        return np.zeros(len(shown))
    return np.nan_to_num(trace.rows.prediction[shown])


def trailing_mean(values: Floats, window: int, at: Ints) -> Floats:
    """At each index in `at`, the mean of the last `window` values that are not NaN."""
    known = ~np.isnan(values)
    seen = np.cumsum(known)[at]
    full = seen >= window
    means = np.full(len(at), np.nan)
    # Each window is summed by itself: one huge width would ruin a running sum for good.
    edges = np.stack([seen[full] - window, seen[full]], axis=1).ravel()
    with np.errstate(over="ignore"):
        means[full] = np.add.reduceat(np.append(values[known], 0.0), edges)[::2] / window
    return means


def drifts(trace: Trace, positions: Ints, x: Floats, most: int) -> dict[str, Any]:
    raised = np.array([mark.position for mark in trace.drifts], dtype=np.int64)
    own = np.flatnonzero(np.isin(raised, positions))
    when = np.fmax(x[raised[own]], trace.rows.label_time[raised[own]])
    picks = np.argsort(when, kind="stable")[spread(len(own), most)]
    marks = [trace.drifts[index] for index in own[picks]]
    return {
        "total": len(own),
        "x": pack(when[picks], "<f8"),
        "under": pack([mark.direction == "under" for mark in marks]),
        "window": pack([mark.window for mark in marks]),
        "coverage": pack([mark.coverage for mark in marks]),
    }


def pack(values: Any, dtype: str = "<f4") -> str:
    """Base64 has a fixed size for each number, and carries NaN and infinity, unlike JSON."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, dtype=dtype).tobytes()).decode()
