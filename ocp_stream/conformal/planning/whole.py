"""Sets for labels that are whole numbers. Moving an end inward to one loses no such label."""

from math import ceil, floor, inf

import msgspec

from ocp_stream.conformal.planning.paths import Bounds, PathSet
from ocp_stream.conformal.sets import PredictionSet, Support, union


def inward(lower: float, upper: float) -> Support:
    """The ends of the whole numbers in an interval. They cross if it holds none."""
    return (
        float(ceil(lower)) if abs(lower) < inf else lower,
        float(floor(upper)) if abs(upper) < inf else upper,
    )


def whole_set(issued: PredictionSet) -> PredictionSet:
    """A set that holds no whole number becomes empty."""
    lower, upper = inward(issued.lower, issued.upper)
    if issued.intervals is None and lower <= upper:
        return msgspec.structs.replace(issued, lower=lower, upper=upper)
    pieces = [inward(*piece) for piece in issued.intervals or ()]
    return union(issued.alpha, pieces, (issued.stage, issued.round, issued.calibration_size))


def nearest(value: float, support: Support) -> float:
    """For a quantile: the nearest whole number of the support."""
    lowest, highest = inward(*support)
    return min(max(float(round(value)), lowest), highest) if abs(value) < inf else value


def whole_path_set(issued: PathSet) -> PathSet:
    return PathSet(issued.alpha, whole_bounds(issued.total), tuple(map(whole_bounds, issued.band)))


def whole_bounds(bounds: Bounds) -> Bounds:
    """Bounds can't be empty. If they hold no whole number, they move to the nearest."""
    lower, upper = inward(bounds.lower, bounds.upper)
    if lower > upper:
        lower = upper = float(round((bounds.lower + bounds.upper) / 2))
    return Bounds(lower, upper)
