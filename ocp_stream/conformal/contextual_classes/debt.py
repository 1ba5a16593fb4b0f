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
"""In misses. A key reacts to a few, and all keys together to a few dozen."""
MOST_STRAIN = 4.0

# Credit is capped, so that past over-coverage can't hide later misses. A key's cap is its patience.
# The shared cap is a strain of 0.5, which lets sets shrink before the pool has followed a change.
_SHARED_CREDIT = 0.5
# The delay is the mean of about so many labels' waits.
_DELAY_MEMORY = 100


def most_excess_misses(patience: float, delay: int) -> float:
    """The bound on a debt, where at most `delay` labels came while one prediction waited."""
    return MOST_STRAIN * (patience + delay / 2) + delay + 1


class Debt:
    """Has an amount for each alpha."""

    __slots__ = ("_delay", "_shared", "amounts", "labels")

    def __init__(self, alphas: int, *, shared: bool) -> None:
        self._shared = shared
        self.amounts, self.labels, self._delay = [0.0] * alphas, 0, 0.0

    @property
    def unit(self) -> float:
        """The debt that makes a strain of 1. A correction that outran late labels would swing."""
        return (SHARED_PATIENCE if self._shared else KEY_PATIENCE) + self._delay / 2

    def charge(self, excesses: Sequence[float], whole: Sequence[bool], waited: float) -> None:
        """Count one label. A `whole` set admitted every class: it pays debt but earns no credit."""
        self.labels += 1
        self._delay += (waited - self._delay) / min(self.labels, _DELAY_MEMORY)
        credit = _SHARED_CREDIT * self.unit if self._shared else KEY_PATIENCE
        self.amounts = [
            max(amount + excess, min(amount, 0.0) if all_admitted else -credit)
            for amount, excess, all_admitted in zip(self.amounts, excesses, whole, strict=True)
        ]

    def state(self) -> Any:
        return [self.labels, self._delay, self.amounts]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas. A new one starts without debt."""
        self.labels, self._delay, amounts = state
        moved = amounts if places is None else (0.0 if p is None else amounts[p] for p in places)
        self.amounts = list(moved)
