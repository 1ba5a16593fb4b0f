"""Adds quantiles, whole numbers and paths to what the join plans and `Answers` says."""

from collections.abc import Iterable, Sequence
from math import inf

from ocp_stream.conformal.planning.quantiles import Packing, Quantile, rank
from ocp_stream.conformal.planning.spread import Spread, spread_of_sets
from ocp_stream.conformal.planning.whole import nearest, whole_set
from ocp_stream.engine.answers import Answers
from ocp_stream.engine.events import Event, Message, Outcome, Prediction, Rejected, refused
from ocp_stream.engine.join import Join, Plan
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.planning.path_events import Forming, PathEvents
from ocp_stream.engine.planning.paths import PathTable
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError


class Planner:
    """Stands in for the join's `plan` and for `Answers.events`, and calls them step by step."""

    def __init__(
        self, settings: MethodSettings, join: Join, answers: Answers, table: PathTable | None
    ) -> None:
        self._settings, self._join, self._answers = settings, join, answers
        self._levels, self._packing = settings.quantiles, Packing(settings.quantiles)
        self._whole = settings.whole_numbers
        self.paths = PathEvents(settings, table, join) if table else None
        # The clock after each message of the last plan, by the place of its last step.
        self._clock: dict[int, float] = {}
        if self._whole and _is_fraction(join.limits.default_as("number")):
            raise InputError("--default-label must be a whole number under --whole-numbers")

    def plan(self, messages: Iterable[Message]) -> Plan:
        if self._whole:
            messages = map(_if_whole, messages)
        if not self.paths or self._join.limits.pending_wait == inf:
            return self._join.plan(messages)
        plan: Plan = []
        for message in messages:
            steps = self._join.plan([message])
            plan += steps
            # The join ends a wait only at a message that is past it, and a path must not end first.
            if steps and type(message) is not Rejected and (time := message.time) is not None:
                self._clock[len(plan) - 1] = min(time, self._join.clock.now())
        return plan

    def events(self, plan: Plan) -> tuple[list[Event], bool]:
        """As `Answers.events`."""
        events: list[Event] = []
        clock, self._clock, paths, had_faults = self._clock, {}, self.paths, False
        for place, step in enumerate(plan):
            own, spread, failed = self._answer(step)
            events += own
            had_faults |= failed
            if paths:
                if type(step) is Step and type(own[0]) is Prediction:
                    events += paths.predicted(own[0], step, spread)
                elif type(step) is Step and type(own[0]) is Outcome:
                    events += paths.labelled(own[0], step)
                paths.expire(clock.get(place, -inf))
        return events, had_faults

    def peek(self, plan: Plan, *, paths: bool) -> list[Event]:
        """An event for each step, and if asked for, the paths that the steps make up alone."""
        events: list[Event] = []
        forming: Forming = {}
        for step in plan:
            (event,), spread, _ = self._answer(step)
            events.append(event)
            if paths and self.paths and type(event) is Prediction:
                events += self.paths.peek(event, spread, forming)
        return events

    def _answer(self, step: Step | Rejected) -> tuple[list[Event], Spread | None, bool]:
        """The step's events, a prediction's spread, and whether a user's learner failed."""
        spread = None
        if type(step) is Step and type(step.message) is Features and step.fault is None:
            ticket = step.ticket
            spread = self._spread(ticket) if self.paths else None
            if self._whole:
                ticket.sets = tuple(map(whole_set, ticket.sets))
        events, failed = self._answers.events([step])
        if self._levels and type(step) is Step and (values := self.values(step.ticket)):
            if type(event := events[0]) is Prediction:
                event.quantiles = tuple(map(Quantile, self._levels, values))
            elif type(event) is Outcome:
                event.rank = rank(self._levels, values, float(event.label))
        return events, spread, failed

    def values(self, ticket: Ticket) -> Sequence[float] | None:
        """The quantiles as they were issued. None if that was at other levels, or at none."""
        values = self._packing.values(ticket.memo.quantiles) if ticket.memo else None
        if values and self._whole:
            return [nearest(value, self._settings.support) for value in values]
        return values

    def _spread(self, ticket: Ticket) -> Spread | None:
        """The method's own, where it has one. Labels stop at the support, if not before."""
        if hasattr(ticket.memo, "spread"):
            spread = ticket.memo.spread and Spread(*ticket.memo.spread)
        else:
            spread = spread_of_sets(ticket.sets, self._settings.side, ticket.prediction)
        least = self._settings.support[0]
        return spread._replace(floor=least) if spread and spread.floor < least else spread


def _is_fraction(label: float | str | None) -> bool:
    return isinstance(label, float) and not label.is_integer()


def _if_whole(message: Message) -> Message:
    """Any other label could be missed by the rounding alone, which no method would learn of."""
    if type(message) is Label and _is_fraction(message.label):
        detail = f"label must be a whole number under --whole-numbers, not {message.label!r}"
        return refused(message, "invalid_value", detail)
    return message
