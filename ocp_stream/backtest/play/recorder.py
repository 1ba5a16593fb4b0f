"""Keeps an engine's events as columns, so that a long backtest holds no object for each."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from ocp_stream.backtest.trace import (
    KINDS,
    Coded,
    DriftMark,
    Ints,
    Members,
    Offers,
    Rows,
    Sets,
    Task,
    Trace,
)
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.classes import match_class
from ocp_stream.conformal.scores import Score
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.events import Drift, Event, Outcome, Prediction
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.registry import blueprint, needs
from ocp_stream.engine.settings import MethodSettings, Side
from ocp_stream.frames.planning import PlanningRecord


class Recorder:
    """The events of one engine."""

    def __init__(self, settings: MethodSettings, prediction: str | None = None) -> None:
        self._method, self._side, self._column = settings.method, settings.side, prediction
        self._task = Task(needs(settings).label)
        self._levels = {alpha: _AtAlpha() for alpha in settings.alphas}
        self._key_codes: dict[str, int] = {}
        self._variant_codes: dict[str | None, int] = {}
        self._classes = _LabelClasses(blueprint(settings).recipe.score)
        self._waiting: dict[tuple[str, str, str | None], int] = {}
        self._steps = self._defaulted = 0
        self._planning = PlanningRecord(settings)
        # One entry a prediction.
        self._number, self._key, self._order = array("q"), array("q"), array("q")
        self._time, self._prediction, self._variant = array("d"), array("d"), array("q")
        # One entry a label; `_position` is that of its prediction.
        self._position, self._label_order = array("q"), array("q")
        self._label_time, self._label = array("d"), array("d")

    def add(self, events: list[Event], requests: Sequence[Features], numbers: list[int]) -> None:
        """`events` answer a batch whose features were `requests`, the input rows `numbers`."""
        predictions, outcomes = self._join(events)
        if len(predictions) < len(requests):
            answered = _answered(requests, predictions)
            requests, numbers = [requests[i] for i in answered], [numbers[i] for i in answered]
        self._number.fromlist(numbers)
        self._add_predictions(predictions, requests)
        self._add_outcomes(outcomes)
        self._planning.add(events)

    def _join(self, events: list[Event]) -> tuple[list[Prediction], list[Outcome]]:
        predictions, outcomes = [], []
        waiting, order, step = self._waiting, self._order, self._steps
        for event in events:
            if type(event) is Prediction:
                waiting[event.key, str(event.id), event.variant] = len(order)
                order.append(step)
                predictions.append(event)
                step += 1
            elif type(event) is Outcome:
                self._position.append(waiting.pop((event.key, str(event.id), event.variant)))
                self._label_order.append(step)
                outcomes.append(event)
                step += 1
            elif type(event) is Drift:
                # It follows the outcome of the label that raised it.
                mark = DriftMark(self._position[-1], event.direction, event.window, event.coverage)
                self._levels[event.alpha].drifts.append(mark)
        self._steps = step
        return predictions, outcomes

    def _add_predictions(self, events: list[Prediction], requests: Sequence[Features]) -> None:
        codes = self._key_codes
        self._key.fromlist([codes.setdefault(event.key, len(codes)) for event in events])
        variants = self._variant_codes
        self._variant.fromlist([variants.setdefault(e.variant, len(variants)) for e in events])
        if self._task is Task.CLASSES:
            self._classes.offer(requests)
        self._time.fromlist([nan if each.time is None else each.time for each in requests])
        self._prediction.fromlist(
            [
                event.prediction if isinstance(event.prediction, float) else _middle(request)
                for event, request in zip(events, requests, strict=True)
            ]
        )
        for index, level in enumerate(self._levels.values()):
            level.add([event.sets[index] for event in events])

    def _add_outcomes(self, events: list[Outcome]) -> None:
        self._defaulted += sum([event.defaulted for event in events])
        self._label_time.fromlist([e.time.timestamp() if e.time else nan for e in events])
        self._label.fromlist([nan if isinstance(e.label, str) else e.label for e in events])
        if self._task is Task.CLASSES:
            self._classes.settle(self._position[len(self._position) - len(events) :], events)
        for index, level in enumerate(self._levels.values()):
            level.covered.fromlist([event.results[index].covered for event in events])

    def traces(self) -> list[Trace]:
        """One for each alpha. Nothing can be added afterwards."""
        position: Ints = np.asarray(self._position)

        def by_prediction(values: "array[Any]", missing: float) -> Any:
            column = np.full(len(self._number), missing)
            column[position] = values
            return column

        variant = label_class = score = offers = None
        if self._variant_codes.keys() - {None}:
            variant = Coded(np.asarray(self._variant), [v or "" for v in self._variant_codes])
        if self._task is Task.CLASSES:
            label_class = Coded(by_prediction(self._classes.label, -1), list(self._classes.codes))
            score = by_prediction(self._classes.score, nan)
            offers = self._classes.offers()
        rows = Rows(
            number=np.asarray(self._number),
            key=np.asarray(self._key),
            key_names=list(self._key_codes),
            time=np.asarray(self._time),
            prediction=np.asarray(self._prediction),
            label=by_prediction(self._label, nan),
            label_time=by_prediction(self._label_time, nan),
            order=np.asarray(self._order),
            label_order=by_prediction(self._label_order, -1),
            variant=variant,
            label_class=label_class,
            classes=frozenset(self._classes.offered),
            score=score,
            offers=offers,
            defaulted=self._defaulted,
        )
        traces, task, side = [], self._task, self._side
        for alpha, level in self._levels.items():
            sets = level.sets(task, side, rows, by_prediction(level.covered, False))
            planning, drifts = self._planning, level.drifts
            sets = replace(sets, quantiles=planning.quantiles(), paths=planning.paths(alpha))
            traces.append(Trace(self._method, alpha, task, rows, sets, drifts, side, self._column))
        return traces


class _LabelClasses:
    """The class and the score of each label."""

    def __init__(self, score: Score) -> None:
        self.offered: set[str] = set()
        self.codes: dict[str, int] = {}
        self.label, self.score = array("q"), array("d")
        self._scorer, self._issued = score, 0
        self._likeliest_codes: dict[str, int] = {}
        self._likeliest, self._confidence, self._class_count = array("q"), array("d"), array("q")
        self._waiting: dict[int, dict[str, float]] = {}

    def offer(self, requests: Sequence[Features]) -> None:
        for request in requests:
            scores = self._waiting[self._issued] = self._scorer.basis(None, request)
            self.offered.update(scores)
            self._issued += 1
            likeliest, codes = next(iter(scores)), self._likeliest_codes
            self._likeliest.append(codes.setdefault(likeliest, len(codes)))
            self._confidence.append((request.probabilities or {})[likeliest])
            self._class_count.append(len(scores))

    def offers(self) -> Offers:
        likeliest = Coded(np.asarray(self._likeliest), list(self._likeliest_codes))
        return Offers(likeliest, np.asarray(self._confidence), np.asarray(self._class_count))

    def settle(self, positions: Sequence[int], outcomes: list[Outcome]) -> None:
        for position, outcome in zip(positions, outcomes, strict=True):
            scores = self._waiting.pop(position)
            name = match_class(str(outcome.label), scores)
            self.label.append(self.codes.setdefault(name, len(self.codes)))
            self.score.append(self._scorer.score(scores, name))


class _AtAlpha:
    """The sets and outcomes at one alpha."""

    def __init__(self) -> None:
        self.covered = array("b")
        self.drifts: list[DriftMark] = []
        self._kind, self._lower, self._upper = array("b"), array("d"), array("d")
        self._members: dict[int, Members] = {}

    def add(self, sets: list[PredictionSet]) -> None:
        for position, issued in enumerate(sets, len(self._kind)):
            if members := issued.intervals or issued.classes:
                self._members[position] = members
        self._kind.fromlist([KINDS[issued.kind] for issued in sets])
        self._lower.fromlist([issued.lower for issued in sets])
        self._upper.fromlist([issued.upper for issued in sets])

    def sets(self, task: Task, side: Side, rows: Rows, covered: Any) -> Sets:
        kind, lower, upper = map(np.asarray, (self._kind, self._lower, self._upper))
        hulls = Sets.of_ends(task, side, rows, kind, lower, upper)
        width, distance = hulls.width, hulls.distance
        if task is Task.CLASSES:
            width[list(self._members)] = [len(classes) for classes in self._members.values()]
            distance = 1.0 - covered
        else:
            _measure_unions(self._members, rows.label, width, distance)
        return Sets(kind, lower, upper, width, covered, distance, self._members)


def _measure_unions(
    unions: dict[int, Any], labels: Floats, width: Floats, distance: Floats
) -> None:
    """Replace the figures of each hull by those of its pieces."""
    for position, pieces in unions.items():
        label = float(labels[position])
        width[position] = sum(upper - lower for lower, upper in pieces)
        gaps = (max(lower - label, label - upper, 0.0) for lower, upper in pieces)
        distance[position] = min(gaps)


def _answered(requests: Sequence[Features], predictions: list[Prediction]) -> list[int]:
    """Which requests got a prediction. The engine keeps their order, but drops repeats."""
    remaining = iter(enumerate(requests))
    return [
        next(i for i, r in remaining if (r.key, r.id, r.variant) == (e.key, e.id, e.variant))
        for e in predictions
    ]


def _middle(request: Features) -> float:
    ends = [end for end in (request.lower, request.upper) if end is not None]
    return sum(ends) / len(ends) if ends else nan
