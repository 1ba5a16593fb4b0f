"""From a band to a set at each alpha: conformal quantiles, and their correction.

A label's score is its distance from the centre over the reach on that side, with its sign. A set
runs between two quantiles of the scores so far. Their weights fade, and one more, of weight 1, lies
at infinity, as in split conformal prediction. The share of scores that are left out is

    (alpha + spared) exp(-strain)

with the strain of `debt`. All labels count towards one debt, which gives the bound on misses. The
sets of young keys follow a second, of their labels alone. *Spared* is the share of labels that
lay beyond the quantiles, and were held for another reason.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.context import YOUNG
from ocp_stream.conformal.contextual.debt import SharedDebt, moved

# New keys may be harder than old ones were. A hundred of them count as much as all the old.
_NEW_KEYS = 100.0
# In labels. It is long, so that it holds the shocks of many days: quick changes are for the pulse.
_MEMORY = 30_000.0
# Under a tiny alpha it is longer, so that each tail holds 8 scores.
_MEMORY_MISSES = 16.0
_SPARED_MEMORY = 2000.0

# Scores are counted in bins, under 2% wide, so that any memory takes the same room.
_BINS, _RANGE = 2048, 12.0
_EDGES = np.sinh(np.linspace(-_RANGE, _RANGE, _BINS + 1))
_AGES = np.arange(YOUNG + 1)

Flags = NDArray[np.bool_]
Ages = NDArray[np.uint8]


class Levels:
    """Scores for each age of a young key, and for older keys. `size` is their faded count."""

    def __init__(self, alphas: Floats, side: str) -> None:
        self._alphas, self._side = alphas, side
        self._counts, self.size = np.zeros((YOUNG + 1, _BINS)), 0.0
        self._young, self._all = SharedDebt(alphas), SharedDebt(alphas)
        self._spared = np.zeros(len(alphas))
        self._known: dict[int, list[list[float]]] = {}

    def learn(
        self,
        scores: Floats,
        ages: Ages,
        missed: Flags,
        spared: Floats,
        charged: Flags,
        delay: float,
    ) -> None:
        """`scores` has a column for each age; `missed` and `spared` have one for each alpha.

        `charged` marks the labels that count towards the shared debts.
        """
        count, young = len(scores), ages < YOUNG
        fade = 1 - count / max(_MEMORY, _MEMORY_MISSES / float(self._alphas.min()))
        self.size = self.size * fade + count
        bins = ((np.arcsinh(scores) / _RANGE + 1) * (_BINS / 2)).clip(0, _BINS - 1).astype(int)
        self._counts *= fade
        weights = 1 + (young[:, None] & (ages[:, None] == _AGES)) * (self.size / _NEW_KEYS)
        np.add.at(self._counts.reshape(-1), (bins + _BINS * _AGES).ravel(), weights.ravel())
        self._spared += (spared.sum(axis=0) - count * self._spared) / min(self.size, _SPARED_MEMORY)
        self._young.learn(missed[young & charged], delay)
        self._all.learn(missed[charged], delay)
        self._known.clear()

    def quantiles(self, age: int) -> list[list[float]]:
        """For each alpha, the lowest and the highest score admitted."""
        if age not in self._known:
            self._known[age] = self._quantiles(age).T.tolist()
        return self._known[age]

    def _quantiles(self, age: int) -> Floats:
        alphas, tails = self._alphas, 2 if self._side == "both" else 1
        factors = self._all.factors()
        if age < YOUNG:
            factors = self._young.factors() * (factors > 0)
        share = np.minimum((alphas + self._spared.clip(0, alphas)) * factors, (1 + alphas) / 2)
        # The weight that may lie beyond each end. Debt goes no further than the extreme scores.
        totals = np.cumsum(self._counts[age])
        beyond = (
            np.maximum(share / tails * (self.size + 1) - 1, 0.5) * totals[-1] / (self.size or 1)
        )
        lowest = _EDGES[np.searchsorted(totals, beyond, side="right")]
        highest = _EDGES[np.searchsorted(totals, totals[-1] - beyond) + 1]
        whole = (alphas / tails * (self.size + 1) < 1) | (factors == 0)
        lowest[whole | (self._side == "upper")] = -np.inf
        highest[whole | (self._side == "lower")] = np.inf
        return np.array([lowest, highest])

    def state(self) -> Any:
        debts = [self._young.state(), self._all.state()]
        return [self._counts.astype("<f8").tobytes(), self.size, self._spared.tolist(), *debts]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        counts, self.size, spared, young, older = state
        self._counts = np.frombuffer(counts, "<f8").reshape(self._counts.shape).copy()
        self._spared = np.array(moved(spared, places))
        self._young.load(young, places)
        self._all.load(older, places)
        self._known.clear()
