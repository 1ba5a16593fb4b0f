"""Quantiles from a row's `Spread`: the conformal predictive distribution of recent scores.

    quantile at level p = centre + s (below if s < 0 else above),   s = the scores' quantile at p'

The corrected level p' follows a *debt*, as alpha does in adaptive conformal inference (Gibbs and
Candès, 2021). The debt at p grows by p for each label, and falls by 1 for each that is below its
quantile. A label that equals its quantile counts on whichever side brings the debt nearer to 0.

    logit p' = logit p + debt / patience,   patience = 400 + 16 delays

A *delay* is the number of labels that come while a prediction waits for its own. The corrected
levels are sorted, so quantiles never cross.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.planning.quantiles import Packing
from ocp_stream.conformal.sets import Support

# Four times the patience of an interval. A shock moves half of all labels across the median, and
# repaying that quickly would leave every quantile off in the other direction.
_PATIENCE, _PATIENCE_DELAYS = 400.0, 16.0
# The debt is capped at this many times the patience. More would move middle levels into the tails.
_MOST_DEBT = 1.5

# The pooled memory is the longest of: so many labels; enough for 8 scores beyond the outermost
# level; and so many delays, but not so many that the scores of the untrained model stay.
_MEMORY, _MEMORY_TAIL, _MEMORY_DELAYS, _MOST_OF_THE_PAST = 2000.0, 8.0, 30.0, 0.4
# Pooled scores are counted in bins, so that any memory takes the same room.
_BINS, _RANGE = 512, 8.0
_EDGES = np.sinh(np.linspace(-_RANGE, _RANGE, _BINS + 1))
# Near 0 a distribution is cut off and skewed. So rows are grouped by |centre| / above.
_DISTANCES = np.array([0.03, 0.1, 0.3, 1.0, 3.0])
# In labels: the weight that the scores of all rows have in each group.
_PRIOR = 200.0
# A spread's two scales are fitted to the tails, and the middle of a distribution is less skewed.
# So each moves this far towards their mean.
_EVENING = 0.5
# If this share of labels lie right on the floor, a quantile within a tenth of a scale goes there.
_TIED_SHARE, _NEAR_FLOOR = 0.01, 0.1


class Debts:
    """The debt at each of the sorted `levels`."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels, self.packing = np.array(levels), Packing(levels)
        self._debts, self._patience = np.zeros(len(levels)), _PATIENCE

    def learn(self, issued: Sequence[bytes], labels: Floats, delay: float) -> None:
        """`issued` has the packed quantiles of each label's prediction."""
        tag, self._patience = self.packing.tag, _PATIENCE + _PATIENCE_DELAYS * delay
        own = [at for at, packed in enumerate(issued) if packed.startswith(tag)]
        values = np.frombuffer(b"".join([issued[at][len(tag) :] for at in own]), "<f8")
        values, labels = values.reshape(-1, len(self.levels)), labels[own, None]
        # An infinite quantile says that labels were too few, not that its level was off.
        finite = np.isfinite(values)
        owed = self._debts + finite.sum(axis=0) * self.levels
        least = owed - ((labels <= values) & finite).sum(axis=0)
        most = owed - ((labels < values) & finite).sum(axis=0)
        limit = _MOST_DEBT * self._patience
        self._debts = np.clip(0.0, least, most).clip(-limit, limit)

    def fade(self, factor: float) -> None:
        self._debts *= factor

    def corrected(self) -> Floats:
        odds = self.levels / (1 - self.levels) * np.exp(self._debts / self._patience)
        return np.sort(odds / (1 + odds))

    def opened(self, scores: Floats, count: float) -> Floats:
        """Infinite at the levels that `count` scores can't reach: those beyond 1 / (count + 1)."""
        too_few = np.minimum(self.levels, 1 - self.levels) * (count + 1) < 1 - 1e-9
        return np.where(too_few, np.where(self.levels > 0.5, np.inf, -np.inf), scores)

    def state(self) -> Any:
        return [self._patience, self.levels.tolist(), self._debts.tolist()]

    def load(self, state: Any) -> None:
        """A level that is new starts without debt."""
        self._patience, levels, debts = state
        known = dict(zip(levels, debts, strict=True))
        self._debts = np.array([known.get(level, 0.0) for level in self.levels.tolist()])


class PooledQuantiles:
    """Calibrated on the labels of all keys, a block at a time. Their weights fade."""

    def __init__(self, levels: Sequence[float], support: Support) -> None:
        self._debts, self._support = Debts(levels), support
        self._least_memory = max(_MEMORY, _MEMORY_TAIL / min(levels[0], 1 - levels[-1]))
        self._counts, self._labels = np.zeros((len(_DISTANCES) + 1, _BINS)), 0
        self._on_floor = 0.0
        self._scores: Floats | None = None

    def issue(self, spreads: Floats) -> list[bytes]:
        """The packed quantiles for each row of `spreads`, which has the fields of a `Spread`."""
        spreads = _evened(spreads)
        centre, below, above, floor = spreads.T[:, :, None]
        if self._scores is None:
            self._scores = self._fit()
        scores = self._scores[_groups(spreads)]
        with np.errstate(invalid="ignore"):
            values = np.maximum(centre + scores * np.where(scores < 0, below, above), floor)
            if self._on_floor > _TIED_SHARE:
                values = np.where(values - floor < _NEAR_FLOOR * above, floor, values)
        values = np.where(np.isinf(scores), scores, values.clip(*self._support)).astype("<f8")
        tag = self._debts.packing.tag
        return [tag + row for row in values.view(f"V{values[0].nbytes}").ravel().tolist()]

    def _fit(self) -> Floats:
        """The score at each level, for each group."""
        pooled, levels = self._counts.sum(axis=0), self._debts.corrected()
        count = float(pooled.sum())
        totals = np.cumsum(self._counts + pooled * (_PRIOR / (count or 1.0)), axis=1)
        scores = [np.interp(levels * own[-1], np.r_[0.0, own], _EDGES) for own in totals]
        return self._debts.opened(np.array(scores), count)

    def learn(
        self,
        given: Sequence[Sequence[float] | None],
        issued: Sequence[bytes],
        labels: Floats,
        delay: float,
    ) -> None:
        """`given` has each row's spread, if it had one, and `issued` its packed quantiles."""
        labels = labels.clip(*self._support)
        self._debts.learn(issued, labels, delay)
        spreads = _evened(np.array([spread for spread in given if spread]).reshape(-1, 4))
        scored = labels[[bool(spread) for spread in given]]
        errors = scored - spreads[:, 0]
        scores = errors / np.where(errors < 0, spreads[:, 1], spreads[:, 2])
        bins = ((np.arcsinh(scores) / _RANGE + 1) * (_BINS / 2)).clip(0, _BINS - 1).astype(int)
        self._labels += len(labels)
        seasons = min(_MEMORY_DELAYS * delay, _MOST_OF_THE_PAST * self._labels)
        fade = 1 - len(scores) / (memory := max(self._least_memory, seasons))
        self._counts *= fade
        # A debt fades with the scores of its labels. Repaying it after the scores have caught up
        # with a change would put the quantiles off in the other direction.
        self._debts.fade(fade)
        self._on_floor = fade * self._on_floor + int((scored == spreads[:, 3]).sum()) / memory
        np.add.at(self._counts, (_groups(spreads), bins), 1.0)
        self._scores = None

    def state(self) -> Any:
        return [
            self._labels,
            self._counts.astype("<f8").tobytes(),
            self._debts.state(),
            self._on_floor,
        ]

    def load(self, state: Any) -> None:
        self._labels, counts, debts, self._on_floor = state
        self._counts = np.frombuffer(counts, "<f8").reshape(self._counts.shape).copy()
        self._debts.load(debts)
        self._scores = None


def _evened(spreads: Floats) -> Floats:
    evened, move = spreads.copy(), _EVENING * (spreads[:, 2] - spreads[:, 1]) / 2
    evened[:, 1] += move
    evened[:, 2] -= move
    return evened


def _groups(spreads: Floats) -> NDArray[np.intp]:
    centre, above = np.abs(spreads[:, :1]), spreads[:, 2:3]
    return np.asarray((centre > _DISTANCES * above).sum(axis=1))
