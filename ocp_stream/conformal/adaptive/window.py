"""Recent errors, each with the centre and scale that were issued for it, and their quantiles."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.packing import as_floats, pack_floats, unpack_floats

Floats = NDArray[np.float64]

Trust = tuple[float, float]
"""How far a forecast is followed: the factor on its centre, and the power of its scale."""

TRUSTS: tuple[Trust, ...] = ((1.0, 1.0), (1.0, 0.5), (1.0, 0.0), (0.0, 0.0))
"""From the whole forecast down to none of it, which leaves a plain rolling quantile."""

# The whole forecast is left only to gain this share of the width, plus so many widths in all.
_PREFERENCE, _CHANCE = 0.025, 4.0
# The two tails get a quantile each once this many errors lie outside them.
_ENOUGH_FOR_TAILS = 20
_RECENT, _ATOM_SHARE = 256, 0.25


class Window:
    """At least the last `size` errors, as (error, centre, scale) in one flat array.

    Add to `fresh`: a list takes single numbers much faster than an array does.
    """

    __slots__ = ("_size", "_values", "fresh")

    def __init__(self, size: int) -> None:
        self._size = size
        self._values = np.empty(0)
        self.fresh: list[float] = []

    def trim(self) -> None:
        self._values = self._all()[-3 * self._size :]

    def _all(self) -> Floats:
        if self.fresh:
            self._values = np.concatenate((self._values, as_floats(self.fresh)))
            self.fresh = []
        return self._values

    def last(self, size: int, signed: bool) -> "Sample":
        errors, centres, scales = self._all()[-3 * size :].reshape(-1, 3).T
        return Sample(errors, centres, scales, signed)

    def state(self) -> Any:
        return pack_floats(self._all())

    def load(self, state: Any) -> None:
        self._values, self.fresh = np.array(unpack_floats(state)), []


class Sample(NamedTuple):
    """Signed errors are bounded on both sides, and others from above."""

    errors: Floats
    centres: Floats
    scales: Floats
    signed: bool

    def bounds(self, trust: Trust, alpha: float) -> tuple[float, float]:
        """The ends that hold 1 - alpha of the standardised errors, by conformal ranks."""
        return self._bounds(self._standardised(trust)[0], alpha)

    def best_trust(self, alpha: float) -> Trust:
        """The trust that would have had the lowest interval score on these errors."""
        return min(TRUSTS, key=lambda trust: self._loss(trust, alpha))

    def atom(self, alpha: float) -> float | None:
        """The median, if it recurs so often that a set which just missed it would fail."""
        recent = self.errors[-_RECENT:]
        median = float(np.partition(recent, len(recent) // 2)[len(recent) // 2])
        share = np.count_nonzero(recent == median) / len(recent)
        return median if share > max(_ATOM_SHARE, alpha) else None

    def largest(self) -> float:
        return float(np.abs(self.errors).max())

    def _standardised(self, trust: Trust) -> tuple[Floats, Floats]:
        units = self.scales if trust[1] == 1 else self.scales ** trust[1]
        return (self.errors - self.centres if trust[0] else self.errors) / units, units

    def _loss(self, trust: Trust, alpha: float) -> float:
        values, units = self._standardised(trust)
        lower, upper = self._bounds(values, alpha)
        half = (upper - lower) / 2 if self.signed else upper
        if trust != TRUSTS[0]:
            half += (_PREFERENCE + _CHANCE / len(values)) * abs(half)
        outside = np.flatnonzero((values > upper) | (values < lower))
        beyond = np.maximum(values[outside] - upper, lower - values[outside]) * units[outside]
        return float(half * units.sum() + beyond.sum() / alpha)

    def _bounds(self, values: Floats, alpha: float) -> tuple[float, float]:
        size = len(values)
        rank = conformal_rank(size, alpha)
        if rank > size:
            return -inf, inf
        if self.signed and size - rank >= _ENOUGH_FOR_TAILS:
            below = (size - rank - 1) // 2
            rest = np.partition(values, below)[below:]
            return float(rest[0]), float(np.partition(rest, rank)[rank])
        upper = float(np.partition(np.abs(values) if self.signed else values, rank - 1)[rank - 1])
        return -upper if self.signed else -inf, upper
