"""DriftOCP-full as a method: Algorithm 4 for each alpha, with its heavy parts as jobs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.detector import Alarm
from ocp_stream.conformal.full.arithmetic import Floats
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.conformal.full.regions import Regions, Verdicts
from ocp_stream.conformal.full.set_function import SetFunction
from ocp_stream.conformal.rounds import Sigma
from ocp_stream.conformal.scores import Absolute
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods import job_sizes
from ocp_stream.engine.methods.method import Recipe, Step, Ticket
from ocp_stream.engine.work import Job, Work
from ocp_stream.errors import InputError


@dataclass(frozen=True)
class FullOptions:
    """The options of `driftocp-full`, which `DriftOCPFull` checks."""

    sigma: Sigma = 4.0
    min_window: int = 10
    max_round: int = 8
    min_calibration: int = 0
    tolerance: float = 1e-6


class _Batch(NamedTuple):
    """Steps sorted by kind. `places` has, for each label, how many tickets came before it."""

    tickets: list[Ticket]
    labels: list[Step]
    values: list[float | str]
    places: list[int]


class _Span(NamedTuple):
    """The tickets from `start` to `end`, which fall in one round."""

    set_function: SetFunction
    position: Position
    start: int
    end: int


class FullMethod:
    """The memo is (features, offset). The offset is the user's prediction, or 0.

    Only labels change the state, so they go first, and show which round each prediction falls in.
    Then all sets can be made at once. A late label is judged by the set function in force when it
    arrives, so that the sets issued before a drift don't raise it again.
    """

    __slots__ = ("_levels", "_support")

    def __init__(self, recipe: Recipe) -> None:
        if type(recipe.score) is not Absolute:
            raise InputError("driftocp-full ranks absolute residuals, and takes no other score")
        assert recipe.model is not None
        self._support = recipe.support
        self._levels = [
            DriftOCPFull(alpha, recipe.model(), **recipe.options) for alpha in recipe.alphas
        ]

    def work(self, steps: Sequence[Step]) -> Work[None]:
        size = job_sizes.steps_at_once(_width(steps[0])) if steps else 1
        for start in range(0, len(steps), size):
            batch = _sort(steps[start : start + size])
            asked = _inputs(batch.tickets)
            told = _inputs([step.ticket for step in batch.labels])
            for level in self._levels:
                spans = yield from _learn(level, batch, *told)
                yield from self._issue(spans, batch.tickets, *asked)

    def _issue(
        self, spans: list[_Span], tickets: list[Ticket], features: Floats, offsets: Floats
    ) -> Work[None]:
        parts = [
            (span, rows)
            for span in spans
            for rows in _cut(span.start, span.end, job_sizes.sets(span.set_function))
        ]
        results: list[Regions] = yield [
            Job(span.set_function, "regions", (features[rows], offsets[rows]))
            for span, rows in parts
        ]
        for (span, rows), regions in zip(parts, results, strict=True):
            sets = regions.issue(span.set_function.alpha, span.position, self._support)
            predictions = regions.predictions.tolist()
            for ticket, prediction, issued in zip(tickets[rows], predictions, sets, strict=True):
                # Each alpha has its own rounds, and so its own model: the first one's is shown.
                if not ticket.sets:
                    ticket.prediction = prediction
                ticket.sets += (issued,)

    def status(self) -> Sequence[tuple[Position, float | None]]:
        return [(level.position, None) for level in self._levels]

    def state(self) -> Any:
        return [level.state() for level in self._levels]

    def load(self, state: Any) -> None:
        for level, learnt in zip(self._levels, state, strict=True):
            level.load(learnt)


def _learn(
    level: DriftOCPFull, batch: _Batch, features: Floats, offsets: Floats
) -> Work[list[_Span]]:
    """Take the labels, as `DriftOCPFull.run` does. Returns the tickets' spans."""
    labels = np.array(batch.values, dtype=float)
    spans, start, done = [], 0, 0
    while done < len(labels):
        rows = slice(done, done + level.labels_left)
        x, offset, y = features[rows], offsets[rows], labels[rows]
        verdicts = yield from _judge(level.set_function, x, offset, y)
        taken, alarm = level.observe(np.column_stack((x, y - offset)), verdicts)
        done += taken
        if alarm or not level.labels_left:
            end = batch.places[done - 1]
            spans.append(_Span(level.set_function, level.position, start, end))
            start = end
            if drift := (yield from _end_round(level, alarm)):
                step = batch.labels[done - 1]
                step.drifts = (*step.drifts, drift)
    return [*spans, _Span(level.set_function, level.position, start, len(batch.tickets))]


def _judge(
    frozen: SetFunction, features: Floats, offsets: Floats, labels: Floats
) -> Work[Verdicts]:
    if frozen.is_whole_line:
        return frozen.judge(features, offsets, labels)
    parts = yield [
        Job(frozen, "judge", (features[rows], offsets[rows], labels[rows]))
        for rows in _cut(0, len(labels), job_sizes.verdicts(frozen))
    ]
    return Verdicts(*np.concatenate(parts, axis=1))


def _end_round(level: DriftOCPFull, alarm: Alarm | None) -> Work[DriftEvent | None]:
    learner, examples = level.set_function.learner, level.examples()
    for rows in _cut(0, len(examples), job_sizes.lessons(examples.shape[1])):
        (learner,) = yield [Job(learner, "trained", (examples[rows],))]
    return level.end_round(alarm, learner)


def _sort(steps: Sequence[Step]) -> _Batch:
    tickets: list[Ticket] = []
    labels, values, places = [], [], []
    for step in steps:
        message = step.message
        if isinstance(message, Label):
            labels.append(step)
            values.append(message.label)
            places.append(len(tickets))
        else:
            step.ticket.memo = (message.features, message.prediction or 0.0)
            tickets.append(step.ticket)
    return _Batch(tickets, labels, values, places)


def _inputs(tickets: list[Ticket]) -> tuple[Floats, Floats]:
    """The features and offsets in the memos. Packing is twice as fast as `np.array` on rows."""
    features = [ticket.memo[0] for ticket in tickets]
    width = len(features[0]) if features else 0
    packed = b"".join(starmap(Struct(f"{width}d").pack, features))
    offsets = np.array([ticket.memo[1] for ticket in tickets], dtype=float)
    return np.frombuffer(packed).reshape(len(tickets), width), offsets


def _width(step: Step) -> int:
    message = step.message
    return len(step.ticket.memo[0] if isinstance(message, Label) else message.features or ())


def _cut(start: int, end: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, end)) for first in range(start, end, size)]
