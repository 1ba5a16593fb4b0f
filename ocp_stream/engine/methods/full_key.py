"""The steps of one key of `driftocp-full`, with their heavy parts as jobs.

Only labels change the state, so they go first, and show which round each prediction falls in.
Then all sets can be made at once.
"""

from collections.abc import Sequence
from itertools import starmap
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.detector import Alarm
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.conformal.full.regions import Regions, Verdicts
from ocp_stream.conformal.full.set_function import SetFunction
from ocp_stream.conformal.sets import Support
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods import job_sizes
from ocp_stream.engine.methods.method import Memo, Step, Ticket
from ocp_stream.engine.work import Job, Work
from ocp_stream.errors import LearnerError


class FullMemo(Memo):
    """`offset` is the user's prediction, or 0."""

    features: Sequence[float]
    offset: float


class _SortedSteps(NamedTuple):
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


def work_alone(levels: list[DriftOCPFull], steps: list[Step], support: Support) -> Work[None]:
    size = job_sizes.steps_at_once(len(steps[0].ticket.memo.features))
    take = _take_or_blame if levels[0].set_function.learner.may_fail else _take
    for start in range(0, len(steps), size):
        yield from take(levels, steps[start : start + size], support)


def _take_or_blame(levels: list[DriftOCPFull], steps: list[Step], support: Support) -> Work[None]:
    """If the learner fails, go back and take the steps in halves, down to the one at fault.

    That step then changes nothing. So the result is that of one step at a time, in any batches.
    """
    steps = [step for step in steps if step.ticket.memo is not None]
    roll_backs = [level.checkpoint() for level in levels]
    try:
        yield from _take(levels, steps, support)
        return
    except LearnerError as error:
        fault = str(error)
    for roll_back in roll_backs:
        roll_back()
    for step in steps:
        step.drifts = ()
        if type(step.message) is not Label:
            step.ticket.sets = ()
    if len(steps) > 1:
        yield from _take_or_blame(levels, steps[: len(steps) // 2], support)
        yield from _take_or_blame(levels, steps[len(steps) // 2 :], support)
        return
    steps[0].fault = fault
    if type(steps[0].message) is not Label:
        steps[0].ticket.memo = None


def _take(levels: list[DriftOCPFull], steps: Sequence[Step], support: Support) -> Work[None]:
    batch = _sort(steps)
    asked, told = inputs(batch.tickets), inputs([step.ticket for step in batch.labels])
    for level in levels:
        spans = yield from _learn(level, batch, *told)
        yield from _issue(spans, batch.tickets, *asked, support)


def _issue(
    spans: list[_Span], tickets: list[Ticket], features: Floats, offsets: Floats, support: Support
) -> Work[None]:
    parts = [
        (span, rows)
        for span in spans
        for rows in _cut(span.start, span.end, job_sizes.sets(span.set_function))
    ]
    results: list[Regions] = yield from _run(
        [(span.set_function, "regions", features[rows], offsets[rows]) for span, rows in parts]
    )
    for (span, rows), regions in zip(parts, results, strict=True):
        sets = regions.issue(span.set_function.alpha, span.position, support)
        predictions = regions.predictions.tolist()
        for ticket, prediction, issued in zip(tickets[rows], predictions, sets, strict=True):
            if not ticket.sets:
                ticket.prediction = prediction
            ticket.sets += (issued,)


def _learn(
    level: DriftOCPFull, batch: _SortedSteps, features: Floats, offsets: Floats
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
    if frozen.is_whole_line and not frozen.learner.may_fail:
        return frozen.judge(features, offsets, labels)
    cuts = _cut(0, len(labels), job_sizes.verdicts(frozen))
    parts = yield from _run(
        [(frozen, "judge", features[rows], offsets[rows], labels[rows]) for rows in cuts]
    )
    return Verdicts(*np.concatenate(parts, axis=1))


def _end_round(level: DriftOCPFull, alarm: Alarm | None) -> Work[DriftEvent | None]:
    learner, examples = level.set_function.learner, level.examples()
    for rows in _cut(0, len(examples), job_sizes.lessons(examples.shape[1])):
        (learner,) = yield from _run([(learner, "trained", examples[rows])])
    return level.end_round(alarm, learner)


def _sort(steps: Sequence[Step]) -> _SortedSteps:
    tickets: list[Ticket] = []
    labels, values, places = [], [], []
    for step in steps:
        message = step.message
        if isinstance(message, Label):
            labels.append(step)
            values.append(message.label)
            places.append(len(tickets))
        else:
            tickets.append(step.ticket)
    return _SortedSteps(tickets, labels, values, places)


def inputs(tickets: list[Ticket]) -> tuple[Floats, Floats]:
    """The features and offsets in the memos. Packing is twice as fast as `np.array` on rows."""
    features = [ticket.memo.features for ticket in tickets]
    width = len(features[0]) if features else 0
    packed = b"".join(starmap(Struct(f"{width}d").pack, features))
    offsets = np.array([ticket.memo.offset for ticket in tickets], dtype=float)
    return np.frombuffer(packed).reshape(len(tickets), width), offsets


def _run(calls: list[tuple[Any, ...]]) -> Work[list[Any]]:
    """Each call is a `Fallible`, the name of its method, and the arguments."""
    results = yield [Job(call[0], "attempt", call[1:]) for call in calls]
    for result in results:
        if type(result) is LearnerError:
            raise result
    return results


def _cut(start: int, end: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, end)) for first in range(start, end, size)]
