"""One side of an exact set, from the points where residuals cross.

Let v >= 0 be the candidate's own residual after refitting, and |a - t v| that of a calibration
point: a >= 0 is its size and t its tilt. It is strictly the smaller for v > a / (1 + t) if t > -1,
and only up to v = a / (t - 1) if t > 1. The set is where fewer than `rank` points are smaller.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.regions import Pieces

RowRanks = NDArray[np.intp]
"""One rank for each row. The `sizes` may be one row that all share, or a row for each."""


def reach(sizes: Floats, tilts: Floats, ranks: RowRanks) -> Floats:
    """The end of each row's set. Tilts must lie in (-1, 1), so that each point crosses once."""
    crossings = sizes / (1 + tilts)
    crossings.sort(axis=1)
    return crossings[np.arange(len(ranks)), ranks - 1]


def sweep(sizes: Floats, tilts: Floats, ranks: RowRanks) -> list[Pieces]:
    """The set for each row of any tilts. Its first piece starts at 0."""
    enters = np.divide(sizes, 1 + tilts, out=np.full(tilts.shape, inf), where=tilts > -1)
    leaves = np.divide(sizes, tilts - 1, out=np.full(tilts.shape, inf), where=tilts > 1)
    ever = (enters < leaves) & ((sizes > 0) | (tilts < 1))
    # On a tie, points that stop being smaller sort before those that start: exactly at its
    # crossing, a point is not strictly smaller.
    places = np.hstack((leaves, enters))
    changes = np.hstack((np.where(ever & (leaves < inf), -1, 0), ever))
    order = np.arange(len(ranks))[:, None], places.argsort(axis=1, kind="stable")
    outside = changes[order].cumsum(axis=1) >= ranks[:, None]
    turns = np.diff(outside, axis=1, prepend=False)
    ends = [[0.0] for _ in ranks]
    for row, place in zip(turns.nonzero()[0].tolist(), places[order][turns].tolist(), strict=True):
        ends[row].append(place)
    return [list(zip(row[::2], [*row[1::2], inf], strict=False)) for row in ends]


class Band(NamedTuple):
    """The calibration points that can matter, and the rank among them."""

    points: NDArray[np.intp]
    rank: int


def band(sizes: Floats, bounds: Floats, rank: int) -> Band:
    """Prune the points, given a bound on the size of each one's tilt. The set stays the same.

    A point is not smaller up to `earliest`, and is smaller beyond `latest`. So every v up to the
    rank-th earliest is in the set, and none beyond the rank-th latest. In between, a point whose
    own range lies wholly below always counts, and one whose range lies wholly above never does.
    """
    earliest = sizes / (1 + bounds)
    latest = np.divide(sizes, 1 - bounds, out=np.full(len(sizes), inf), where=bounds < 1)
    always = latest < np.partition(earliest, rank - 1)[rank - 1]
    never = earliest > np.partition(latest, rank - 1)[rank - 1]
    return Band((~(always | never)).nonzero()[0], rank - int(np.count_nonzero(always)))
