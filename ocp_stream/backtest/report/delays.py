"""How long labels took to come."""

from typing import Any

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.trace import Floats, Rows

BARS = 40


def label_delays(rows: Rows) -> dict[str, Any]:
    """A sentence and a histogram: in time where labels have times, else in rows of the key."""
    waiting = len(rows) - int(rows.labelled.sum())
    never = f" {wording.count(waiting, 'prediction')} got no label." if waiting else ""
    if waiting == len(rows):
        return {"text": "No label arrived.", "bars": None}
    seconds = np.maximum(rows.label_time - rows.time, 0)[rows.labelled]
    timed = bool(np.isfinite(seconds).all() and seconds.any())
    delays = seconds if timed else rows_waited(rows)
    say = wording.duration if timed else lambda n: f"{wording.count(int(n), 'more row')} of the key"
    median, most, longest = np.quantile(delays, [0.5, 0.99, 1], method="inverted_cdf").tolist()
    if not longest:
        return {"text": f"Every label came before its key's next prediction.{never}", "bars": None}
    if delays.min() == longest:
        return {"text": f"Every label came after {say(longest)}.{never}", "bars": None}
    if median == longest:
        return {"text": f"Most labels came after {say(longest)}, none later.{never}", "bars": None}
    text = (
        f"Half of the labels came within {say(median)}, and 99% within {say(most)}. "
        f"The slowest took {say(longest)}.{never}"
    )
    size, unit = wording.time_unit(most or longest) if timed else (1.0, "rows")
    bars = histogram(delays / size, (most or longest) / size, whole=not timed)
    return {"text": text, "unit": unit, "bars": bars}


def rows_waited(rows: Rows) -> Floats:
    """For each label, how many more predictions of its key were issued before it came."""
    span = int(max(rows.order.max(), rows.label_order.max())) + 1
    issued, arrived = rows.key * span + rows.order, rows.key * span + rows.label_order
    timeline = np.sort(issued)
    waited = np.searchsorted(timeline, arrived) - np.searchsorted(timeline, issued) - 1
    return waited[rows.labelled].astype(float)


def histogram(delays: Floats, end: float, whole: bool) -> dict[str, Any]:
    """Bars up to `end`; the few longer delays would squeeze them all into the first."""
    step = float(np.ceil(end / BARS)) if whole else end / BARS
    counts = np.bincount((delays[delays <= end] // step).astype(np.int64))
    return {"step": step, "counts": counts.tolist()}
