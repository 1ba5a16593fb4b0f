"""What the join did without an event of its own, since the state began."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(slots=True)
class Counts:
    """`Totals` stores the fields under the same names."""

    duplicates: int = 0
    evicted: int = 0
    """Predictions that were dropped without an outcome."""
    expired_keys: int = 0
    repeated_features: int = 0
    """These are among the `duplicates`."""
    conflicts: int = 0
    """Repeated labels with another value. These are not among the `duplicates`."""
    withdrawn: int = 0
    defaulted: int = 0
    """Predictions that were settled with the default label."""
    late: int = 0
    """Labels that came after their window."""
    times_ahead: int = 0
    """Messages that were dated far ahead of all others, and did not move the clock."""
    expired_paths: int = 0
    """Paths that were dropped for lack of a prediction or a label."""
    outside_paths: int = 0
    """Predictions that fit no path: without a time or a variant, or one too many."""


class Sweep(NamedTuple):
    """The keys and the pending predictions that one step of the clock dropped."""

    time: float
    keys: int
    keys_before: int
    pending: int
    pending_before: int

    @property
    def is_large(self) -> bool:
        """Half of either, and more than a few."""
        keys, pending = max(self.keys_before / 2, 3), max(self.pending_before / 2, 100)
        return self.keys >= keys or self.pending >= pending
