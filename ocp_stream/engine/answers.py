"""Turns the steps that a method has taken into events, and judges each label on its sets."""

from datetime import UTC, datetime

from ocp_stream.conformal.classes import match_class
from ocp_stream.engine.events import (
    Event,
    Outcome,
    Prediction,
    Rejected,
    Result,
    drift_events,
    refused,
)
from ocp_stream.engine.join import Join, Plan
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.keys import UNJUDGED
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.settings import MethodSettings


class Answers:
    def __init__(self, settings: MethodSettings, store: KeyStore, join: Join) -> None:
        self._method, self._alphas = settings.method, settings.alphas
        self._watch, self._keys_share = store.watch, store.shared is not None
        self._changes, self._wide = join.changes, join.limits.wide_outcomes
        self._results = _Results(settings.alphas)

    def events(self, plan: Plan) -> tuple[list[Event], bool]:
        """The events in the order of the plan, and whether a user's learner failed."""
        events: list[Event] = []
        emit, method, watch = events.append, self._method, self._watch
        seconds, time, had_faults = None, None, False
        for step in plan:
            if type(step) is Rejected:
                emit(step)
                continue
            message, ticket = step.message, step.ticket
            key = ticket.key
            if message.time != seconds:
                seconds = message.time
                time = None if seconds is None else datetime.fromtimestamp(seconds, UTC)
            if type(message) is Features:
                if step.fault is None:
                    if watch:
                        ticket.centre = watch.centre(message, ticket)
                    emit(
                        Prediction(
                            key.name,
                            message.id,
                            time,
                            method,
                            ticket.prediction,
                            key.labels_seen,
                            ticket.sets,
                            key.variant,
                            message.carried,
                            message.headers,
                        )
                    )
                else:
                    ticket.sets, ticket.memo, ticket.failed = (), None, True
            elif ticket.failed:
                step.fault = "the learner gave no set for this label's features"
            else:
                memo, label = ticket.memo, message.label
                if type(label) is str:
                    label = match_class(label, memo.basis)
                covered, results = self._judge(ticket, label)
                outcome = Outcome(
                    key.name, message.id, time, method, message.label, results, key.variant
                )
                if ticket.request or self._wide or ticket.defaulted:
                    self._complete(outcome, ticket, label)
                emit(outcome)
                watched = watch and watch.observe(key, ticket, label, seconds, outcome, emit)
                if key.lessons is not None:
                    lesson = (memo, label, covered, watched) if watched else (memo, label, covered)
                    if self._keys_share:
                        self._changes.labels.append((key.handle, lesson))
                    else:
                        key.lessons.append(lesson)
                if step.drifts:
                    events += drift_events(step.drifts, outcome)
            if step.fault is not None:
                had_faults = True
                emit(_failure(step, step.fault))
        return events, had_faults

    def _complete(self, outcome: Outcome, ticket: Ticket, label: float | str) -> None:
        outcome.defaulted, request = ticket.defaulted, ticket.request
        if request and request.served:
            outcome.served = tuple(Result(each.alpha, each.holds(label)) for each in request.served)
        if self._wide:
            outcome.prediction, outcome.sets = ticket.prediction, ticket.sets
            outcome.carried = request.carried if request else None
            if (seconds := ticket.time) is not None:
                outcome.prediction_time = datetime.fromtimestamp(seconds, UTC)

    def _judge(self, ticket: Ticket, label: float | str) -> tuple[int, tuple[Result, ...]]:
        """Count a label against the sets as they were issued. The number is `Lesson.covered`."""
        key, covered, level = ticket.key, 0, 0
        if ticket.other_alphas:
            fared = {issued.alpha: issued.holds(label) for issued in ticket.sets}
            for level, alpha in enumerate(self._alphas):
                covered |= fared[alpha] << level if alpha in fared else 1 << UNJUDGED + level
            key.count(covered)
            return covered, tuple(Result(*result) for result in fared.items())
        for issued in ticket.sets:
            if issued.holds(label):
                covered |= 1 << level
                key.covered[level] += 1
            level += 1
        key.labels_seen += 1
        return covered, self._results[covered]


class _Results(dict[int, tuple[Result, ...]]):
    """An outcome's results for each pattern of covering sets, made once and then shared."""

    def __init__(self, alphas: tuple[float, ...]) -> None:
        self._alphas = alphas

    def __missing__(self, covered: int) -> tuple[Result, ...]:
        levels = enumerate(self._alphas)
        self[covered] = tuple(Result(alpha, bool(covered >> at & 1)) for at, alpha in levels)
        return self[covered]


def _failure(step: Step, cause: str) -> Rejected:
    event = refused(step.message, "learner_failed", cause)
    event.key = step.ticket.key.name
    return event
