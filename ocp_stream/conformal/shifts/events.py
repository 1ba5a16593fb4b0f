"""What a shift detector reports, and the two arguments that say when."""

import math
from numbers import Real
from typing import Literal

import msgspec

from ocp_stream.errors import InputError

Change = Literal["bias_up", "bias_down", "spread_up", "spread_down"]

FEWEST_LABELS, MOST_LABELS = 10, 1e18
LARGEST_MIN_SHIFT = 1e6


class Profile(msgspec.Struct, gc=False, frozen=True):
    """The mean and the standard deviation of some errors, wild ones left out."""

    bias: float
    spread: float


class ShiftEvent(msgspec.Struct, frozen=True):
    """The errors changed from label `since` on. Labels are numbered from 1."""

    labels_seen: int
    change: Change
    since: int
    since_time: float | None
    before: Profile
    after: Profile
    since_prediction_time: float | None = None
    """When the prediction of label `since` was made, if the detector was told."""


def is_large_enough(change: Change, before: Profile, after: Profile, min_shift: float) -> bool:
    """Whether the errors moved the way that `change` says, by more than `min_shift` spreads.

    A change of spread is measured by the smaller of the two, so doubling and halving are both 1.
    """
    low, high = (before, after) if change.endswith("_up") else (after, before)
    if change.startswith("bias"):
        return high.bias - low.bias > min_shift * before.spread
    return high.spread - low.spread > min_shift * low.spread


def check_arguments(labels_per_false_alarm: float, min_shift: float) -> None:
    _check("labels_per_false_alarm", labels_per_false_alarm, FEWEST_LABELS, MOST_LABELS)
    _check("min_shift", min_shift, 0, LARGEST_MIN_SHIFT)


def _check(name: str, value: float, low: float, high: float) -> None:
    is_number = type(value) in (int, float) or (isinstance(value, Real) and value is not True)
    if not (is_number and low <= value <= high):
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def time_or_none(stored: float) -> float | None:
    """Arrays of times hold NaN for a label that had none."""
    return None if math.isnan(stored) else stored
