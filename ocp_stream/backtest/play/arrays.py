"""A backtest without messages or events, for a calibrator on absolute errors.

It gives exactly what the engine gives. A calibrator changes only when it learns a label, so the
threshold of a row is the one after the labels that its key had seen by then. The scores and the
sets then take a few array operations, which round as the engine's own do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from ocp_stream.backtest.play.trial import Candidate
from ocp_stream.backtest.trace import (
    DriftMark,
    Ints,
    Kind,
    Rows,
    Sets,
    Task,
    Trace,
)
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import Calibrator, DriftEvent
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.conformal.scores import Absolute, reaches
from ocp_stream.conformal.sets import Support
from ocp_stream.engine.methods.calibrated import CalibratedMethod
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.tables.schedule import Schedule

# Below this many labels, the calls into numpy cost more than they save.
_FEWEST_FOR_RUN = 300


def suits(candidate: Candidate) -> bool:
    """Whether the engine would be such a calibrator for each stream."""
    plan = blueprint(candidate.settings)
    return (
        type(plan.method()) is CalibratedMethod
        and type(plan.recipe.score) is Absolute
        and plan.recipe.model is None
        and not candidate.settings.plans
        and not candidate.warm
    )


@dataclass(frozen=True)
class Timeline:
    """What all methods share: the labels in order of stream, then of arrival."""

    rows: Rows
    learnt: Ints  # the row of each label
    ends: Ints  # for each stream, where its labels end in `learnt`
    seen: Ints  # for each row, how many of `learnt` are of earlier streams or precede its set

    @classmethod
    def of(cls, rows: Rows, schedule: Schedule) -> "Timeline":
        stream, streams = rows.stream
        by_stream = np.argsort(stream[schedule.row], kind="stable")
        row, is_label = schedule.row[by_stream], schedule.is_label[by_stream]
        seen = np.empty(len(rows), dtype=np.int64)
        seen[row[~is_label]] = np.cumsum(is_label)[~is_label]
        labels = np.bincount(stream[rows.labelled], minlength=len(streams))
        return cls(rows, row[is_label], np.cumsum(labels), seen)

    def traces(self, candidate: Candidate) -> Iterator[Trace]:
        settings, column = candidate.settings, candidate.prediction
        for alpha in settings.alphas:
            thresholds, drifts = self._calibrate(settings, alpha)
            sets = _intervals(self.rows, thresholds, settings.support)
            yield Trace(
                settings.method, alpha, Task.NUMBERS, self.rows, sets, drifts, "both", column
            )

    def _calibrate(self, settings: MethodSettings, alpha: float) -> tuple[Floats, list[DriftMark]]:
        """The threshold of each row, and the drift events in the order they were raised."""
        rows, recipe = self.rows, blueprint(settings).recipe
        scores = np.abs(rows.label - rows.prediction)[self.learnt]
        seen = self.seen[self.learnt]
        # A stream with n labels has n + 1 thresholds, hence the shift by its number.
        history = np.empty(len(scores) + len(self.ends))
        drifts, start = [], 0
        for stream, end in enumerate(self.ends.tolist()):
            calibrator = recipe.calibrator(alpha, **recipe.options)
            own, events = _learn(calibrator, scores[start:end], seen[start:end] - start)
            history[start + stream : end + stream + 1] = own
            for label, event in events:
                row = int(self.learnt[start + label])
                drifts.append(DriftMark(row, event.direction, event.window, event.coverage))
            start = end
        drifts.sort(key=lambda mark: rows.label_order[mark.position])
        return history[self.seen + rows.stream.code], drifts


def _learn(
    calibrator: Calibrator, scores: Floats, seen: Ints
) -> tuple[Floats | list[float], list[tuple[int, DriftEvent]]]:
    """The threshold after 0, 1, 2, ... labels, and the drift events by the index of their label.

    `seen` is, for each label, how many had come when its set was issued.
    """
    if type(calibrator) is DriftOCP and len(scores) >= _FEWEST_FOR_RUN:
        before, raised = calibrator.run(scores)
        return np.append(before, calibrator.threshold), [(e.labels_seen - 1, e) for e in raised]
    history, events = [calibrator.threshold], []
    for score, then in zip(scores.data, seen.data, strict=True):
        if event := calibrator.update(score, history[then]):
            events.append((len(history) - 1, event))
        history.append(calibrator.threshold)
    return history, events


def _intervals(rows: Rows, thresholds: Floats, support: Support) -> Sets:
    """`Absolute.set` for every row."""
    half = reaches(rows.prediction, thresholds)
    lower = np.maximum(rows.prediction - half, support[0])
    upper = np.minimum(rows.prediction + half, support[1])
    empty = (thresholds < 0) | (lower > upper)
    lower[empty], upper[empty] = inf, -inf
    unbounded = upper - lower == inf
    kind = np.select([empty, unbounded], [Kind.EMPTY, Kind.UNBOUNDED], Kind.INTERVAL)
    return Sets.of_ends(Task.NUMBERS, "both", rows, kind.astype(np.int8), lower, upper)
