"""`by_class=true`: a threshold for each class, so that a rare one is covered as often as the rest.

This is label-conditional conformal prediction (Vovk, 2012): class c is in the set if its score is
within the threshold that was calibrated on the labels of class c alone.
"""

from collections.abc import Sequence
from typing import Any, Self

from msgspec.structs import replace

from ocp_stream.conformal.calibrator import Calibrator, DriftEvent, Position
from ocp_stream.conformal.scores import LAC
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Places, Recipe, ScoreMemo, Ticket
from ocp_stream.engine.methods.per_key import PerKey

MAX_CLASSES = 4096
"""Of one key. A further class keeps the threshold that a new one has."""

_NO_POSITION: Position = (None, None, None)


class ByClassMemo(ScoreMemo):
    """`thresholds` has, for each alpha, the one issued for each class in the order of `basis`."""

    thresholds: list[list[float] | None]

    def with_alphas(self, places: Places) -> Self:
        issued = [None if place is None else self.thresholds[place] for place in places]
        return replace(self, thresholds=issued)


def class_sets(
    score: LAC, basis: dict[str, float], alphas: Sequence[float], thresholds: list[list[float]]
) -> tuple[PredictionSet, ...]:
    """At each alpha, the classes whose score is within their own threshold."""
    sets = []
    for alpha, level in zip(alphas, thresholds, strict=True):
        pairs = zip(basis.items(), level, strict=True)
        admitted = tuple(name for (name, value), threshold in pairs if value <= threshold)
        sets.append(score.set_of(basis, admitted, alpha, _NO_POSITION))
    return tuple(sets)


class ByClassKey:
    __slots__ = ("_classes", "_recipe", "_score", "_untaught")

    def __init__(self, recipe: Recipe) -> None:
        assert isinstance(recipe.score, LAC)
        self._recipe, self._score = recipe, recipe.score
        self._classes: dict[str, list[Calibrator]] = {}
        self._untaught = [recipe.calibrator(alpha, **recipe.options) for alpha in recipe.alphas]

    def _new_levels(self, name: str) -> list[Calibrator]:
        recipe = self._recipe
        return [recipe.calibrator(each, **recipe.options) for each in recipe.alphas_of_class(name)]

    def predict(self, message: Features, ticket: Ticket) -> None:
        scores = self._score.basis(None, message)
        calibrators = [self._classes.get(name, self._untaught) for name in scores]
        issued = [[each.threshold for each in level] for level in zip(*calibrators, strict=True)]
        ticket.sets = class_sets(self._score, scores, self._recipe.alphas, issued)
        ticket.prediction, ticket.memo = next(iter(scores)), ByClassMemo(scores, [*issued])

    def learn(self, memo: ByClassMemo, label: str) -> Sequence[DriftEvent]:
        scores, issued = memo.basis, memo.thresholds
        # No threshold could have admitted a class that wasn't listed.
        if label not in scores:
            return ()
        if label not in self._classes:
            if len(self._classes) >= MAX_CLASSES:
                return ()
            self._classes[label] = self._new_levels(label)
        place = list(scores).index(label)
        drifts = [
            calibrator.update(scores[label], thresholds[place] if thresholds else None)
            for calibrator, thresholds in zip(self._classes[label], issued, strict=True)
        ]
        # An event names the alpha of its set, also where the class has one of its own.
        levels = zip(drifts, self._recipe.alphas, strict=True)
        return [replace(drift, alpha=alpha) for drift, alpha in levels if drift]

    def status(self) -> Sequence[tuple[Position, float | None]]:
        return [(_NO_POSITION, None)] * len(self._untaught)

    def class_thresholds(self) -> Sequence[dict[str, float]]:
        return [
            {name: levels[level].threshold for name, levels in self._classes.items()}
            for level in range(len(self._untaught))
        ]

    def state(self) -> Any:
        return {name: [each.state() for each in levels] for name, levels in self._classes.items()}

    def load(self, state: Any) -> None:
        for name, learnt in state.items():
            levels = self._classes[name] = self._new_levels(name)
            for calibrator, level in zip(levels, learnt, strict=True):
                calibrator.load(level)

    def adopt(self, old: "ByClassKey", places: Places) -> None:
        for name, earlier in old._classes.items():
            self._classes[name] = [
                new if place is None else earlier[place]
                for new, place in zip(self._new_levels(name), places, strict=True)
            ]

    @staticmethod
    def read_memo(stored: list[Any]) -> ByClassMemo:
        return ByClassMemo(*stored)


class ByClassMethod(PerKey):
    key_class = ByClassKey

    def class_thresholds(self, key: ByClassKey) -> Sequence[dict[str, float]]:
        return key.class_thresholds()
