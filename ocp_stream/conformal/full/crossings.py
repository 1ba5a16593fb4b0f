"""One side of an exact set, from the points where residuals cross.

Let v >= 0 be the candidate's own residual after refitting, and |a - t v| that of a calibration
point: a >= 0 is its size and t its tilt. It is strictly the smaller for v > a / (1 + t) if t > -1,
and only up to v = a / (t - 1) if t > 1. The set is where fewer than `rank` points are smaller.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.full.arithmetic import Floats
from ocp_stream.conformal.full.regions import Pieces


def reach(sizes: Floats, tilts: Floats, rank: int) -> Floats:
    """Where the set ends, for each row of tilts within (-1, 1): a point once smaller stays so."""
    crossings = sizes / (1 + tilts)
    crossings.partition(rank - 1, axis=1)
    return crossings[:, rank - 1]


def sweep(sizes: Floats, tilts: Floats, rank: int) -> Pieces:
    """The set for one row of any tilts. Its first piece starts at 0."""
    never = np.full(len(sizes), inf)
    enters = np.divide(sizes, 1 + tilts, out=never.copy(), where=tilts > -1)
    leaves = np.divide(sizes, tilts - 1, out=never, where=tilts > 1)
    ever = (enters < leaves) & ((sizes > 0) | (tilts < 1))
    enters, leaves = enters[ever], leaves[ever & (leaves < inf)]
    # Leaving sorts first on a tie, since at a crossing itself a point is not strictly smaller.
    places = np.concatenate((leaves, enters))
    order = places.argsort(kind="stable")
    outside = np.where(order < len(leaves), -1, 1).cumsum() >= rank
    turns = outside != np.concatenate(([False], outside[:-1]))
    ends = [0.0, *places[order[turns]].tolist(), inf]
    return list(zip(ends[::2], ends[1::2], strict=False))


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
