"""The chart of all keys together, where a band through single rows would be a blur."""

from itertools import pairwise
from typing import Any

import numpy as np

from ocp_stream.backtest.report.series import drifts, pack
from ocp_stream.backtest.trace import Ints, Task, Trace
from ocp_stream.conformal.arrays import Floats

MOST_SPANS = 200
#: Fewer rows than this in a span leave its outer quantiles and its coverage to chance.
FEWEST_ROWS = 100
COLUMNS = ("coverage", "width", "lower", "upper", "low", "middle", "high")


def pooled(trace: Trace, order: Ints, x: Floats, units: Floats, points: int) -> dict[str, Any]:
    """`order` has all rows in order of `x`. They are summed up by spans, in their keys' `units`."""
    cuts = spans(x[order], min(MOST_SPANS, points))
    figures = np.array([_span(trace, order[a:b], units) for a, b in pairwise(cuts)]).reshape(-1, 7)
    return {
        "rows": len(order),
        "span": round(len(order) / max(len(figures), 1)),
        "x": pack(x[order[(cuts[:-1] + cuts[1:]) // 2]], "<f8"),
        **{name: pack(column) for name, column in zip(COLUMNS, figures.T, strict=True)},
        "drifts": drifts(trace, order, x, points // 4),
    }


def spans(x: Floats, most: int) -> Ints:
    """Where each span starts in the sorted `x`, and where the last ends. No time is cut."""
    step = max(FEWEST_ROWS, -(-len(x) // most))
    return np.unique(np.append(np.searchsorted(x, x[::step]), len(x)))


def _span(trace: Trace, own: Ints, units: Floats) -> list[float]:
    rows, sets, alpha = trace.rows, trace.sets, trace.alpha
    labelled, bounded = own[rows.labelled[own]], own[sets.bounded[own]]
    judged = labelled[sets.bounded[labelled]]

    def from_prediction(values: Floats, at: Ints) -> Floats:
        offsets: Floats = (values[at] - np.nan_to_num(rows.prediction[at])) / units[at]
        return offsets

    tails = {"both": (alpha / 2, 1 - alpha / 2), "upper": (0.5, 1 - alpha), "lower": (alpha, 0.5)}
    low, high = tails["upper" if trace.task is Task.SCORES else trace.side]
    filled = bounded[sets.lower[bounded] <= sets.upper[bounded]]
    return [
        float(sets.covered[judged].mean()) if len(judged) else np.nan,
        float((sets.width[bounded] / units[bounded]).mean()) if len(bounded) else np.nan,
        *_quantiles(from_prediction(sets.lower, filled), [0.5]),
        *_quantiles(from_prediction(sets.upper, filled), [0.5]),
        *_quantiles(from_prediction(rows.label, labelled), [low, 0.5, high]),
    ]


def _quantiles(values: Floats, shares: list[float]) -> list[float]:
    """Values that occur, since an open end can't be interpolated."""
    if not len(values):
        return [np.nan] * len(shares)
    return list(np.quantile(values, shares, method="inverted_cdf"))
