"""Feeds the errors of an engine's labels to the shift detectors, and words what they find."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ocp_stream.conformal.shifts import PooledShiftDetector, ShiftDetector, ShiftEvent
from ocp_stream.conformal.shifts.detector import Evidence
from ocp_stream.engine.events import ErrorProfile, Outcome, Shift
from ocp_stream.engine.keys import Key, Lesson
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import MethodSettings


class Watched(NamedTuple):
    """What the detectors were given of one label. Its lesson stores that as a plain tuple."""

    error: float
    time: float | None
    evidence: Evidence | None = None
    prediction_time: float | None = None


class ShiftWatch:
    """A detector for each key, and if `pooled` one more for all keys together."""

    def __init__(self, settings: MethodSettings, *, pooled: bool) -> None:
        assert settings.shifts is not None
        self._options = settings.shifts.labels_per_false_alarm, settings.shifts.min_shift
        self._score = blueprint(settings).recipe.score
        self._signed = self._score.label == "number"
        self._pooled = PooledShiftDetector(*self._options) if pooled else None
        # Built once, to raise for options that don't fit.
        self.detector()

    def detector(self, state: Any = None) -> ShiftDetector:
        detector = ShiftDetector(*self._options)
        if state is not None:
            detector.load(state)
        return detector

    def centre(self, message: Features, ticket: Ticket) -> float | None:
        """What the label's error will be measured from."""
        if not self._signed:
            return None
        if isinstance(ticket.prediction, float):
            return ticket.prediction
        ends = [end for end in (message.lower, message.upper) if end is not None]
        return sum(ends) / len(ends)

    def observe(
        self,
        key: Key,
        ticket: Ticket,
        label: Any,
        time: float | None,
        outcome: Outcome,
        emit: Callable[[Shift], None],
    ) -> tuple[Any, ...] | None:
        """Emit the shifts that a label reveals. Returns the fields of `Watched`."""
        if not self._signed:
            error = self._score.score(ticket.memo.basis, label)
        elif ticket.centre is None:
            # It was predicted before the shifts were switched on.
            return None
        else:
            error = label - ticket.centre
        detector = key.shifts
        if detector is None:
            detector = key.shifts = self.detector()
        predicted, evidence = ticket.time, None
        if found := detector.update(error, time, predicted):
            emit(_event(found, outcome, key))
        if self._pooled is not None:
            evidence = detector.evidence
            if found := self._pooled.update(evidence, time, predicted):
                emit(_event(found, outcome, None))
        return error, time, evidence, predicted

    def relearn(self, key: Key, lessons: Sequence[Lesson]) -> None:
        for seen in _watched(lessons):
            if key.shifts is None:
                key.shifts = self.detector()
            key.shifts.update(seen.error, seen.time, seen.prediction_time)

    def relearn_pooled(self, lessons: Sequence[Lesson]) -> None:
        assert self._pooled is not None
        for seen in _watched(lessons):
            self._pooled.update(seen.evidence, seen.time, seen.prediction_time)

    def pooled_state(self) -> Any:
        assert self._pooled is not None
        return self._pooled.state()

    def load_pooled(self, state: Any) -> None:
        """None is the state from before the shifts were switched on."""
        self._pooled = PooledShiftDetector(*self._options)
        if state is not None:
            self._pooled.load(state)


def _watched(lessons: Sequence[Lesson]) -> list[Watched]:
    return [Watched(*lesson.watched) for lesson in lessons if lesson.watched]


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def _event(found: ShiftEvent, outcome: Outcome, key: Key | None) -> Shift:
    # A detector that was switched on late has seen fewer labels than its key.
    unseen = key.labels_seen - found.labels_seen if key else 0
    return Shift(
        key.name if key else None,
        outcome.id,
        outcome.time,
        outcome.method,
        found.labels_seen + unseen,
        found.change,
        found.since + unseen,
        _moment(found.since_time),
        ErrorProfile(found.before.bias, found.before.spread),
        ErrorProfile(found.after.bias, found.after.spread),
        key.variant if key else None,
        _moment(found.since_prediction_time),
    )
