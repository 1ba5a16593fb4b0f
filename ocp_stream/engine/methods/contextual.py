"""`--method contextual`: the keys of an engine learn from each other.

The mathematics is in `conformal/contextual/`. Here messages become its columns. Labels are taken
in order, and predictions gather until the shared state is about to change, or the batch ends.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from math import inf
from typing import Any

import msgspec
import numpy as np

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.contextual.context import CODE_LENGTH, Requests, variant_code
from ocp_stream.conformal.contextual.history import (
    EMPTY,
    HISTORY,
    STILL,
    Pulse,
    extended,
    pulse_after,
)
from ocp_stream.conformal.contextual.sample import Floats
from ocp_stream.conformal.contextual.shared import ENDS, FORECAST, Shared
from ocp_stream.conformal.contextual.typical import MAX_FEATURES, TINY, RowFeatures
from ocp_stream.conformal.contextual.watch import Watch
from ocp_stream.conformal.one_sided import OneSided
from ocp_stream.conformal.planning.calibration import PooledQuantiles
from ocp_stream.conformal.scores import Normalized, Quantile
from ocp_stream.conformal.sets import PredictionSet, interval, one_sided
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Memo, Model, Places, Recipe, Step
from ocp_stream.engine.methods.predictor import predict_with, teach
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError, LearnerError


class ContextualMemo(Memo):
    anchor: float
    size: float
    size_given: bool
    of_model: Any
    features: RowFeatures
    record: bytes = b""
    """How its sets were made, once they are issued."""
    surprise: float = 0.0
    """To its key, once the label has come."""
    spread: Sequence[float] | None = None
    """The fields of a `Spread`, under `--quantiles` and `--path-length`."""
    quantiles: bytes = b""

    def with_alphas(self, places: Places) -> "ContextualMemo":
        """A new alpha had no set, and so has no miss."""
        forecast, ends = self.record[: FORECAST.itemsize], self.record[FORECAST.itemsize :]
        whole, issued = np.array(((-inf, inf),) * 2, ENDS), np.frombuffer(ends, ENDS)
        kept = b"".join((whole if place is None else issued[place]).tobytes() for place in places)
        return msgspec.structs.replace(self, record=forecast + kept)


Waiting = tuple[Step, bytes, Pulse, int]
"""Features, with what was known at their turn: the history, the pulse and the block's length."""

# Predictions between two pauses.
_MOST_AT_ONCE = 512


def no_options() -> None:
    """There is nothing to tune."""


class ContextualKey:
    """What one key and variant keeps."""

    __slots__ = ("code", "history", "labels", "model", "watches")

    def __init__(self, recipe: Recipe, variant: str | None) -> None:
        self.code, self.history, self.labels = variant_code(variant), EMPTY, 0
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
        self.history, surprise = extended(self.history, anchor, size, label)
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
        if self.model is not None:
            self.model.load(model)
        for watch, stored in zip(self.watches, watches, strict=True):
            watch.load(stored)

    def adopt(self, old: "ContextualKey", places: Places) -> None:
        self.model, self.labels, self.history = old.model, old.labels, old.history
        pairs = zip(self.watches, places, strict=True)
        self.watches = tuple(new if place is None else old.watches[place] for new, place in pairs)


class ContextualMethod:
    """`_block` holds the labels that the shared state has yet to learn, with their memos."""

    batch_size = 4096

    def __init__(self, recipe: Recipe, levels: Sequence[float] = (), paths: bool = False) -> None:
        score = recipe.score.two_sided if isinstance(recipe.score, OneSided) else recipe.score
        if score.label != "number":
            raise InputError("contextual takes every score but given; for that one use adaptive")
        self._recipe = recipe
        self._normalized = isinstance(score, Normalized)
        self._quantile = isinstance(score, Quantile)
        self._shared = Shared(recipe.alphas, recipe.side, recipe.support)
        self._block: list[tuple[ContextualMemo, Any]] = []
        self._pulse = STILL
        self._quantiles = PooledQuantiles(levels, recipe.support) if levels else None
        self._least_tail = min(*recipe.alphas, *levels, 1.0) if levels or paths else None

    def new(self, variant: str | None) -> ContextualKey:
        return ContextualKey(self._recipe, variant)

    def read_memo(self, stored: list[Any]) -> ContextualMemo:
        return ContextualMemo(*stored)

    def work(self, steps: Sequence[Step]) -> Work[None]:
        block, due = self._block, self._shared.block
        waiting: list[Waiting] = []
        for step in steps:
            message, key, ticket = step.message, step.method, step.ticket
            try:
                if isinstance(message, Features):
                    ticket.prediction, ticket.memo = self._begin(message, key.model)
                    waiting.append((step, key.history, self._pulse, len(block)))
                elif (memo := ticket.memo) is not None:
                    step.drifts, memo.surprise = key.observe(memo, message.label)
                    self._pulse = pulse_after(self._pulse, memo.surprise)
                    block.append((memo, message.label))
                    if key.model is not None:
                        teach(key.model, memo.of_model, float(message.label))
            except LearnerError as error:
                step.fault = str(error)
            if len(block) >= due or len(waiting) >= _MOST_AT_ONCE:
                self._issue(waiting)
                waiting.clear()
                if len(block) >= due:
                    self._learn_block()
                    due = self._shared.block
                yield ()
        self._issue(waiting)

    def relearn(self, labels: Sequence[tuple[ContextualMemo, Any]]) -> Work[None]:
        for memo, label in labels:
            self._pulse = pulse_after(self._pulse, memo.surprise)
            self._block.append((memo, label))
            if len(self._block) >= self._shared.block:
                self._learn_block()
                yield ()

    def _begin(self, message: Any, model: Model | None) -> tuple[float | None, ContextualMemo]:
        """The prediction, and as much of the memo as a key needs."""
        prediction, of_model, features = message.prediction, None, None
        if model is not None:
            prediction, of_model = predict_with(model, message)
        if message.features:
            names = message.names and message.names[:MAX_FEATURES]
            features = names, message.features[:MAX_FEATURES]
        if self._normalized:
            anchor, size, given = prediction, message.scale, True
        elif self._quantile and self._recipe.side == "both":
            size = abs(message.upper - message.lower) / 2
            anchor, given = (message.lower + message.upper) / 2, size > TINY
        else:
            anchor = getattr(message, self._recipe.side) if self._quantile else prediction
            size, given = abs(anchor), False
        return prediction, ContextualMemo(anchor, size, given, of_model, features)

    def _issue(self, waiting: list[Waiting]) -> None:
        if not waiting:
            return
        steps, histories, pulses, taken = zip(*waiting, strict=True)
        tickets = [step.ticket for step in steps]
        memos = [ticket.memo for ticket in tickets]
        codes = b"".join([step.method.code for step in steps])
        requests = Requests(
            np.array([memo.anchor for memo in memos], float),
            np.array([memo.size for memo in memos], float),
            [memo.features for memo in memos],
            np.frombuffer(b"".join(histories), HISTORY),
            np.frombuffer(codes, np.int8).reshape(-1, CODE_LENGTH),
            np.array(taken, float) + self._shared.labels,
            np.array(pulses),
        )
        records = self._shared.issue(requests)
        if self._least_tail:
            self._plan(memos, self._shared.spreads(requests, records, self._least_tail))
        ends = records["ends"]["set"].transpose(1, 2, 0)
        sets = zip(*map(self._sets, self._recipe.alphas, ends), strict=True)
        packed = records.view(f"V{records.itemsize}").tolist()
        for ticket, own, record in zip(tickets, sets, packed, strict=True):
            ticket.sets, ticket.memo.record = own, record

    def _plan(self, memos: Sequence[ContextualMemo], spreads: Floats) -> None:
        for memo, spread in zip(memos, spreads.tolist(), strict=True):
            memo.spread = spread if spread[1] else None
        if self._quantiles:
            for memo, packed in zip(memos, self._quantiles.issue(spreads), strict=True):
                memo.quantiles = packed

    def _sets(self, alpha: float, ends: Floats) -> Iterable[PredictionSet]:
        (lower, upper), side = ends.tolist(), self._recipe.side
        position: Position = (None, None, int(self._shared.levels.size))
        positions, supports = repeat(position), repeat(self._recipe.support)
        if side == "both":
            return map(interval, repeat(alpha), lower, upper, positions, supports)
        bounds = upper if side == "upper" else lower
        return map(one_sided, repeat(alpha), repeat(side), bounds, positions, supports)

    def _learn_block(self) -> None:
        memos, labels = zip(*self._block, strict=True)
        self._block.clear()
        records = np.frombuffer(b"".join([memo.record for memo in memos]), self._shared.record)
        self._shared.learn(records, np.array(labels, float), [memo.features for memo in memos])
        if self._quantiles:
            spreads, issued = [m.spread for m in memos], [m.quantiles for m in memos]
            self._quantiles.learn(spreads, issued, np.array(labels, float), self._shared.delay)

    def state(self) -> Any:
        quantiles = self._quantiles and self._quantiles.state()
        return [self._shared.state(), self._pulse, self._block, quantiles]

    def load(self, state: Any) -> None:
        shared, pulse, block, *newer = state
        if self._quantiles and newer and newer[0]:
            self._quantiles.load(newer[0])
        self._shared.load(shared, None)
        self._pulse = tuple(pulse)
        self._block = [(self.read_memo(memo), label) for memo, label in block]

    def adopt(self, old: "ContextualMethod", places: Places) -> None:
        self._shared.load(old._shared.state(), places)
        self._pulse, self._quantiles = old._pulse, old._quantiles
        self._block = [(memo.with_alphas(places), label) for memo, label in old._block]
