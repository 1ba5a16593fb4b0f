"""From a band to a set at each alpha: conformal quantiles, and their correction.

A label's score is its distance from the centre over the reach on that side, with its sign, all
as they were issued. A set runs between two quantiles of the scores so far. Their weights fade, and
one more, of weight 1, lies at infinity, as in split conformal prediction.

The *debt* is the misses less alpha for each label. As in adaptive conformal inference (Gibbs and
Candès, 2021) it lowers the share of scores that are left out, to

    (alpha + spared) exp(-debt / patience),   patience = 100 + 4 delays.

*Spared* is the share of labels that lay beyond the quantiles, and were held for another reason.
From a debt of 4 patiences on, every label is admitted. That alone gives the bound on misses, which
docs/internals/contextual.md proves. The sets of young keys have a debt of their own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.contextual.context import YOUNG
from ocp_stream.conformal.contextual.sample import Floats

# A shock costs a delay's worth of misses whatever is done. Paying them off faster gives sets that
# are wide when the shock is over.
PATIENCE, PATIENCE_DELAYS = 100.0, 4.0
MOST_DEBT = 4.0
# In patiences. Good times can't be saved up for a long run of misses.
_MOST_CREDIT = 0.2
# New keys may be harder than old ones were. A hundred of them count as much as all the old.
_NEW_KEYS = 100.0
# The memory is the longest of: so many labels; enough for 8 scores in each tail; and so many
# delays, but not so many that the scores of the untrained model stay.
_MEMORY, _MEMORY_MISSES, _MEMORY_DELAYS, _MOST_OF_THE_PAST = 2000.0, 16.0, 30.0, 0.4

# Scores are counted in bins, under 2% wide, so that any memory takes the same room.
_BINS, _RANGE = 2048, 12.0
_EDGES = np.sinh(np.linspace(-_RANGE, _RANGE, _BINS + 1))
_AGES = np.arange(YOUNG + 1)

Flags = NDArray[np.bool_]
Ages = NDArray[np.uint8]


def most_excess_misses(delay: int, block: int) -> float:
    """The bound: of any n first labels, fewer than alpha n and this many are missed."""
    return 2 * (MOST_DEBT * (PATIENCE + PATIENCE_DELAYS * delay) + delay + block)


class Levels:
    """Scores for each age of a young key, and for older keys. `size` is their faded count."""

    def __init__(self, alphas: Floats, side: str) -> None:
        self._alphas, self._side = alphas, side
        self._counts, self.size = np.zeros((YOUNG + 1, _BINS)), 0.0
        self._debts, self._spared = np.zeros((2, len(alphas))), np.zeros(len(alphas))
        self._patience = PATIENCE
        self._known: dict[int, Floats] = {}

    def learn(
        self, scores: Floats, ages: Ages, missed: Flags, spared: Flags, labels: int, delay: float
    ) -> None:
        """`scores` has a column for each age; `missed` and `spared` have one for each alpha."""
        seasons = min(_MEMORY_DELAYS * delay, _MOST_OF_THE_PAST * labels)
        fade = 1 - len(scores) / max(_MEMORY, _MEMORY_MISSES / float(self._alphas.min()), seasons)
        self.size = self.size * fade + len(scores)
        bins = ((np.arcsinh(scores) / _RANGE + 1) * (_BINS / 2)).clip(0, _BINS - 1).astype(int)
        self._counts *= fade
        young = ages < YOUNG
        weights = 1 + (young[:, None] & (ages[:, None] == _AGES)) * (self.size / _NEW_KEYS)
        np.add.at(self._counts.reshape(-1), (bins + _BINS * _AGES).ravel(), weights.ravel())
        self._spared += (spared.sum(axis=0) - len(scores) * self._spared) / self.size
        self._patience = PATIENCE + PATIENCE_DELAYS * delay
        for debt, own in zip(self._debts, (missed[young], missed[~young]), strict=True):
            debt += own.sum(axis=0) - len(own) * self._alphas
        np.maximum(self._debts, -_MOST_CREDIT * self._patience, out=self._debts)
        self._known.clear()

    def quantiles(self, age: int) -> Floats:
        """The lowest and the highest score admitted, with a column for each alpha."""
        if age not in self._known:
            self._known[age] = self._quantiles(age)
        return self._known[age]

    def _quantiles(self, age: int) -> Floats:
        alphas, tails = self._alphas, 2 if self._side == "both" else 1
        strain = self._debts[int(age == YOUNG)] / self._patience
        share = (alphas + np.minimum(self._spared, alphas)) * np.exp(-strain)
        share = np.minimum(share, (1 + alphas) / 2)
        # The weight that may lie beyond each end. Debt goes no further than the extreme scores.
        totals = np.cumsum(self._counts[age])
        beyond = (
            np.maximum(share / tails * (self.size + 1) - 1, 0.5) * totals[-1] / (self.size or 1)
        )
        lowest = _EDGES[np.searchsorted(totals, beyond, side="right")]
        highest = _EDGES[np.searchsorted(totals, totals[-1] - beyond) + 1]
        whole = (alphas / tails * (self.size + 1) < 1) | (strain >= MOST_DEBT)
        lowest[whole | (self._side == "upper")] = -np.inf
        highest[whole | (self._side == "lower")] = np.inf
        return np.array([lowest, highest])

    def state(self) -> Any:
        counts = self._counts.astype("<f8").tobytes()
        return [counts, self.size, self._patience, [*self._debts.tolist(), self._spared.tolist()]]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas. A new one starts without debt."""
        counts, self.size, self._patience, by_alpha = state
        self._counts = np.frombuffer(counts, "<f8").reshape(self._counts.shape).copy()
        if places is not None:
            by_alpha = [[0.0 if p is None else row[p] for p in places] for row in by_alpha]
        self._debts, self._spared = np.array(by_alpha[:2]), np.array(by_alpha[2])
        self._known.clear()
