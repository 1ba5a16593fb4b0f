"""Exact sets for a learner whose refit is linear in the label."""

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.full.arithmetic import Floats, cross, dot
from ocp_stream.conformal.full.crossings import Band, band, reach, sweep
from ocp_stream.conformal.full.learner import LinearFit
from ocp_stream.conformal.full.regions import Regions, Verdicts, merged, slack

# Bounds on the tilts are rounded up to powers of two in this range, so that rows share bands.
_FINEST, _COARSEST = -12, 64
# Far more than the rounding of a dot product, which could break Cauchy-Schwarz by a hair.
_MARGIN = 1 + 1e-9
_MOST_TILTS = 1 << 18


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
        self._lengths = _lengths(self._directions)
        self._longest = float(self._lengths.max())
        self._bands: dict[int, Band] = {}

    def regions(self, features: Floats, offsets: Floats) -> Regions:
        return self._residual_regions(features).placed(offsets)

    def judge(self, features: Floats, offsets: Floats, labels: Floats) -> Verdicts:
        around_zero = self._residual_regions(features)
        regions = around_zero.placed(offsets)
        depths = regions.depths(labels)
        size = np.abs(around_zero.predictions) + np.abs(offsets)
        return Verdicts(depths < 0, depths <= 2 * slack(size, labels - regions.predictions))

    def _residual_regions(self, features: Floats) -> Regions:
        regions = Regions.whole_line(self._fit.predict(features))
        embedded = self._fit.embed(features)
        gains, slopes = self._fit.response(dot(embedded, embedded))
        # With slope 0 the refit passes through any label, whose residual then beats every other.
        live = slopes != 0
        stretches = 1 / np.abs(np.where(live, slopes, 1.0))
        pulls = embedded * (gains * stretches)[:, None]
        levels = np.frexp(_lengths(pulls) * self._longest)[1].clip(_FINEST, _COARSEST)
        for level in set(levels[live].tolist()):
            rows, near = (live & (levels == level)).nonzero()[0], self._band(level)
            step = max(1, _MOST_TILTS // len(near.points))
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                self._solve(regions, part, pulls[part], stretches[part], near)
        return regions

    def _solve(
        self, regions: Regions, rows: NDArray[np.intp], pulls: Floats, stretches: Floats, near: Band
    ) -> None:
        sizes = self._sizes[near.points]
        tilts = cross(pulls, self._directions[near.points])
        regions.lower[rows] = -reach(sizes, -tilts, near.rank) * stretches
        regions.upper[rows] = reach(sizes, tilts, near.rank) * stretches
        for steep in (np.abs(tilts).max(axis=1) >= 1).nonzero()[0].tolist():
            below = sweep(sizes, -tilts[steep], near.rank)
            above = sweep(sizes, tilts[steep], near.rank)
            pieces = merged([(-far, -close) for close, far in reversed(below)] + above)
            stretch = float(stretches[steep])
            regions.put(int(rows[steep]), [(a * stretch, b * stretch) for a, b in pieces])

    def _band(self, level: int) -> Band:
        """The band for rows whose tilts are all below 2 ** level."""
        if level == _COARSEST:
            return Band(np.arange(len(self._sizes)), self._rank)
        if level not in self._bands:
            bounds = self._lengths / self._longest * 2.0**level
            self._bands[level] = band(self._sizes, bounds, self._rank)
        return self._bands[level]


def _lengths(rows: Floats) -> Floats:
    """Upper bounds on the rows' lengths, even where their squares underflow."""
    return np.sqrt(dot(rows, rows)) * _MARGIN + 1e-150
