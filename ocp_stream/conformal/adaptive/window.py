"""Recent errors, each with the centre and scale that were issued for it, and their quantiles."""

from collections.abc import Sequence
from math import inf
from struct import Struct
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.adaptive.stacks import stacked
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import conformal_rank

Trust = tuple[float, float]
"""How far a forecast is followed: the factor on its centre, and the power of its scale."""

TRUSTS: tuple[Trust, ...] = ((1.0, 1.0), (1.0, 0.5), (1.0, 0.0), (0.0, 0.0))
"""From the whole forecast down to none of it, which leaves a plain rolling quantile."""

ENTRY = Struct("<3d")
"""An error, its centre and its scale. A window is a `bytearray` of these, oldest first."""

# A lesser trust must beat the whole forecast by 2.5% of the width, plus 4 / n of it for n errors,
# so that it isn't chosen by luck.
_PREFERENCE, _CHANCE = 0.025, 4.0
# The two tails get a quantile each once this many errors lie outside them.
_ENOUGH_FOR_TAILS = 20
_RECENT, _ATOM_SHARE = 256, 0.25


class Samples(NamedTuple):
    """A row for each stream. Signed errors are bounded on both sides, and others from above."""

    errors: Floats
    centres: Floats
    scales: Floats
    signed: bool

    @classmethod
    def of(cls, windows: Sequence[bytearray], size: int, signed: bool) -> Self:
        """The last `size` entries of windows that have as many."""
        parts = [window[len(window) - size * ENTRY.size :] for window in windows]
        errors, centres, scales = stacked(parts, size, 3).transpose(2, 0, 1).copy()
        return cls(errors, centres, scales, signed)

    def bounds(self, trusts: list[Trust], alphas: list[float]) -> list[tuple[float, float]]:
        """The ends that hold 1 - alpha of the standardised errors, by conformal ranks."""
        size, values = self.errors.shape[1], self.standardised(trusts[0])[0]
        for trust in set(trusts) - {trusts[0]}:
            chosen = np.array([each == trust for each in trusts])[:, None]
            values = np.where(chosen, self.standardised(trust)[0], values)
        ranks = [conformal_rank(size, alpha) for alpha in alphas]
        ends: dict[int, tuple[float, float]] = {}
        for rank in set(ranks):
            rows = [row for row, own in enumerate(ranks) if own == rank]
            lower, upper = self._ends(values[rows], rank)
            ends.update(zip(rows, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))
        return [ends[row] for row in range(len(ranks))]

    def best_trusts(self, alpha: float) -> list[Trust]:
        """The trust that would have had the lowest interval score on these errors."""
        return [TRUSTS[losses.index(min(losses))] for losses in self.losses(alpha).T.tolist()]

    def losses(self, alpha: float) -> Floats:
        """Half the summed interval score: a row for each trust, a column for each stream."""
        size = self.errors.shape[1]
        values, units = map(np.concatenate, zip(*map(self.standardised, TRUSTS), strict=True))
        lower, upper = self._ends(values, conformal_rank(size, alpha))
        half = (upper - lower) / 2 if self.signed else upper.copy()
        others = half[len(self.errors) :]
        others += (_PREFERENCE + _CHANCE / size) * np.abs(others)
        beyond = np.maximum(values - upper[:, None], lower[:, None] - values)
        missed = _sums_where(beyond * units, beyond > 0)
        losses: Floats = half * units.sum(axis=1) + missed / alpha
        return losses.reshape(len(TRUSTS), -1)

    def atoms(self, alpha: float) -> list[float | None]:
        """Each stream's median error, if so many errors equal it that every set must hold it."""
        recent = self.errors[:, -_RECENT:]
        size = recent.shape[1]
        medians = np.sort(recent)[:, size // 2]
        often = (recent == medians[:, None]).sum(axis=1) / size > max(_ATOM_SHARE, alpha)
        pairs = zip(medians.tolist(), often.tolist(), strict=True)
        return [median if recurs else None for median, recurs in pairs]

    def largest(self) -> list[float]:
        return list(np.abs(self.errors).max(axis=1).tolist())

    def standardised(self, trust: Trust) -> tuple[Floats, Floats]:
        units = self.scales if trust[1] == 1 else self.scales ** trust[1]
        return (self.errors - self.centres if trust[0] else self.errors) / units, units

    def _ends(self, values: Floats, rank: int) -> tuple[Floats, Floats]:
        count, size = values.shape
        if rank > size:
            return np.full(count, -inf), np.full(count, inf)
        if self.signed and size - rank >= _ENOUGH_FOR_TAILS:
            below = (size - rank - 1) // 2
            rest = np.partition(values, below)[:, below:]
            return rest[:, 0], np.partition(rest, rank)[:, rank]
        upper = np.partition(np.abs(values) if self.signed else values, rank - 1)[:, rank - 1]
        return -upper if self.signed else np.full(count, -inf), upper


def _sums_where(values: Floats, chosen: NDArray[np.bool_]) -> Floats:
    """`row[flags].sum()` for each row, bit for bit. A 0 goes first, as in numpy's own sum."""
    zeros = np.zeros((len(values), 1))
    chosen = np.hstack((zeros == 0, chosen))
    counts = chosen.sum(axis=1)
    return np.add.reduceat(np.hstack((zeros, values))[chosen], counts.cumsum() - counts)
