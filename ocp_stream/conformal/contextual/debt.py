"""The correction that gives the bound on misses, which docs/internals/contextual.md proves.

A *debt* is the misses less alpha for each label. As in adaptive conformal inference (Gibbs and
Candès, 2021) it lowers the share of labels that later sets leave out, to

    alpha exp(-strain),   strain = max(min(debt / (100 + D), 0.4), debt / (100 + 4 D) - 1)

D is the *delay*: the number of labels that come while a prediction waits for its own. The first
term reacts soon and repays slowly. The second acts only if that fails, and from a debt of
4 (100 + 4 D) on, every label is admitted. Each label is charged to one debt: the one that keys
share, or its own key's (see `gate`). The strain of a key's own debt is debt / (40 + D), with the
same limit, and D counted in that key's labels.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats

# A shock costs a delay's worth of misses whatever is done, so the delay adds to the patience.
PATIENCE, PATIENCE_DELAYS = 100.0, 4.0
MOST_PATIENCES = 4.0
# A third fewer misses cost a normal 90% set a ninth more width. Repaying faster gives sets that are
# far too wide when the shock is over.
_REPAYING = 0.4
# Credit is capped at this share of the patience, so that past over-coverage can't hide misses.
_MOST_CREDIT = 0.3
# A key's own debt has less patience, since it repays none but its own misses.
_OWN_PATIENCE = 40.0
# In misses. A key that owes less has paid: what is left widens its sets by a few percent.
_PAID = 5.0


def strain(debt: float, delay: float, longest_delay: float) -> float:
    """Infinite where the set must admit every label."""
    patiences = debt / (PATIENCE + PATIENCE_DELAYS * longest_delay)
    if patiences >= MOST_PATIENCES:
        return inf
    return max(min(debt / (PATIENCE + delay), _REPAYING), patiences - 1)


def most_excess_misses(delay: int, block: int) -> float:
    """Of the first n labels charged to one debt, fewer than alpha n and this many are missed."""
    return MOST_PATIENCES * (PATIENCE + PATIENCE_DELAYS * delay) + delay + block


class SharedDebt:
    """The debt of a group of labels of any keys, at each alpha."""

    def __init__(self, alphas: Floats) -> None:
        self._alphas, self._debts = alphas, np.zeros(len(alphas))
        self._delay = self._longest_delay = 0.0

    def learn(self, missed: NDArray[np.bool_], delay: float) -> None:
        """`missed` has a row for each label of a block, and a column for each alpha."""
        debts = self._debts + (missed.sum(axis=0) - len(missed) * self._alphas)
        self._debts, self._delay = np.maximum(debts, -_MOST_CREDIT * (PATIENCE + delay)), delay
        # The misses of an outage are judged by its delay, until they have been repaid.
        self._longest_delay = max(delay, self._longest_delay) if debts.max() > 0 else delay

    def factors(self) -> Floats:
        """What to multiply each alpha by. At 0 the set must admit every label."""
        delays = self._delay, self._longest_delay
        return np.exp([-strain(debt, *delays) for debt in self._debts.tolist()])

    def state(self) -> Any:
        return [self._delay, self._longest_delay, self._debts.tolist()]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas. A new one starts without debt."""
        self._delay, self._longest_delay, debts = state
        self._debts = np.array(moved(debts, places))


class OwnDebt:
    """One key's own debt at each alpha. Most keys never need one."""

    __slots__ = ("_alphas", "_delay", "debts", "in_line", "owing")

    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas, self._delay = alphas, 0
        self._settle([0.0] * len(alphas))

    def charge(self, missed: int, waited: int) -> None:
        """A label's bit mask of misses, and the key's labels since its prediction."""
        self._delay = max(self._delay, waited)
        pairs = enumerate(zip(self.debts, self._alphas, strict=True))
        least = -_MOST_CREDIT * _OWN_PATIENCE
        self._settle([max(debt + (missed >> i & 1) - alpha, least) for i, (debt, alpha) in pairs])

    def fade_credit(self) -> None:
        """Credit runs out while labels are charged elsewhere, or it would narrow sets for good."""
        if min(self.debts) < 0.0:
            pairs = zip(self.debts, self._alphas, strict=True)
            self._settle([max(debt, min(debt + alpha, 0.0)) for debt, alpha in pairs])

    def _settle(self, debts: list[float]) -> None:
        self.debts, self.owing = debts, max(debts) > _PAID
        # Neither far too many misses, nor so few that credit is at its cap.
        self.in_line = not self.owing and min(debts) > -_MOST_CREDIT * _OWN_PATIENCE

    def strains(self) -> list[float]:
        limit = MOST_PATIENCES * (PATIENCE + PATIENCE_DELAYS * self._delay)
        return [
            debt / (_OWN_PATIENCE + self._delay) if debt < limit else inf for debt in self.debts
        ]

    def state(self) -> Any:
        return [self._delay, list(self.debts)]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        self._delay, debts = state
        self._settle(moved(debts, places))


def moved(debts: Sequence[float], places: Sequence[int | None] | None) -> list[float]:
    return list(debts) if places is None else [0.0 if p is None else debts[p] for p in places]
