"""The misses beyond alpha, which correct the level and give the bound on misses.

A *debt* is the misses less alpha for each label. As in adaptive conformal inference (Gibbs and
Candès, 2021) it lowers the share of labels that later sets leave out, to

    alpha exp(-strain),   strain = debt / (patience + delay / 2),

where the delay is the number of labels that come while a prediction waits for its own. From a
strain of 4 on, every class is admitted. Each key has a debt. One more is shared by all keys, which
corrects keys that are too short to correct themselves. A key passes its changes on to the shared
debt only while it owes at most KEY_PATIENCE, so no key can move the others by much.
"""

from collections.abc import Sequence
from typing import Any

KEY_PATIENCE, SHARED_PATIENCE = 8.0, 100.0
"""In misses. A key reacts to a few. The shared patience is less at an alpha under 0.1."""
MOST_STRAIN = 4.0

# Credit is capped, so that past over-coverage can't hide later misses. A key's cap is its patience.
# The shared cap is a strain of 0.5, which lets sets shrink before the pool has followed a change.
_SHARED_CREDIT = 0.5
# The delay is the mean of about so many labels' waits.
_DELAY_MEMORY = 100


def _shared_patience(alpha: float) -> float:
    """The misses of 1,000 labels, since a rare class would take years to have 100 misses.

    It is at least three keys' patience, so that one key's part stays small.
    """
    return min(max(1000 * alpha, 3 * KEY_PATIENCE), SHARED_PATIENCE)


def most_excess_misses(patience: float, delay: int) -> float:
    """The bound on a debt, where at most `delay` labels came while one prediction waited."""
    return MOST_STRAIN * (patience + delay / 2) + delay + 1


class Debt:
    """Has an amount for each alpha."""

    __slots__ = ("_delay", "_patiences", "_shared", "amounts", "labels")

    def __init__(self, alphas: Sequence[float], *, shared: bool) -> None:
        self._shared = shared
        self._patiences = [_shared_patience(alpha) if shared else KEY_PATIENCE for alpha in alphas]
        self.amounts, self.labels, self._delay = [0.0] * len(alphas), 0, 0.0

    def strain(self, level: int) -> float:
        return self.amounts[level] / self._unit(level)

    def _unit(self, level: int) -> float:
        """The debt that makes a strain of 1. A correction that outran late labels would swing."""
        return self._patiences[level] + self._delay / 2

    def charge(self, excesses: Sequence[float], whole: Sequence[bool], waited: float) -> None:
        """Count one label. A `whole` set admitted every class: it pays debt but earns no credit."""
        self.labels += 1
        self._delay += (waited - self._delay) / min(self.labels, _DELAY_MEMORY)
        amounts = []
        for level, amount in enumerate(self.amounts):
            credit = _SHARED_CREDIT * self._unit(level) if self._shared else KEY_PATIENCE
            floor = min(amount, 0.0) if whole[level] else -credit
            amounts.append(max(amount + excesses[level], floor))
        self.amounts = amounts

    def state(self) -> Any:
        return [self.labels, self._delay, self.amounts]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas. A new one starts without debt."""
        self.labels, self._delay, amounts = state
        moved = amounts if places is None else (0.0 if p is None else amounts[p] for p in places)
        self.amounts = list(moved)
