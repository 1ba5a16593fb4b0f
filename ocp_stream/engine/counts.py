"""What the join did without an event of its own, since the state began."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counts:
    """The fields are stored in this order."""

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
