"""The method that any calibrator makes: one score, and one threshold for each alpha."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import msgspec

from ocp_stream.conformal.calibrator import Calibrator, DriftEvent, Position
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Model, Places, Recipe, ScoreMemo, Ticket
from ocp_stream.engine.methods.per_key import PerKey
from ocp_stream.engine.methods.predictor import ModelInput, predict_with, teach


class CalibratedMemo(ScoreMemo):
    """`threshold` was issued at the first alpha. `_memo_type` adds a field for each further one."""

    model_input: ModelInput | None
    threshold: float | None

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        return msgspec.structs.astuple(self)[2:]

    def with_alphas(self, places: Places) -> "CalibratedMemo":
        issued = [None if place is None else self.thresholds[place] for place in places]
        return _memo_type(len(issued))(self.basis, self.model_input, *issued)


@cache
def _memo_type(alphas: int) -> type[CalibratedMemo]:
    """The stored memo is a flat array, with one threshold for each alpha."""
    further = [f"threshold_{number}" for number in range(1, alphas)]
    return msgspec.defstruct("CalibratedMemo", further, bases=(CalibratedMemo,))  # type: ignore[return-value]


class CalibratedKey:
    __slots__ = ("_alpha", "_first", "_model", "_others", "_score", "_support")

    def __init__(self, recipe: Recipe) -> None:
        self._score = recipe.score
        self._support = recipe.support
        self._model: Model | None = recipe.model() if recipe.model else None
        levels: list[tuple[float, Calibrator]] = [
            (alpha, recipe.calibrator(alpha, **recipe.options)) for alpha in recipe.alphas
        ]
        # Most keys have one level. Held apart, it costs less memory and time to reach.
        (self._alpha, self._first), self._others = levels[0], tuple(levels[1:])

    def _calibrators(self) -> list[Calibrator]:
        return [self._first, *(other for _, other in self._others)]

    def predict(self, message: Features, ticket: Ticket) -> None:
        prediction, model_input = message.prediction, None
        if self._model is not None:
            prediction, model_input = predict_with(self._model, message)
        score, first = self._score, self._first
        basis, threshold = score.basis(prediction, message), first.threshold
        ticket.prediction = prediction if message.probabilities is None else next(iter(basis))
        ticket.sets = (score.set(basis, threshold, self._alpha, first.position, self._support),)
        if not self._others:
            ticket.memo = CalibratedMemo(basis, model_input, threshold)
            return
        thresholds = [threshold]
        for alpha, other in self._others:
            thresholds.append(other.threshold)
            ticket.sets += (score.set(basis, thresholds[-1], alpha, other.position, self._support),)
        ticket.memo = _memo_type(len(thresholds))(basis, model_input, *thresholds)

    def learn(self, memo: CalibratedMemo, label: Any) -> Sequence[DriftEvent]:
        score = self._score.score(memo.basis, label)
        if self._model is not None:
            teach(self._model, memo.model_input, label)
        drift = self._first.update(score, memo.threshold)
        drifts: tuple[DriftEvent, ...] = (drift,) if drift else ()
        if self._others:
            for (_, other), issued in zip(self._others, memo.thresholds[1:], strict=True):
                if drift := other.update(score, issued):
                    drifts += (drift,)
        return drifts

    def status(self) -> Sequence[tuple[Position, float | None]]:
        return [(calibrator.position, calibrator.threshold) for calibrator in self._calibrators()]

    def state(self) -> Any:
        model = None if self._model is None else self._model.state()
        return [model, [calibrator.state() for calibrator in self._calibrators()]]

    def load(self, state: Any) -> None:
        model, levels = state
        if self._model is not None:
            self._model.load(model)
        for calibrator, level in zip(self._calibrators(), levels, strict=True):
            calibrator.load(level)

    def adopt(self, old: "CalibratedKey", places: Places) -> None:
        self._model, earlier = old._model, old._calibrators()
        self._first, *others = [
            new if place is None else earlier[place]
            for new, place in zip(self._calibrators(), places, strict=True)
        ]
        self._others = tuple(zip((alpha for alpha, _ in self._others), others, strict=True))

    @staticmethod
    def read_memo(stored: list[Any]) -> CalibratedMemo:
        return _memo_type(len(stored) - 2)(*stored)


class CalibratedMethod(PerKey):
    key_class = CalibratedKey
