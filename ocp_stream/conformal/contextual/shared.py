"""All that the keys of an engine share. It issues sets, and learns from labels in two stages.

A label is first *screened*: the gate decides whether it is heard, and the pulse takes it in. The
model and the quantiles then learn the heard labels a block at a time. Between two blocks they stand
still, so any number of rows can be answered at once, and each gets what it would get alone.

Labels can come a thousand at an instant, and then tell of one day only. So the model's memory is
also counted in *delays*: the labels that usually come while a prediction waits for its own.
"""

from collections.abc import Sequence
from itertools import compress
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.categories import Categories
from ocp_stream.conformal.contextual.context import YOUNG
from ocp_stream.conformal.contextual.elementwise import MANY_ROWS, ONE_ROW, Arithmetic, Value
from ocp_stream.conformal.contextual.gate import Gate, Route
from ocp_stream.conformal.contextual.levels import Flags, Levels
from ocp_stream.conformal.contextual.model import Model
from ocp_stream.conformal.contextual.pulse import Pulse
from ocp_stream.conformal.contextual.records import (
    ISSUED,
    PLAIN,
    Forecast,
    Records,
    bands_by_age,
    misses,
    own_band,
    packed_many,
    packed_one,
    record_type,
)
from ocp_stream.conformal.contextual.requests import Request, Rows, many_rows, one_row
from ocp_stream.conformal.contextual.ties import Ends, Ties
from ocp_stream.conformal.contextual.typical import TINY, Numbers
from ocp_stream.conformal.sets import Support

LONGEST_BLOCK = 256
"""A block is a 32nd of the labels so far, up to this. Shorter ones cost time and gain little."""
_GROWTH = 32
# Labels are screened so many at a time, or a 16th of a delay if that is more.
_SCREENED_AT_ONCE, _SCREENINGS_A_DELAY = 32, 16
# With a shorter delay, labels need the sets of rows just before them. Screening often would then
# cut the rows into batches too small for arrays, so it waits for the end of the block.
_SHORT_DELAY = 8

# Of the model: enough labels for some 200 in each tail, and enough delays for several seasons.
_MEMORY, _MEMORY_DELAYS = 4096, 40
_STRETCH_DELAYS = 10
# Bands grow by up to this factor after a passing shock, such as a holiday.
_PASSING_GROWTH = 1.4
# A key's spread can be near 0, and then grow by any factor.
_MOST_GROWTH = 1000.0
# In reaches, for a strain of 1: about what it takes to miss e times less often in a normal 90% set.
_WIDENING = 0.3
# Up to so many rows are quicker one by one than as arrays.
_FEW_ROWS = 4


class Arrivals(NamedTuple):
    """What each label's key knew when the label came."""

    keys: Sequence[str]
    surprises: Sequence[float]
    """The label's error, in the key's usual spreads."""
    growths: Sequence[float]
    """The factor by which that spread has grown since the prediction."""
    waits: Sequence[int]
    """The key's other labels since the prediction."""


Heard = tuple[float, bool]
"""The factor by which a label's band has grown since issue, and whether the shared debt has it."""


class Shared:
    """`labels` counts those that it has learnt, and `delay` is in such labels."""

    def __init__(self, alphas: Sequence[float], side: str, support: Support) -> None:
        self.record = record_type(len(alphas))
        self.labels, self.delay = 0, 0.0
        self.gate, self.pulse, self.categories = Gate(alphas), Pulse(), Categories()
        self.model, self.levels = Model(), Levels(np.array(alphas), side)
        self._alphas, self._support, self._ties = alphas, support, Ties(alphas)
        self._narrowest_first = sorted(range(len(alphas)), key=lambda at: -alphas[at])
        self._two_sided = side == "both"
        self._bits = 1 << np.arange(len(alphas))

    @property
    def block(self) -> int:
        """How many labels the next block has, heard or not."""
        return min(1 + self.labels // _GROWTH, LONGEST_BLOCK)

    @property
    def screening(self) -> int:
        """How many labels to `screen` at once."""
        if self.delay < _SHORT_DELAY:
            return LONGEST_BLOCK
        return max(_SCREENED_AT_ONCE, int(self.delay) // _SCREENINGS_A_DELAY)

    def issue(self, requests: Sequence[Request]) -> tuple[list[bytes], Sequence[Sequence[float]]]:
        """Each row's record. Then the `_ends`, each as a list over the rows."""
        if len(requests) > _FEW_ROWS:
            forecast = self.model.forecast(MANY_ROWS, rows := many_rows(requests))
            ends = self._ends(MANY_ROWS, rows, forecast)
            return packed_many(rows, forecast, ends), [end.tolist() for end in ends]
        records, each = [], []
        for row in map(one_row, requests):
            forecast = self.model.forecast(ONE_ROW, row)
            ends = self._ends(ONE_ROW, row, forecast)
            records.append(packed_one(row, forecast, ends))
            each.append(ends)
        return records, list(zip(*each, strict=True))

    def _ends(self, on: Arithmetic, rows: Rows, forecast: Forecast) -> list[Value]:
        """Four for each alpha: the set's two, and the two of the conformal quantiles alone."""
        age, unit, (centre, below, above) = forecast.age, forecast.unit, forecast.band
        centre, below, above = centre * unit, below * unit * rows.scale, above * unit * rows.scale
        anchor, quantiles = rows.anchor, on.look_up(self.levels.quantiles, age)

        def end_at(score: Value, infinite: Value, sign: float) -> Value:
            score = on.where(infinite, 0.0, score)
            end = anchor + (centre + score * on.where(score < 0, below, above))
            return on.where(infinite, sign * inf, end)

        ends: list[Value] = [0.0] * (4 * len(self._alphas))
        inner: Ends = (inf, -inf)
        for at in self._narrowest_first:
            (lowest, highest), strain = quantiles[at], rows.strains[at]
            whole = strain == inf
            extra = on.maximum(_WIDENING * on.where(whole, 0.0, strain), (lowest - highest) / 4)
            plain = (
                end_at(lowest - extra, whole | (lowest == -inf), -1.0),
                end_at(highest + extra, whole | (highest == inf), 1.0),
            )
            floored = self._ties.stop_at_zero(self._alphas[at], anchor, rows.negatives)
            lower, upper = self._ties.respected(on, plain, anchor, unit, floored)
            inner = on.minimum(lower, inner[0]), on.maximum(upper, inner[1])
            # A set that lies wholly beyond the support becomes its nearest point. Adding 0 turns
            # -0 into 0, on which floats and arrays could disagree.
            issued = [on.where(abs(x) == inf, x, on.clip(x, *self._support) + 0.0) for x in inner]
            ends[4 * at : 4 * at + 4] = *issued, *plain
        return ends

    def spreads(self, requests: Sequence[Request], records: Records, tail: float) -> Floats:
        """The fields of a `Spread` for each row that was just issued, for quantiles and paths."""
        rows, (centre, below, above) = many_rows(requests), own_band(records)
        wider = 1 + _WIDENING * np.max(rows.strains, axis=0).clip(max=4.0)
        # The band's width is a noisy estimate, and so moves a quarter of the way, in logs, to the
        # 4 units of an untrained band. Scores are calibrated afterwards, so the 4 hardly matters.
        units = records["units"][np.arange(len(records)), records["age"]]
        wider *= np.sqrt(np.sqrt(4 * units / np.maximum(below + above, TINY)))
        floors = np.where(self._ties.stop_at_zero(tail, rows.anchor, rows.negatives), 0.0, -inf)
        return np.column_stack([rows.anchor + centre, below * wider, above * wider, floors])

    def screen(self, records: Records, labels: Floats, arrivals: Arrivals) -> list[Heard | None]:
        """None for each label that is not heard."""
        labels, anchors = labels.clip(*self._support), records["anchor"]
        missed = (misses(records, labels, ISSUED) @ self._bits).tolist()
        centre, below, above = own_band(records)
        residuals = labels - anchors - centre
        # Labels of 0 and exact hits come in heaps, whatever the scale.
        telling = (below > 0) & (labels != 0) & (labels != anchors)
        reaches = np.where(telling, np.where(residuals < 0, below, above), np.nan)
        keys, surprises, growths, waits = arrivals
        routes = self.gate.route(keys, missed, waits)
        growth = np.array(growths).clip(1 / _MOST_GROWTH, _MOST_GROWTH) / records["scale"]
        rows = zip(keys, surprises, (residuals / reaches).tolist(), growth.tolist(), strict=True)
        grown = iter(self.pulse.learn(compress(rows, routes)))
        return [(next(grown), route is Route.SHARED) if route else None for route in routes]

    def learn(
        self,
        records: Records,
        labels: Floats,
        heard: Sequence[Heard],
        features: Sequence[Numbers],
        categories: Sequence[Sequence[int]],
    ) -> None:
        """Learn the heard labels of a block. One beyond the support counts as on its edge."""
        count, (grown, charged) = len(labels), map(np.array, zip(*heard, strict=True))
        # The median. A record from another engine, after a repartition, may seem to be early.
        waited = np.sort(self.labels + np.arange(count) - records["labels"]).item(count // 2)
        self.labels += count
        self.delay += count / min(self.labels, _MEMORY / 4) * (max(waited, 0) - self.delay)
        memory = max(_MEMORY, _MEMORY_DELAYS * self.delay)

        labels = labels.clip(*self._support)
        errors = labels - records["anchor"]
        missed = misses(records, labels, ISSUED)
        self._ties.learn(labels, records["anchor"], count / min(self.labels, memory))
        # Sets from before the first label were the whole line, and earn no credit.
        charged &= records["units"][:, 0] > 0
        records = self.model.learn(records, errors, features, self.labels, memory)
        ages = records["age"]
        self.model.mixture.learn_misses(
            records["fifth"],
            missed.mean(axis=1) * (ages == YOUNG),
            max(_MEMORY, _STRETCH_DELAYS * self.delay),
        )
        if any(categories):
            in_units = errors / records["units"][np.arange(count), ages]
            self.categories.learn(categories, in_units.tolist(), memory)

        centre, below, above = bands_by_age(records)
        residuals = errors[:, None] - centre
        lasting = _lasting(np.sort(grown).item(count // 2))
        scores = residuals / (lasting * np.where(residuals < 0, below, above))
        self.levels.learn(
            scores, ages, missed, self._spared(records, labels, missed), charged, self.delay
        )

    def _spared(self, records: Records, labels: Floats, missed: Flags) -> Floats:
        """Its mean is the share of labels that the quantiles leave out and the sets hold."""
        if self._two_sided and self._ties.often_zero:
            # The lower quantile lies in the heap of zeros, where the share beyond it jumps about.
            # So count what the lower end really misses, and give the rest of alpha to the upper.
            below = labels[:, None] < records["ends"][:, :, ISSUED, 0]
            return np.asarray(np.array(self._alphas) - 2.0 * below)
        return (misses(records, labels, PLAIN) & ~missed).astype(float)

    def state(self) -> Any:
        parts = (self.model, self._ties, self.levels, self.gate, self.pulse, self.categories)
        return [self.labels, self.delay, *(part.state() for part in parts)]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        self.labels, self.delay, model, ties, levels, gate, pulse, categories = state
        self.model.load(model)
        self._ties.load(ties)
        self.levels.load(levels, places)
        self.gate.load(gate, places)
        self.pulse.load(pulse)
        self.categories.load(categories)


def _lasting(growth: float) -> float:
    """How much of the bands' growth since a block was issued is taken out of its scores.

    Passing shocks will recur, so their scores belong in the quantiles as they were. Those of a
    lasting change would keep the sets wide long after the bands have followed it. So none of the
    growth is taken out up to 1.4, and all of it from 1.4 squared on. All shrinking is, which errs
    on the wide side.
    """
    return growth / max(min(growth, _PASSING_GROWTH**2 / growth), 1.0)
