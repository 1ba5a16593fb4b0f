"""`--method contextual`: the keys of an engine learn from each other.

The mathematics is in `conformal/contextual/`. Labels are taken in order. Predictions gather, each
with what was known at its turn, until the model is about to change or the batch ends.
"""

from collections.abc import Iterable, Sequence
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import Position
from ocp_stream.conformal.contextual import migration
from ocp_stream.conformal.contextual.records import Records
from ocp_stream.conformal.contextual.requests import Request
from ocp_stream.conformal.contextual.shared import Arrivals, Heard, Shared
from ocp_stream.conformal.contextual.typical import TINY
from ocp_stream.conformal.one_sided import OneSided
from ocp_stream.conformal.planning.calibration import PooledQuantiles
from ocp_stream.conformal.scores import Normalized, Quantile
from ocp_stream.conformal.sets import PredictionSet, interval, one_sided
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.contextual_features import NO_FEATURES, FeatureEncoder, by_name
from ocp_stream.engine.methods.contextual_key import ContextualKey, ContextualMemo
from ocp_stream.engine.methods.method import Places, Recipe, Step, Ticket
from ocp_stream.engine.methods.predictor import predict_with, teach
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError, LearnerError

# Predictions between two pauses.
_MOST_AT_ONCE = 512

_RECORD, _ARRIVAL = attrgetter("record"), attrgetter("key", "surprise", "growth", "waited")


def no_options() -> None:
    """There is nothing to tune."""


class ContextualMethod:
    """`_block` holds the labels that the model has yet to learn, with their memos.

    `_screened` is what screening gave for the first of them, and `_due` the length of `_block` at
    which the next ones are screened. `_tickets` wait for their sets, as `_requests` ask.
    """

    batch_size = 4096

    def __init__(self, recipe: Recipe, levels: Sequence[float] = (), paths: bool = False) -> None:
        score = recipe.score.two_sided if isinstance(recipe.score, OneSided) else recipe.score
        if score.label != "number":
            raise InputError("contextual takes every score but given; for that one use adaptive")
        self._recipe = recipe
        self._normalized = isinstance(score, Normalized)
        self._quantile = isinstance(score, Quantile)
        self._shared = Shared(recipe.alphas, recipe.side, recipe.support)
        self._encoder = FeatureEncoder(self._shared.categories, model_reads_all=bool(recipe.model))
        self.left_out = self._encoder.left_out
        self._block: list[tuple[ContextualMemo, Any]] = []
        self._screened: list[Heard | None] = []
        self._tickets: list[Ticket] = []
        self._requests: list[Request] = []
        self._look_ahead()
        self._quantiles = PooledQuantiles(levels, recipe.support) if levels else None
        self._least_tail = min(*recipe.alphas, *levels, 1.0) if levels or paths else None

    def new(self, variant: str | None) -> ContextualKey:
        return ContextualKey(self._recipe, variant)

    def read_memo(self, stored: list[Any]) -> ContextualMemo:
        return ContextualMemo.read(stored)

    def work(self, steps: Sequence[Step]) -> Work[None]:
        block, tickets = self._block, self._tickets
        for step in steps:
            try:
                if type(step.message) is Features:
                    self._request(step.message, step.ticket, step.method)
                elif step.ticket.memo is not None:
                    self._take_label(step)
            except LearnerError as error:
                step.fault = str(error)
            if len(block) >= self._due:
                self._catch_up()
                yield ()
            elif len(tickets) >= _MOST_AT_ONCE:
                self._issue()
                yield ()
        self._issue()

    def relearn(self, labels: Sequence[tuple[ContextualMemo, Any]]) -> Work[None]:
        for memo_and_label in labels:
            self._block.append(memo_and_label)
            if len(self._block) >= self._due:
                self._catch_up()
                yield ()

    def _request(self, message: Any, ticket: Ticket, key: ContextualKey) -> None:
        prediction, of_model, shared = message.prediction, None, self._shared
        if key.model is not None:
            prediction, of_model = predict_with(key.model, message)
        if self._normalized:
            anchor, size, given = prediction, message.scale, True
        elif self._quantile and self._recipe.side == "both":
            size = abs(message.upper - message.lower) / 2
            anchor, given = (message.lower + message.upper) / 2, size > TINY
        else:
            anchor = getattr(message, self._recipe.side) if self._quantile else prediction
            size, given = abs(anchor), False
        ticket.prediction = prediction
        ticket.memo = memo = ContextualMemo(anchor, size, given, of_model, None)
        memo.key_spread, memo.key_labels = key.spread, key.labels
        features = NO_FEATURES
        if message.features:
            memo.features, memo.categories = self._encoder.encode(message.features, message.names)
            features = by_name(memo.features)
        labels, known = self._labels + len(self._block), key.history + key.code + self._pulse
        strains = shared.gate.strains(message.key)
        self._requests.append((anchor, size, labels, known, strains, features))
        self._tickets.append(ticket)

    def _take_label(self, step: Any) -> None:
        key, memo, label = step.method, step.ticket.memo, step.message.label
        memo.key = step.message.key
        # A memo of format 2 does not say how many labels its key had had.
        if memo.key_labels >= 0 and (waited := key.labels - memo.key_labels) > 0:
            memo.waited = waited
            if memo.key_spread:
                memo.growth = key.spread / memo.key_spread
        step.drifts, memo.surprise = key.observe(memo, label)
        self._block.append((memo, label))
        if key.model is not None:
            teach(key.model, memo.of_model, float(label))

    def _issue(self) -> None:
        tickets, requests = self._tickets, self._requests
        if not tickets:
            return
        records, ends = self._shared.issue(requests)
        sets = zip(*map(self._sets, self._recipe.alphas, ends[::4], ends[1::4]), strict=True)
        for ticket, own, record in zip(tickets, sets, records, strict=True):
            ticket.sets, ticket.memo.record = own, record
        if self._least_tail:
            issued = self._records(ticket.memo for ticket in tickets)
            self._plan(tickets, self._shared.spreads(requests, issued, self._least_tail))
        tickets.clear()
        requests.clear()

    def _plan(self, tickets: Sequence[Ticket], spreads: Floats) -> None:
        for ticket, spread in zip(tickets, spreads.tolist(), strict=True):
            ticket.memo.spread = spread if spread[1] else None
        if self._quantiles:
            for ticket, packed in zip(tickets, self._quantiles.issue(spreads), strict=True):
                ticket.memo.quantiles = packed

    def _sets(
        self, alpha: float, lower: Sequence[float], upper: Sequence[float]
    ) -> Iterable[PredictionSet]:
        side = self._recipe.side
        position: Position = (None, None, int(self._shared.levels.size))
        positions, supports = repeat(position), repeat(self._recipe.support)
        if side == "both":
            return map(interval, repeat(alpha), lower, upper, positions, supports)
        bounds = upper if side == "upper" else lower
        return map(one_sided, repeat(alpha), repeat(side), bounds, positions, supports)

    def _catch_up(self) -> None:
        """Screen the labels that have come, and learn the block if it is full."""
        full = len(self._block) >= self._shared.block
        memos, labels = zip(*self._block[len(self._screened) :], strict=True)
        if full or (self._tickets and b"" in map(_RECORD, memos)):
            self._issue()
        arrivals = Arrivals(*zip(*map(_ARRIVAL, memos), strict=True))
        self._screened += self._shared.screen(
            self._records(memos), np.array(labels, float), arrivals
        )
        if full:
            if any(self._screened):
                self._learn(list(compress(self._block, self._screened)))
            self._block.clear()
            self._screened.clear()
        self._look_ahead()

    def _learn(self, heard: list[tuple[ContextualMemo, Any]]) -> None:
        memos, labels = [memo for memo, _ in heard], np.array([label for _, label in heard], float)
        features, categories = (
            [by_name(m.features) if m.features else NO_FEATURES for m in memos],
            [m.categories for m in memos],
        )
        screened = list(filter(None, self._screened))
        self._shared.learn(self._records(memos), labels, screened, features, categories)
        if (column := self._shared.model.typical.crowded_out) is not None:
            self._encoder.crowded_out(column)
        if self._quantiles:
            spreads, issued = [m.spread for m in memos], [m.quantiles for m in memos]
            self._quantiles.learn(spreads, issued, labels, self._shared.delay)

    def _records(self, memos: Iterable[ContextualMemo]) -> Records:
        return np.frombuffer(b"".join(map(_RECORD, memos)), self._shared.record)

    def _look_ahead(self) -> None:
        """What holds until the next labels are screened."""
        shared = self._shared
        self._due = min(len(self._screened) + shared.screening, shared.block)
        self._pulse = shared.pulse.packed()
        # Labels that were not heard don't count towards a delay.
        self._labels = shared.labels - self._screened.count(None)

    def state(self) -> Any:
        quantiles = self._quantiles and self._quantiles.state()
        return [self._shared.state(), self._screened, self._block, quantiles]

    def load(self, state: Any) -> None:
        shared, screened, block, *newer = state
        if migration.is_format_2(shared):
            # It kept the pulse in the second place, with the labels of the block already in it.
            shared = migration.shared_state(shared, screened, self._shared.state())
            screened = [(1.0, True)] * len(block)
        if self._quantiles and newer and newer[0]:
            self._quantiles.load(newer[0])
        self._shared.load(shared)
        self._screened = list(screened)
        self._block = [(self.read_memo(memo), label) for memo, label in block]
        self._look_ahead()

    def adopt(self, old: "ContextualMethod", places: Places) -> None:
        self._shared.load(old._shared.state(), places)
        self._screened, self._quantiles = old._screened, old._quantiles
        self._block = [(memo.with_alphas(places), label) for memo, label in old._block]
        self._look_ahead()
