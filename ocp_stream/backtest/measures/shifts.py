"""When the model's errors changed. They are the same under every method, so it is done once."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import hypot

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.units import key_units
from ocp_stream.backtest.trace import Rows, Task, Trace
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.shifts import PooledShiftDetector, ShiftDetector, ShiftEvent
from ocp_stream.engine.settings import ShiftSettings


@dataclass(frozen=True)
class ShiftMark:
    """`position` is the row whose label raised the event. `stream` is None for all together.

    `size` is how far bias and spread moved, in mean errors of the key.
    """

    event: ShiftEvent
    position: int
    stream: int | None
    size: float


def find_shifts(trace: Trace, settings: ShiftSettings) -> list[ShiftMark]:
    """What `--shifts` reports, and also those of all keys together; the largest first."""
    rows, (units,) = trace.rows, key_units([trace])
    errors = rows.label - np.nan_to_num(rows.prediction) if rows.score is None else rows.score
    if trace.task is Task.CLASSES:
        units = np.full(len(rows), np.nanmean(errors) if rows.labelled.any() else 1) + 1e-9
    typical = float(np.mean(units)) if len(rows) else 1.0
    marks = []
    for event, position, stream in _events(rows, errors, settings):
        moved = hypot(
            event.after.bias - event.before.bias, event.after.spread - event.before.spread
        )
        unit = typical if stream is None else float(units[position])
        marks.append(ShiftMark(event, position, stream, moved / unit))
    return sorted(marks, key=lambda mark: -mark.size)


def _events(
    rows: Rows, errors: Floats, settings: ShiftSettings
) -> Iterator[tuple[ShiftEvent, int, int | None]]:
    options = settings.labels_per_false_alarm, settings.min_shift
    labelled = np.flatnonzero(rows.labelled)
    arrived = labelled[np.argsort(rows.label_order[labelled])]
    for positions in np.split(arrived, np.searchsorted(rows.label_order[arrived], rows.starts)):
        streams = rows.stream.code[positions]
        detectors = {stream: ShiftDetector(*options) for stream in np.unique(streams).tolist()}
        together = PooledShiftDetector(*options) if len(detectors) > 1 else None
        columns = (positions, streams, errors[positions], rows.label_time[positions])
        for position, stream, error, time in zip(*(c.data for c in columns), strict=True):
            detector, known = detectors[stream], time if time == time else None
            if event := detector.update(error, known):
                yield event, position, stream
            if together and (event := together.update(detector.evidence, known)):
                yield event, position, None


def what_changed(event: ShiftEvent, task: Task) -> str:
    """The change that raised the event, and the other one too if it is half as large."""
    bias, spread = (event.before.bias, event.after.bias), (event.before.spread, event.after.spread)
    moves = [("bias" if task is Task.NUMBERS else "mean", *bias), ("spread", *spread)]
    named, other = moves if event.change.startswith("bias") else moves[::-1]
    notable = 2 * abs(other[2] - other[1]) > abs(named[2] - named[1])
    said = f"The {'errors' if task is Task.NUMBERS else 'scores'}' {_move(*named)}"
    return said + (f", and their {_move(*other)}" if notable else "")


def _move(what: str, before: float, after: float) -> str:
    verb = "rose" if after > before else "fell"
    return f"{what} {verb} from {wording.number(before)} to {wording.number(after)}"


def since_when(event: ShiftEvent, dated: bool) -> str:
    if event.since_time is None:
        return f"label {event.since:,}"
    return wording.moment(event.since_time, dated)
