"""Where a method expects a label, before any calibration."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ocp_stream.conformal.sets import PredictionSet


class Spread(NamedTuple):
    """A centre, and a scale for each side of it. Labels are taken to stop at `floor`.

    A label's *score* is its distance from the centre over the scale on its side, with its sign.
    """

    centre: float
    below: float
    above: float
    floor: float = -inf


def spread_of_sets(sets: Sequence[PredictionSet], side: str, prediction: object) -> Spread | None:
    """For a method that gives sets alone. There is none while they are unbounded or empty."""
    # Much narrower sets can be a single point, and much wider ones take long to become bounded.
    issued = min(sets, key=lambda each: abs(each.alpha - 0.1))
    if side == "both":
        centre, scale = (issued.lower + issued.upper) / 2, (issued.upper - issued.lower) / 2
    else:
        centre = issued.upper if side == "upper" else issued.lower
        scale = abs(centre - prediction) if isinstance(prediction, float) else abs(centre)
    return Spread(centre, scale, scale) if 0 <= scale < inf else None
