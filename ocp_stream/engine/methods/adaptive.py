"""`--method adaptive`: sets that follow the centre and the size of the errors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf, nextafter
from typing import Any

import msgspec

from ocp_stream.conformal.adaptive.tracker import Memo as TrackerMemo
from ocp_stream.conformal.adaptive.tracker import Tracker, refresh
from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.classes import match_class
from ocp_stream.conformal.planning.of_one_key import KeyQuantiles
from ocp_stream.conformal.scores import Absolute, Normalized, reach
from ocp_stream.conformal.sets import PredictionSet, interval
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Model, Places, Recipe, ScoreMemo, Step, Ticket
from ocp_stream.engine.methods.predictor import ModelInput, predict_with, teach
from ocp_stream.engine.work import Work
from ocp_stream.errors import LearnerError

# Enough to spread numpy's overhead thin, and few enough for their arrays to stay small.
_KEYS_AT_ONCE = 64
_KEYS_BETWEEN_PAUSES = 256
_NUMBER = (float, int)


class AdaptiveMemo(ScoreMemo):
    model_input: ModelInput | None
    issued: TrackerMemo

    def with_alphas(self, places: Places) -> "AdaptiveMemo":
        seen, forecast, offers = self.issued
        kept: Any = [None if place is None else offers[place] for place in places]
        return msgspec.structs.replace(self, issued=(seen, forecast, kept))


class QuantileMemo(AdaptiveMemo):
    quantiles: bytes = b""
    of_signed: tuple[float, float, TrackerMemo] | None = None
    """If the quantiles have a tracker of their own: the anchor, the scale and its memo."""


class AdaptiveMethod:
    """Runs each key until its regressions and quantiles are due, then renews many at once."""

    batch_size = 4096

    def __init__(self, recipe: Recipe, levels: Sequence[float] = (), paths: bool = False) -> None:
        self._recipe, self._levels = recipe, levels

    def new(self, variant: str | None) -> "AdaptiveKey":
        return (
            QuantileKey(self._recipe, self._levels) if self._levels else AdaptiveKey(self._recipe)
        )

    def read_memo(self, stored: list[Any]) -> AdaptiveMemo:
        return QuantileMemo(*stored) if self._levels else AdaptiveMemo(*stored[:3])

    def work(self, steps: Sequence[Step]) -> Work[None]:
        by_key: defaultdict[AdaptiveKey, list[Step]] = defaultdict(list)
        for step in steps:
            by_key[step.method].append(step)
        ready = [method.run(own) for method, own in by_key.items()]
        while ready:
            due: dict[Tracker, Iterator[Tracker]] = {}
            while ready and len(due) < _KEYS_AT_ONCE:
                run = ready.pop()
                if tracker := next(run, None):
                    due[tracker] = run
                if ready and len(ready) % _KEYS_BETWEEN_PAUSES == 0:
                    yield ()
            if due:
                refresh(list(due))
                ready += due.values()
                yield ()


class AdaptiveKey:
    """Each set is widened to hold those of the larger alphas, so the sets are always nested."""

    __slots__ = ("_model", "_narrowest_first", "_score", "_signed", "_support", "_tracker")

    def __init__(self, recipe: Recipe) -> None:
        self._score = recipe.score
        self._support = recipe.support
        self._model: Model | None = recipe.model() if recipe.model else None
        has_sign = isinstance(recipe.score, Absolute | Normalized)
        self._signed = has_sign and recipe.options.get("centre", True)
        alphas = recipe.alphas
        self._tracker = Tracker(alphas, signed=self._signed, **recipe.options)
        self._narrowest_first = sorted(range(len(alphas)), key=lambda place: -alphas[place])

    def run(self, steps: Sequence[Step]) -> Iterator[Tracker]:
        """`predict` and `learn`, but yields the tracker whenever it needs `refresh`."""
        tracker = self._tracker
        for step in steps:
            message, ticket = step.message, step.ticket
            try:
                if isinstance(message, Features):
                    self.predict(message, ticket)
                elif (memo := ticket.memo) is not None:
                    label = message.label
                    if type(label) is str:
                        label = match_class(label, memo.basis)
                    error, issued = self._teach(memo, label), memo.issued
                    if tracker.observe(error, issued):
                        yield tracker
                    step.drifts = tracker.settle(error, issued)
                    self._learnt(memo, label)
            except LearnerError as fault:
                step.fault = str(fault)

    def predict(self, message: Features, ticket: Ticket) -> None:
        prediction, model_input = message.prediction, None
        if self._model is not None:
            prediction, model_input = predict_with(self._model, message)
        basis = self._score.basis(prediction, message)
        ticket.sets = self._sets(basis)
        ticket.prediction = prediction if message.probabilities is None else next(iter(basis))
        ticket.memo = AdaptiveMemo(basis, model_input, self._tracker.memo)

    def _sets(self, basis: Any) -> tuple[PredictionSet, ...]:
        levels, offers = self._tracker.levels, self._tracker.memo[2]
        sets: list[Any] = [None] * len(levels)
        below = above = -inf
        for place in self._narrowest_first:
            level, offer = levels[place], offers[place]
            below = -offer[0] if -offer[0] > below else below
            above = offer[1] if offer[1] > above else above
            if self._signed:
                lower, upper = _ends(basis, below, above)
                sets[place] = interval(level.alpha, lower, upper, level.position, self._support)
            else:
                sets[place] = self._score.set(
                    basis, above, level.alpha, level.position, self._support
                )
        return tuple(sets)

    def learn(self, memo: AdaptiveMemo, label: Any) -> Sequence[DriftEvent]:
        drifts = self._tracker.learn(self._teach(memo, label), memo.issued)
        self._learnt(memo, label)
        return drifts

    def _learnt(self, memo: AdaptiveMemo, label: Any) -> None:
        """For a subclass: the tracker has learnt this label."""

    def _teach(self, memo: AdaptiveMemo, label: Any) -> float:
        """Teach the model, if there is one. Returns the label's error."""
        basis = memo.basis
        if self._model is not None:
            teach(self._model, memo.model_input, label)
        if not self._signed:
            return self._score.score(basis, label)
        # The basis is a prediction, or a prediction and its scale.
        error: float = (
            label - basis if isinstance(basis, _NUMBER) else (label - basis[0]) / basis[1]
        )
        return error

    def status(self) -> Sequence[tuple[Position, float | None]]:
        """The threshold of a centred set is its half-width."""
        return [
            (level.position, (offer[1] - offer[0]) / 2 if self._signed else offer[1])
            for level, offer in zip(self._tracker.levels, self._tracker.memo[2], strict=True)
        ]

    def state(self) -> Any:
        return [None if self._model is None else self._model.state(), self._tracker.state()]

    def load(self, state: Any) -> None:
        model, tracker, *_ = state
        if self._model is not None:
            self._model.load(model)
        self._tracker.load(tracker)

    def adopt(self, old: "AdaptiveKey", places: Places) -> None:
        self._model = old._model
        self._tracker.adopt(old._tracker, places)


class QuantileKey(AdaptiveKey):
    """Also gives quantiles. They need signed errors, so other scores get a second tracker."""

    __slots__ = ("_of_signed", "_quantiles")

    def __init__(self, recipe: Recipe, levels: Sequence[float]) -> None:
        super().__init__(recipe)
        self._quantiles = KeyQuantiles(levels, recipe.support)
        self._of_signed = self._tracker if self._signed else Tracker((0.1,), signed=True)

    def predict(self, message: Features, ticket: Ticket) -> None:
        super().predict(message, ticket)
        memo = ticket.memo = QuantileMemo(*msgspec.structs.astuple(ticket.memo))
        anchor, scale = ticket.prediction, message.scale or 1.0
        if ends := [end for end in (message.lower, message.upper) if end is not None]:
            anchor = sum(ends) / len(ends)
        assert isinstance(anchor, _NUMBER)
        memo.quantiles = self._quantiles.issue(self._of_signed, anchor, scale)
        if not self._signed:
            memo.of_signed = anchor, scale, self._of_signed.memo

    def _learnt(self, memo: AdaptiveMemo, label: Any) -> None:
        assert isinstance(memo, QuantileMemo)
        issued = memo.issued
        if not self._signed:
            if memo.of_signed is None:
                return
            anchor, scale, issued = memo.of_signed
            self._of_signed.learn((label - anchor) / scale, issued)
        self._quantiles.learn(self._of_signed, memo.quantiles, label, issued[0])

    def state(self) -> Any:
        second = None if self._signed else self._of_signed.state()
        return [*super().state(), self._quantiles.state(), second]

    def load(self, state: Any) -> None:
        """The state may be from before the quantiles were switched on."""
        super().load(state)
        quantiles, second = state[2:] or (None, None)
        if second is not None:
            self._of_signed.load(second)
        self._quantiles.load(quantiles, self._of_signed)

    def adopt(self, old: AdaptiveKey, places: Places) -> None:
        assert isinstance(old, QuantileKey)
        super().adopt(old, places)
        self._quantiles = old._quantiles
        if not self._signed:
            self._of_signed = old._of_signed


def _ends(basis: float | Sequence[float], below: float, above: float) -> tuple[float, float]:
    """The labels whose errors are -`below` and `above`, rounded outward."""
    if isinstance(basis, _NUMBER):
        prediction = basis
    else:
        prediction, scale = basis
        below, above = (x and nextafter(nextafter(x, inf) * scale, inf) for x in (below, above))
    return prediction - reach(prediction, below), prediction + reach(prediction, above)
