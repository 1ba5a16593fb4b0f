"""Exact sets for a learner whose refit is linear in the label."""

from math import inf
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.arithmetic import Flags, cross, dot
from ocp_stream.conformal.full.crossings import Band, RowRanks, band, reach, sweep
from ocp_stream.conformal.full.learner import LinearFit
from ocp_stream.conformal.full.regions import Regions, Verdicts, merged, slack

# Bounds on the tilts are rounded up to powers of two in this range, so that rows share bands.
_FINEST, _COARSEST = -12, 64
# A safety margin on the Cauchy-Schwarz bound, far larger than the rounding of a dot product.
_MARGIN = 1 + 1e-9
_MOST_TILTS = 1 << 17
# Pruning so few points costs more than it saves.
_FEW_POINTS = 27
_NEVER = np.float64(inf).tobytes()


class Pulls(NamedTuple):
    """How a refit with each row moves the model. One that isn't `live` admits every label."""

    vectors: Floats
    stretches: Floats
    live: Flags

    @classmethod
    def of(cls, fit: LinearFit, features: Floats) -> Self:
        embedded = fit.embed(features)
        gains, slopes = fit.response(dot(embedded, embedded))
        # With slope 0 the refit passes through any label, whose residual then beats every other.
        live = slopes != 0
        stretches = 1 / np.abs(np.where(live, slopes, 1.0))
        return cls(embedded * (gains * stretches)[:, None], stretches, live)

    def levels(self, longest: float | Floats) -> NDArray[np.intc]:
        """Each row's tilts are below 2 to this power, given the `longest` direction."""
        return np.frexp(_lengths(self.vectors) * longest)[1].clip(_FINEST, _COARSEST)

    def solve(
        self,
        regions: Regions,
        rows: NDArray[np.intp],
        sizes: Floats,
        directions: Floats,
        ranks: RowRanks,
    ) -> None:
        """Fill in these rows' sets of residuals, from points that they share or each has."""
        tilts, stretches = cross(self.vectors[rows], directions), self.stretches[rows]
        regions.lower[rows] = -reach(sizes, -tilts, ranks) * stretches
        regions.upper[rows] = reach(sizes, tilts, ranks) * stretches
        steep = (np.abs(tilts).max(axis=1) >= 1).nonzero()[0]
        if not len(steep):
            return
        sizes = sizes if sizes.ndim == 1 else sizes[steep]
        sides = [sweep(sizes, sign * tilts[steep], ranks[steep]) for sign in (-1, 1)]
        for row, stretch, below, above in zip(
            rows[steep].tolist(), stretches[steep].tolist(), *sides, strict=True
        ):
            pieces = merged([(-far, -close) for close, far in reversed(below)] + above)
            regions.put(row, [(a * stretch, b * stretch) for a, b in pieces])


def judged(around_zero: Regions, offsets: Floats, labels: Floats) -> tuple[Regions, Verdicts]:
    """Turn sets of residuals into sets of labels, and judge the true labels by them."""
    regions = around_zero.placed(offsets)
    depths = regions.depths(labels)
    size = np.abs(around_zero.predictions) + np.abs(offsets)
    return regions, Verdicts(depths < 0, depths <= 2 * slack(size, labels - regions.predictions))


class PackedBand(NamedTuple):
    """A band's sizes and directions as bytes, filled up to `points` with some that never count."""

    sizes: bytes
    directions: bytes
    rank: int
    points: int


class ExactSets:
    """The tilt of calibration point i (see `crossings.py`) is its `direction` . the row's `pull`.

    It is at most the product of their lengths. One refit hardly moves a trained model, so that
    bound leaves a few dozen points near the quantile, however many there are in all.
    """

    def __init__(self, fit: LinearFit, features: Floats, labels: Floats, rank: int) -> None:
        self._fit = fit
        self._rank = rank
        residuals = labels - fit.predict(features)
        self._sizes = np.abs(residuals)
        self._directions = fit.embed(features) * np.where(residuals < 0, -1.0, 1.0)[:, None]
        self._bands: dict[int, Band] = {}
        self._packed: dict[int, PackedBand] = {}
        self.longest = inf
        """The length of the longest direction; inf if all points are kept."""
        if len(labels) > _FEW_POINTS:
            self._lengths = _lengths(self._directions)
            self.longest = float(self._lengths.max())

    def regions(self, features: Floats, offsets: Floats) -> Regions:
        return self._residual_regions(features).placed(offsets)

    def judge(self, features: Floats, offsets: Floats, labels: Floats) -> Verdicts:
        return judged(self._residual_regions(features), offsets, labels)[1]

    def _residual_regions(self, features: Floats) -> Regions:
        regions = Regions.whole_line(self._fit.predict(features))
        pulls = Pulls.of(self._fit, features)
        levels = pulls.levels(self.longest)
        for level in set(levels[pulls.live].tolist()):
            rows, (points, rank) = (pulls.live & (levels == level)).nonzero()[0], self._band(level)
            sizes, directions = self._sizes[points], self._directions[points]
            step = max(1, _MOST_TILTS // len(points))
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                pulls.solve(regions, part, sizes, directions, np.full(len(part), rank))
        return regions

    def _band(self, level: int) -> Band:
        """The band for rows whose tilts are all below 2 ** level."""
        if level == _COARSEST or self.longest == inf:
            return Band(np.arange(len(self._sizes)), self._rank)
        if level not in self._bands:
            bounds = self._lengths / self.longest * 2.0**level
            self._bands[level] = band(self._sizes, bounds, self._rank)
        return self._bands[level]

    def packed_band(self, level: int) -> PackedBand:
        if level not in self._packed:
            points, rank = self._band(level)
            size = 9
            while size < len(points):
                size *= 3
            spare = size - len(points)
            sizes = self._sizes[points].tobytes() + _NEVER * spare
            directions = self._directions[points].tobytes()
            directions += bytes(spare * self._directions[0].nbytes)
            self._packed[level] = PackedBand(sizes, directions, rank, size)
        return self._packed[level]


def _lengths(rows: Floats) -> Floats:
    """Upper bounds on the rows' lengths, even where their squares underflow."""
    return np.sqrt(dot(rows, rows)) * _MARGIN + 1e-150
