"""Recent errors, each with the centre and scale that were issued for it, and their quantiles."""

from array import array
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.packing import pack_floats, unpack_floats

Floats = NDArray[np.float64]

Trust = tuple[float, float]
"""How far a forecast is followed: the factor on its centre, and the power of its scale."""

TRUSTS: tuple[Trust, ...] = ((1.0, 1.0), (1.0, 0.5), (1.0, 0.0), (0.0, 0.0))
"""From the whole forecast down to none of it, which leaves a plain rolling quantile."""

# The whole forecast is left only for a gain of this share of the width.
_PREFERENCE = 0.025
# The two tails get a quantile each once this many errors lie outside them.
_ENOUGH_FOR_TAILS = 20


class Window:
    """At least the last `size` errors, as (error, centre, scale) in one flat array."""

    __slots__ = ("_size", "values")

    def __init__(self, size: int) -> None:
        self._size = size
        self.values = array("d")

    def trim(self) -> None:
        del self.values[: -3 * self._size]

    def last(self, size: int, signed: bool) -> "Sample":
        errors, centres, scales = np.frombuffer(self.values[-3 * size :]).reshape(-1, 3).T
        return Sample(errors, centres, scales, signed)

    def state(self) -> Any:
        return pack_floats(self.values)

    def load(self, state: Any) -> None:
        self.values = unpack_floats(state)


class Sample(NamedTuple):
    """Signed errors are bounded on both sides, and others from above."""

    errors: Floats
    centres: Floats
    scales: Floats
    signed: bool

    def bounds(self, trust: Trust, alpha: float) -> tuple[float, float]:
        """The middle and the half-width that hold 1 - alpha of the standardised errors."""
        return self._bounds(self._standardised(trust)[0], alpha)

    def best_trust(self, alpha: float) -> Trust:
        """The trust that would have had the lowest interval score on these errors."""
        return min(TRUSTS, key=lambda trust: self._loss(trust, alpha))

    def _standardised(self, trust: Trust) -> tuple[Floats, Floats]:
        units = self.scales ** trust[1]
        return (self.errors - trust[0] * self.centres) / units, units

    def _loss(self, trust: Trust, alpha: float) -> float:
        values, units = self._standardised(trust)
        middle, half = self._bounds(values, alpha)
        if half == inf:
            return inf
        beyond = np.maximum((np.abs(values - middle) if self.signed else values) - half, 0.0)
        handicap = 0.0 if trust == TRUSTS[0] else _PREFERENCE * abs(half)
        return float((half + handicap) * units.sum() + (units * beyond).sum() / alpha)

    def _bounds(self, values: Floats, alpha: float) -> tuple[float, float]:
        size = len(values)
        rank = conformal_rank(size, alpha)
        if rank > size:
            return 0.0, inf
        if self.signed and size - rank >= _ENOUGH_FOR_TAILS:
            below = (size - rank - 1) // 2
            upper_part = np.partition(values, below)[below:]
            lower, upper = float(upper_part[0]), float(np.partition(upper_part, rank)[rank])
            return (lower + upper) / 2, (upper - lower) / 2
        values = np.abs(values) if self.signed else values
        return 0.0, float(np.partition(values, rank - 1)[rank - 1])
