"""An interval for the total of a path's N labels, and a band that holds all N together.

Each label has a score against its own `Spread`. A settled path leaves three numbers: its lowest
score, its highest, and the score of its total. They carry the correlation between horizons, which
is why nothing is assumed about it. With s the score at either end,

    band    each horizon runs from centre - s_low below to centre + s_high above
    total   the sum of the centres, from - s_low to + s_high times the mean of the summed scales

The two ends are conformal quantiles that together leave out alpha of the paths. Where errors are
skewed it is cheaper to leave out more on one side, so the narrowest such pair is taken.

A *debt*, the misses less alpha for each path, corrects that share as in adaptive conformal
inference (Gibbs and Candès, 2021), to

    alpha exp(-debt / patience),   patience = 100 + 4 delays

A *delay* is the number of paths that settle while one is open. From a debt of 4 patiences on, the
sets are unbounded, which gives the bound on misses that docs/internals/planning.md proves.

A path settles only with its last label, but a band is known to have missed at its first. Where
keys are pooled, that warns early of a shock that they share. The *surge* is the recent rate of
such misses less alpha, and while it is positive, both sets are exp(2 surge) times as wide.
"""

from collections.abc import Sequence
from math import exp, inf
from typing import Any
from zlib import crc32

import msgspec
import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.shares import Shares
from ocp_stream.conformal.planning.spread import Spread
from ocp_stream.conformal.sets import Support

_PATIENCE, _PATIENCE_DELAYS, _MOST_DEBT = 100.0, 4.0, 4.0
# Credit is capped at this share of the patience, so that past over-coverage can't hide misses.
_MOST_CREDIT = 0.2
# The paths in the sample: for one key, and for a pool. A small alpha gets enough for 16 misses.
_SAMPLE, _POOLED_SAMPLE, _SAMPLE_MISSES, _LARGEST_SAMPLE = 256, 2048, 16, 16_384
# Paths that settle together tell of one time only, so a full sample is thinned to span 10 delays.
_MEMORY_DELAYS = 10.0
# The ends are fitted again when the paths have grown by a 16th, or by this many.
LONGEST_BLOCK = 64
# With fewer paths left out, the narrowest pair would be a matter of luck, and both ends are alike.
_ENOUGH_FOR_TAILS = 20
_LOWER_SHARES = np.linspace(0.0, 1.0, 11)
# The surge is a mean over one delay, or this many paths, whose noise widens the sets by about 1%.
_SURGE_PATHS, _SURGE_GAIN = 200.0, 2.0
# It widens them by half at most: the method's own scale follows a large shock soon enough.
_MOST_SURGE = 0.2
# The lowest and highest of N scores tend to be those whose scale was underestimated. So each
# horizon's scales move this far towards the path's mean scale.
_STEADYING = 0.25
# An end reaches the floor if the centre is within so many scales of it: many labels lie right on
# the floor then, and an end just above it would miss them all by a hair.
_NEAR_FLOOR = 0.25
_GOLDEN = (5**0.5 - 1) / 2

Ends = tuple[float, float]
"""How many scales a set reaches below its centre, and above."""
_UNBOUNDED: Ends = (inf, inf)


class Bounds(msgspec.Struct, gc=False):
    """Closed ends. Infinite ones are null in JSON."""

    lower: float
    upper: float

    def holds(self, label: float) -> bool:
        return self.lower <= label <= self.upper


class PathSet(msgspec.Struct, gc=False):
    """`total` is for the sum of a path's labels, and `band` for all of them together."""

    alpha: float
    total: Bounds
    band: tuple[Bounds, ...]


class PathResult(msgspec.Struct, gc=False):
    alpha: float
    total_covered: bool
    band_covered: bool


class _Level(msgspec.Struct, array_like=True, gc=False):
    """What is kept for one alpha."""

    alpha: float
    band: Ends = _UNBOUNDED
    total: Ends = _UNBOUNDED
    band_debt: float = 0.0
    total_debt: float = 0.0
    surge: float = 0.0


class PathCalibrator:
    """For the paths of one key, or if `pooled` of all. `settled` counts those that it has learnt.

    Each row of the sample is how far a path reached below and above: in its band, then in its
    total. Half precision is plenty, and a score too large for it becomes infinite.
    """

    def __init__(self, alphas: Sequence[float], side: str, *, pooled: bool) -> None:
        self._side, self._shares = side, Shares(alphas) if pooled else None
        self._levels = [_Level(alpha) for alpha in alphas]
        self._fewest = min(max(int(_SAMPLE_MISSES / min(alphas)), _SAMPLE), _LARGEST_SAMPLE)
        self._capacity = max(_POOLED_SAMPLE if pooled else 0, self._fewest)
        self._sample = bytearray()
        self.settled, self._refit_at, self._delay = 0, 0, 0.0
        self._lower_weight = 0.5

    def issue(self, spreads: Sequence[Spread | None], support: Support) -> tuple[PathSet, ...]:
        """Sets at a smaller alpha hold those at a larger one. This changes nothing."""
        count, shape = len(spreads), _shape(spreads)
        of_total = (count * support[0], count * support[1])
        sets, band, total = {}, (-inf, -inf), (-inf, -inf)
        for level in sorted(self._levels, key=lambda each: -each.alpha):
            if shape is None:
                sets[level.alpha] = PathSet(
                    level.alpha, Bounds(*of_total), (Bounds(*support),) * count
                )
                continue
            band, total = _widest(band, level.band, level), _widest(total, level.total, level)
            horizons = tuple([_bounds(each, band, support) for each in shape[:-1]])
            whole = _bounds(shape[-1], total, of_total)
            sets[level.alpha] = PathSet(level.alpha, whole, horizons)
        return tuple([sets[level.alpha] for level in self._levels])

    def hears(self, key: str, missed: Sequence[float]) -> bool:
        """Whether a pool should learn from a path, so that no one key can take the pool over.

        Ask once for each path: when it first leaves the bands of these alphas, or else settles.
        """
        if self._shares is None:
            return True
        bits = sum(1 << at for at, level in enumerate(self._levels) if level.alpha in missed)
        # A short hash keeps the state small. Two keys that get the same one share a limit.
        return self._shares.hears(f"{crc32(key.encode(errors='replace')) >> 16:x}", bits)

    def watch(self, newly_missed: Sequence[float], length: int) -> None:
        """One label of a path of this length, and the alphas whose bands it was first to leave."""
        memory = max(_SURGE_PATHS, self._delay)
        for level in self._levels:
            fall = (level.alpha + level.surge) / length
            level.surge = min(level.surge + ((level.alpha in newly_missed) - fall) / memory, 1.0)

    def learn(
        self,
        spreads: Sequence[Spread | None],
        labels: Sequence[float],
        results: Sequence[PathResult],
        settled_then: int,
    ) -> None:
        """A settled path. `settled_then` is what `settled` was when its sets were issued."""
        waited = max(self.settled - settled_then, 0)
        self.settled += 1
        self._delay += (waited - self._delay) / min(self.settled, self._capacity / 8)
        floor = -_MOST_CREDIT * self._patience
        fared = {result.alpha: result for result in results}
        for level in self._levels:
            if result := fared.get(level.alpha):
                alpha = level.alpha
                level.band_debt = max(level.band_debt + 1 - result.band_covered - alpha, floor)
                level.total_debt = max(level.total_debt + 1 - result.total_covered - alpha, floor)
        if shape := _shape(spreads):
            self._keep(shape, labels)
        if self.settled >= self._refit_at:
            self._refit_at = self.settled + min(1 + self.settled // 16, LONGEST_BLOCK)
            self._refit()

    @property
    def _patience(self) -> float:
        return _PATIENCE + _PATIENCE_DELAYS * self._delay

    def _keep(self, shape: list[Spread], labels: Sequence[float]) -> None:
        """A full sample keeps so many of the paths that it spans the memory."""
        *horizons, total = map(_reached, shape, [*labels, sum(labels)])
        low, high = map(max, zip(*horizons, strict=True))
        row = np.array([max(low, 0.0), max(high, 0.0), *total])
        with np.errstate(over="ignore"):
            # Rounded up, so that a path like this one is inside the sets that it helps to make.
            packed = np.where(row > 0, row * 1.001, row * 0.999).astype("<f2").tobytes()
        below, above = (sum(side) for side in list(zip(*shape[:-1], strict=True))[1:3])
        if below + above:
            weight = 1 / min(self.settled, self._capacity)
            self._lower_weight += weight * (below / (below + above) - self._lower_weight)
        if len(self._sample) >= self._capacity * len(packed):
            memory = min(_MEMORY_DELAYS * self._delay, self.settled)
            # Multiples of the golden ratio, modulo 1, are draws that need no generator's state.
            if self.settled * _GOLDEN % 1 * memory >= self._capacity:
                return
            del self._sample[: len(self._sample) - (self._capacity - 1) * len(packed)]
        self._sample += packed

    def _refit(self) -> None:
        scores = np.frombuffer(bytes(self._sample), "<f2").reshape(-1, 4)
        # The first half of the paths so far were scored against a model that knew little.
        scores = scores[-max(self._fewest, self.settled // 2) :].astype(float)
        for level in self._levels:
            level.band = self._ends(scores[:, :2], level.alpha, level.band_debt, self._lower_weight)
            level.total = self._ends(scores[:, 2:], level.alpha, level.total_debt, 0.5)

    def _ends(self, scores: Floats, alpha: float, debt: float, lower_weight: float) -> Ends:
        room, strain = len(scores) + 1 + 1e-9, debt / self._patience
        if alpha * room < 1 or strain >= _MOST_DEBT:
            return _UNBOUNDED
        # Short of that limit, debt takes the ends no further than the extreme scores.
        outside = max(int(min(alpha * exp(-strain), (1 + alpha) / 2) * room), 1)
        return conformal_ends(scores, min(outside, len(scores)), self._side, lower_weight)

    def state(self) -> Any:
        counts = [self.settled, self._refit_at, self._delay, self._lower_weight]
        shares = self._shares and self._shares.state()
        return [counts, bytes(self._sample), msgspec.to_builtins(self._levels), shares]

    def load(self, state: Any) -> None:
        """An alpha that is new starts without debt, on the scores so far."""
        counts, sample, levels, shares = state
        self.settled, self._refit_at, self._delay, self._lower_weight = counts
        self._sample = bytearray(sample)
        known = {level.alpha: level for level in msgspec.convert(levels, list[_Level])}
        if self._shares:
            places = {alpha: at for at, alpha in enumerate(known)}
            self._shares.load(shares, [places.get(level.alpha) for level in self._levels])
        if any(level.alpha not in known for level in self._levels):
            self._refit()
        self._levels = [known.get(level.alpha, level) for level in self._levels]


def conformal_ends(scores: Floats, outside: int, side: str, lower_weight: float) -> Ends:
    """Ends that one more such path passes with a chance of `outside` / (paths + 1).

    `scores` has a row for each path: how far it reached below, and above. An end at the k-th
    largest score uses up k of `outside`. `lower_weight` is the lower end's share of the width.
    """
    low, high = scores.T
    if side == "upper":
        return inf, _largest(high, outside)
    if side == "lower":
        return _largest(low, outside), inf
    if outside < _ENOUGH_FOR_TAILS:
        both = _largest(np.maximum(low, high), outside)
        return both, both
    order = np.argsort(-low, kind="stable")
    low, high = low[order], high[order]
    ranks = 1 + np.rint(_LOWER_SHARES * (outside - 2)).astype(int)
    # A path that is left out below needs no place among those that are left out above.
    pairs = [(float(low[k - 1]), _largest(high[k:], outside - k)) for k in ranks.tolist()]
    return min(pairs, key=lambda ends: lower_weight * ends[0] + (1 - lower_weight) * ends[1])


def _largest(values: Floats, rank: int) -> float:
    return float(np.partition(values, -rank)[-rank])


def _shape(spreads: Sequence[Spread | None]) -> list[Spread] | None:
    """The spread of each horizon, and then of the total. None if any horizon has none."""
    known = [spread for spread in spreads if spread is not None]
    if len(known) < len(spreads):
        return None
    centre, below, above, floor = map(sum, zip(*known, strict=True))
    scale = (below + above) / 2
    common, own = _STEADYING * scale / len(known), 1 - _STEADYING
    horizons = [Spread(c, own * b + common, own * a + common, f) for c, b, a, f in known]
    return [*horizons, Spread(centre, scale, scale, floor)]


def _on_floor(spread: Spread) -> bool:
    return spread.centre - spread.floor < _NEAR_FLOOR * spread.above


def _reached(spread: Spread, label: float) -> Ends:
    """The least ends that would have held the label."""
    error = label - spread.centre
    scale = spread.below if error < 0 else spread.above
    score = error / scale if scale else error and error * inf
    return (min(-score, 0.0) if _on_floor(spread) else -score), score


def _widest(narrower: Ends, ends: Ends, level: _Level) -> Ends:
    """The level's ends, widened for its surge and to hold the `narrower` ones."""
    low, high = ends
    if level.surge > 0:
        finite = [end for end in ends if abs(end) < inf] or [0.0]
        more = (
            (exp(_SURGE_GAIN * min(level.surge, _MOST_SURGE)) - 1) * abs(sum(finite)) / len(finite)
        )
        low, high = low + more, high + more
    return max(low, narrower[0]), max(high, narrower[1])


def _bounds(spread: Spread, ends: Ends, support: Support) -> Bounds:
    centre, below, above, floor = spread
    low, high = ends
    lower = centre - low * below if abs(low) < inf else -low
    upper = max(centre + high * above, floor) if abs(high) < inf else high
    if low < inf:
        lower = floor if _on_floor(spread) else max(lower, floor)
    least, most = support
    upper = min(max(upper, least), most) if upper > -inf else least
    return Bounds(min(max(lower, least), upper) if lower < inf else upper, upper)
