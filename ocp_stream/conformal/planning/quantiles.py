"""A predictive distribution, given by its quantiles at some levels, and how to read it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from math import inf, isnan
from struct import Struct
from typing import Any
from zlib import crc32

import msgspec
import numpy as np

from ocp_stream.errors import InputError

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
"""The 23 levels that the forecast hubs ask for."""

MAX_LEVELS = 128
LEAST_LEVEL = 0.0001


def quantile_levels(given: object) -> tuple[float, ...]:
    """Sorted levels from a number, text such as `0.1,0.9` or `hub`, or a list of these."""
    levels = set(_listed(given))
    if len(levels) > MAX_LEVELS:
        raise InputError(f"quantiles takes at most {MAX_LEVELS} levels, not {len(levels):,}")
    return tuple(sorted(levels))


def levels_text(levels: Sequence[float]) -> str:
    """As `--quantiles` takes them."""
    return "hub" if tuple(levels) == HUB_LEVELS else ",".join(map(repr, levels))


def _listed(given: Any, depth: int = 0) -> Iterator[float]:
    if isinstance(given, str) and "," in given:
        given = given.split(",")
    if isinstance(given, str) and given.strip().lower() == "hub":
        yield from HUB_LEVELS
    elif np.iterable(given) and not isinstance(given, str | bytes) and depth < 3:
        for each in given:
            yield from _listed(each, depth + 1)
    elif given is not None:
        try:
            # Rounded, so that np.arange's 0.15000000000000002 names the column q0.15.
            level = round(float(str(given)), 12)
        except ValueError:
            level = -1.0
        if not LEAST_LEVEL <= level <= 1 - LEAST_LEVEL:
            raise InputError(
                f"a quantile's level lies between {LEAST_LEVEL} and {1 - LEAST_LEVEL}, as in "
                f"0.05,0.5,0.95 or hub, not {given!r:.60}"
            )
        yield level


class Quantile(msgspec.Struct, gc=False):
    """`value` is infinite, and null in JSON, until there are labels enough for the level.

    That holds under a support too, whose end would pass for an estimate.
    """

    level: float
    value: float


class Rank(msgspec.Struct, gc=False):
    """Where a label fell: above the quantile at level `lower`, and below that at level `upper`.

    They are the nearest such levels, or 0 and 1. The quantiles between them equal the label.
    """

    lower: float
    upper: float


def rank(levels: Sequence[float], values: Sequence[float], label: float) -> Rank:
    under, over = bisect_left(values, label), bisect_right(values, label)
    return Rank(levels[under - 1] if under else 0.0, levels[over] if over < len(levels) else 1.0)


def probability_above(levels: Sequence[float], values: Sequence[float], x: float) -> float:
    """The chance that the label exceeds `x`, by straight lines between the finite quantiles.

    Nothing is known of the tails beyond them. So the answer stays at that of the outermost level:
    above the highest quantile it is an upper bound, and below the lowest a lower bound. It is NaN
    if no quantile is finite.

    >>> [round(probability_above([0.1, 0.5, 0.9], [2, 4, 8], x), 2) for x in (0, 4, 6, 100)]
    [0.9, 0.5, 0.3, 0.1]
    """
    if isnan(x):
        raise InputError("probability_above needs a number, not NaN")
    first, end = bisect_right(values, -inf), bisect_left(values, inf)
    if first >= end:
        return float("nan")
    # Among equal quantiles, the highest level says how many labels are at or below them.
    at = bisect_right(values, x, first, end)
    if at in (first, end):
        return 1 - levels[max(at - 1, first)]
    along = (x - values[at - 1]) / (values[at] - values[at - 1])
    return 1 - (levels[at - 1] + along * (levels[at] - levels[at - 1]))


class Packing:
    """The values of a row's quantiles as bytes, which wait in its memo for the label.

    They begin with a checksum of the levels, since an app may be restarted with other levels.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        doubles = Struct(f"<{len(levels)}d")
        self.tag = crc32(doubles.pack(*levels)).to_bytes(4, "little")
        self._unpack = doubles.unpack_from

    def values(self, packed: bytes) -> tuple[float, ...] | None:
        """None if the row had other levels, or none."""
        return self._unpack(packed, len(self.tag)) if packed.startswith(self.tag) else None
