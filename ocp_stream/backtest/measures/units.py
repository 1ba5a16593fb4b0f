"""How large each key's errors are, so that keys of unlike size can be averaged and charted."""

from collections.abc import Sequence

import numpy as np

from ocp_stream.backtest.measures.metrics import mean
from ocp_stream.backtest.trace import Flags, Ints, Task, Trace, common_keys
from ocp_stream.conformal.arrays import Floats

#: A 90% interval is about four mean errors wide. A key whose errors are far smaller still, as one
#: with a single lucky label, would otherwise outweigh all the others.
MOST_UNITS_WIDE = 10


def key_units(traces: Sequence[Trace]) -> list[Floats]:
    """For each trace and row, the mean absolute error of the row's key. 1 for classes."""
    keys, units = _units(traces)
    return [units[key] for key in keys]


def relative_units(traces: Sequence[Trace]) -> list[Floats]:
    """`key_units` divided by their mean, so that a scaled loss stays in the labels' units."""
    keys, units = _units(traces)
    units /= mean(units) or 1.0
    return [units[key] for key in keys]


def _units(traces: Sequence[Trace]) -> tuple[list[Ints], Floats]:
    names, keys = common_keys([trace.rows for trace in traces])
    if traces[0].task is Task.CLASSES:
        return keys, np.ones(len(names))

    def means(key: Ints, values: Floats, where: Flags) -> Floats:
        totals = np.bincount(key[where], np.abs(values[where]), len(names))
        with np.errstate(invalid="ignore"):
            return totals / np.bincount(key[where], minlength=len(names))

    errors, widths = [], []
    for trace, key in zip(traces, keys, strict=True):
        rows, sets = trace.rows, trace.sets
        errors.append(means(key, rows.label - np.nan_to_num(rows.prediction), rows.labelled))
        widths.append(means(key, sets.width, sets.bounded))
    # The unit is the mean error of the best prediction column. A key with almost no error would
    # dominate, so its unit is at least a tenth of the narrowest method's mean width.
    units: Floats = np.fmax(np.fmin.reduce(errors), np.fmin.reduce(widths) / MOST_UNITS_WIDE)
    known = (units > 0) & np.isfinite(units)
    units[~known] = np.median(units[known]) if known.any() else 1.0
    return keys, units
