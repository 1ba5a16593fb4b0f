"""A trace as the checks on labels read it."""

import numpy as np

from ocp_stream.backtest.trace import Flags, Kind, Rows, Trace, common_names
from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.advice.evidence import MISSES_TO_CALIBRATE, Evidence


def evidence(trace: Trace, late: int, *, dated: bool) -> Evidence:
    """Without `dated`, times count steps, and there is no delay in seconds."""
    rows, unknown = trace.rows, np.broadcast_to(np.nan, len(trace.rows))
    prediction, label, confidence, names = rows.prediction, rows.label, unknown, list[str]()
    full = np.zeros(len(rows), dtype=np.bool_)
    if rows.label_class and rows.offers:
        names, (told, likeliest) = common_names([rows.label_class, rows.offers.likeliest])
        prediction, label = likeliest.astype(float), np.where(rows.labelled, told, np.nan)
        confidence = rows.offers.confidence
        full = trace.sets.width >= np.maximum(rows.offers.class_count, 2)
    calibrated = rows.age * trace.alpha >= MISSES_TO_CALIBRATE
    # A replay has its partitions one after the other, but they ran side by side.
    by_time = bool(rows.starts) and rows.timed
    order = np.argsort(rows.time, kind="stable") if by_time else slice(None)
    arrival: Floats = rows.label_time if by_time else rows.label_order.astype(float)
    return Evidence(
        labels=label[rows.labelled],
        prediction=prediction[order],
        confidence=confidence[order],
        label=label[order],
        arrival=arrival[order],
        delay=(rows.label_time - rows.time)[order] if dated else unknown,
        variant=(rows.variant.code if rows.variant else np.zeros_like(rows.key))[order],
        empty=np.where(calibrated, trace.sets.kind == Kind.EMPTY, np.nan)[order],
        full=np.where(calibrated, full, np.nan)[order],
        names=names,
        classes=rows.classes,
        excused=_ends_of_keys(rows)[order],
        needs_window=rows.timed,
        in_time=int(rows.labelled.sum()) - rows.defaulted,
        late=late,
    )


def _ends_of_keys(rows: Rows) -> Flags:
    """The rows after each key's last label, in a table without times.

    Such a table may list one key after the other, so these rows may still be waiting for a label.
    """
    if rows.timed:
        return np.zeros(len(rows), dtype=np.bool_)
    last = np.full(len(rows.key_names), -1)
    np.maximum.at(last, rows.key[rows.labelled], np.flatnonzero(rows.labelled))
    # A key with no label at all is not just waiting, so its rows count as unlabelled.
    last[last < 0] = len(rows)
    return np.arange(len(rows)) > last[rows.key]
