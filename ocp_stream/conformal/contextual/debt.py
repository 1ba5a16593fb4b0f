"""The correction that gives the bound on misses, which docs/internals/contextual.md proves.

A *debt* is the misses less alpha for each label. As in adaptive conformal inference (Gibbs and
Candès, 2021) it lowers the share of labels that later sets leave out, to

    alpha exp(-strain),   strain = debt / patience,   patience = 100 + 4 delays

A *delay* is the number of labels that come while a prediction waits for its own. From a strain of
4 on, every label is admitted. Each label is charged to one debt: a heard label (see `shares`) to a
debt that keys share, and any other to its own key's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.contextual.sample import Floats

# A shock costs a delay's worth of misses whatever is done. Paying them off faster gives sets that
# are wide when the shock is over.
PATIENCE, PATIENCE_DELAYS = 100.0, 4.0
MOST_STRAIN = 4.0
# Credit is capped at 0.2 patiences, so that past over-coverage can't hide later misses.
_MOST_CREDIT = 0.2
# In misses. A key that owes less is heard again: what is left widens its sets by about 1%.
_PAID = 5.0


def patience(delay: float) -> float:
    return PATIENCE + PATIENCE_DELAYS * delay


def most_excess_misses(delay: int, block: int) -> float:
    """Of the first n labels charged to one debt, fewer than alpha n and this many are missed."""
    return MOST_STRAIN * patience(delay) + delay + block


class SharedDebt:
    """The debt of a group of heard labels, at each alpha."""

    def __init__(self, alphas: Floats) -> None:
        self._alphas, self._debts, self._patience = alphas, np.zeros(len(alphas)), PATIENCE

    def learn(self, missed: NDArray[np.bool_], delay: float) -> None:
        """`missed` has a row for each label of a block, and a column for each alpha."""
        self._patience = patience(delay)
        self._debts += missed.sum(axis=0) - len(missed) * self._alphas
        np.maximum(self._debts, -_MOST_CREDIT * self._patience, out=self._debts)

    def factors(self) -> Floats:
        """What to multiply each alpha by. At 0 the set must admit every label."""
        strain = self._debts / self._patience
        return np.where(strain < MOST_STRAIN, np.exp(-strain), 0.0)

    def state(self) -> Any:
        return [self._patience, self._debts.tolist()]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas. A new one starts without debt."""
        self._patience, debts = state
        self._debts = np.array(_moved(debts, places))


class OwnDebt:
    """The debt of one key's unheard labels, at each alpha. Most keys never need one.

    While it is `owing`, none of the key's labels is heard, so that its hits pay it off.
    """

    __slots__ = ("_alphas", "_debts", "_delay", "owing", "strains")

    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas, self._delay = alphas, 0
        self._settle([0.0] * len(alphas))

    def charge(self, missed: int, waited: int) -> None:
        """An unheard label: its bit mask of misses, and the key's labels since its prediction."""
        self._delay = max(self._delay, waited)
        floor = -_MOST_CREDIT * patience(self._delay)
        pairs = enumerate(zip(self._debts, self._alphas, strict=True))
        self._settle([max(debt + (missed >> i & 1) - alpha, floor) for i, (debt, alpha) in pairs])

    def heard(self) -> None:
        """A heard label. Credit runs out, or it would narrow the key's sets for good."""
        if min(self._debts) < 0.0:
            pairs = zip(self._debts, self._alphas, strict=True)
            self._settle([max(debt, min(debt + alpha, 0.0)) for debt, alpha in pairs])

    def _settle(self, debts: list[float]) -> None:
        self._debts, self.owing, unit = debts, max(debts) > _PAID, patience(self._delay)
        self.strains = tuple([debt / unit for debt in debts])

    def state(self) -> Any:
        return [self._delay, list(self._debts)]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        self._delay, debts = state
        self._settle(_moved(debts, places))


def _moved(debts: Sequence[float], places: Sequence[int | None] | None) -> list[float]:
    return list(debts) if places is None else [0.0 if p is None else debts[p] for p in places]
