"""Checks of the baselines' options and input."""

import math

from ocp_stream.errors import InputError

# Keeps every product of an option and a score finite.
_LARGEST = 1e100


def positive(name: str, value: float) -> float:
    if not 0 < value <= _LARGEST:
        raise InputError(f"{name} must be above 0 and at most {_LARGEST:g}, not {value}")
    return float(value)


def within(name: str, value: float, low: float, high: float = _LARGEST) -> float:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return float(value)


def finite_score(score: float) -> float:
    if not math.isfinite(score):
        raise InputError(f"a score must be a finite number, not {score}")
    return float(score)
