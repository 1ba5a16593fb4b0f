"""What `--method contextual` keeps for one key and variant, and for one pending prediction."""

from collections.abc import Sequence
from typing import Any

import msgspec

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.contextual import migration, records
from ocp_stream.conformal.contextual.context import variant_code
from ocp_stream.conformal.contextual.history import EMPTY, extended, usual_spread
from ocp_stream.conformal.contextual.watch import Watch
from ocp_stream.engine.methods.contextual_features import RowFeatures
from ocp_stream.engine.methods.method import Memo, Model, Places, Recipe
from ocp_stream.engine.methods.predictor import teach

_FIELDS_IN_FORMAT_2 = 7


class ContextualMemo(Memo):
    anchor: float
    size: float
    size_given: bool
    of_model: Any
    features: RowFeatures
    record: bytes = b""
    """How its sets were made, once they are issued."""
    surprise: float = 0.0
    """This, `key`, `growth` and `waited` are set by the label, for `Arrivals`."""
    spread: Sequence[float] | None = None
    """The fields of a `Spread`, under `--quantiles` and `--path-length`."""
    quantiles: bytes = b""
    categories: Sequence[int] = ()
    key_spread: float = 0.0
    """The key's usual spread at the prediction, or 0 if it had none."""
    key_labels: int = 0
    key: str = ""
    growth: float = 1.0
    waited: int = 0

    @staticmethod
    def read(stored: list[Any]) -> "ContextualMemo":
        memo = ContextualMemo(*stored)
        if len(stored) <= _FIELDS_IN_FORMAT_2:
            memo.record, memo.key_labels = migration.record(memo.record), -1
        return memo

    def with_alphas(self, places: Places) -> "ContextualMemo":
        return msgspec.structs.replace(self, record=records.with_alphas(self.record, places))


class ContextualKey:
    """What one key and variant keeps."""

    __slots__ = ("code", "history", "labels", "model", "spread", "watches")

    def __init__(self, recipe: Recipe, variant: str | None) -> None:
        self.code, self.history, self.labels = variant_code(variant), EMPTY, 0
        self.spread = 0.0
        self.model: Model | None = recipe.model() if recipe.model else None
        self.watches = tuple(map(Watch, recipe.alphas))

    def learn(self, memo: ContextualMemo, label: Any) -> Sequence[DriftEvent]:
        drifts, _ = self.observe(memo, label)
        if self.model is not None:
            teach(self.model, memo.of_model, label)
        return drifts

    def observe(self, memo: ContextualMemo, label: Any) -> tuple[Sequence[DriftEvent], float]:
        """All of learning but the model's part. Returns the drift events and the surprise."""
        anchor, size = memo.anchor, memo.size
        self.history, surprise, self.spread = extended(self.history, anchor, size, label)
        self.labels += 1
        distance = abs(label - anchor) / size if memo.size_given else abs(label - anchor)
        drifts: tuple[DriftEvent, ...] = ()
        for watch in self.watches:
            if drift := watch.observe(distance, self.labels):
                drifts += (drift,)
        return drifts, surprise

    def status(self) -> Sequence[tuple[Position, float | None]]:
        """There is no threshold: each row has its own ends."""
        return [((watch.stage, None, None), None) for watch in self.watches]

    def state(self) -> Any:
        model = None if self.model is None else self.model.state()
        return [model, self.labels, self.history, [watch.state() for watch in self.watches]]

    def load(self, state: Any) -> None:
        model, self.labels, self.history, watches = state
        self.spread = usual_spread(self.history)
        if self.model is not None:
            self.model.load(model)
        for watch, stored in zip(self.watches, watches, strict=True):
            watch.load(stored)

    def adopt(self, old: "ContextualKey", places: Places) -> None:
        self.model, self.labels, self.history = old.model, old.labels, old.history
        self.spread = old.spread
        pairs = zip(self.watches, places, strict=True)
        self.watches = tuple(new if place is None else old.watches[place] for new, place in pairs)
