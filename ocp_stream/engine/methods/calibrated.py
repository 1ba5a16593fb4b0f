"""The method that any calibrator makes: one score, and one threshold for each alpha."""

from collections.abc import Sequence
from typing import Any

from ocp_stream.conformal.calibrator import Calibrator, DriftEvent, Position
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Model, Recipe, Ticket
from ocp_stream.engine.methods.predictor import predict_with, teach


class CalibratedMethod:
    """The memo is [the score's basis, the model's memo, the threshold issued at each alpha...]."""

    __slots__ = ("_levels", "_model", "_score", "_support")

    def __init__(self, recipe: Recipe) -> None:
        self._score = recipe.score
        self._support = recipe.support
        self._model: Model | None = recipe.model() if recipe.model else None
        self._levels: list[tuple[float, Calibrator]] = [
            (alpha, recipe.calibrator(alpha, **recipe.options)) for alpha in recipe.alphas
        ]

    def predict(self, message: Features, ticket: Ticket) -> None:
        prediction, lesson = message.prediction, None
        if self._model is not None:
            prediction, lesson = predict_with(self._model, message)
        score = self._score
        basis = score.basis(prediction, message)
        memo: tuple[Any, ...] = (basis, lesson)
        for alpha, calibrator in self._levels:
            threshold = calibrator.threshold
            ticket.sets += (score.set(basis, threshold, alpha, calibrator.position, self._support),)
            memo += (threshold,)
        ticket.prediction = prediction if message.probabilities is None else next(iter(basis))
        ticket.memo = memo

    def learn(self, memo: Any, label: Any) -> Sequence[DriftEvent]:
        score = self._score.score(memo[0], label)
        if self._model is not None:
            teach(self._model, memo[1], label)
        drifts: tuple[DriftEvent, ...] = ()
        place = 2
        for _, calibrator in self._levels:
            if drift := calibrator.update(score, memo[place]):
                drifts += (drift,)
            place += 1
        return drifts

    def status(self) -> Sequence[tuple[Position, float | None]]:
        return [(calibrator.position, calibrator.threshold) for _, calibrator in self._levels]

    def state(self) -> Any:
        model = None if self._model is None else self._model.state()
        return [model, [calibrator.state() for _, calibrator in self._levels]]

    def load(self, state: Any) -> None:
        model, levels = state
        if self._model is not None:
            self._model.load(model)
        for (_, calibrator), level in zip(self._levels, levels, strict=True):
            calibrator.load(level)
