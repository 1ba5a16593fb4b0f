"""The sets of a batch, as arrays."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import Position
from ocp_stream.conformal.full.arithmetic import Flags
from ocp_stream.conformal.sets import WHOLE_LINE, PredictionSet, Support, interval, union

Number = TypeVar("Number", float, Floats)
Pieces = list[tuple[float, float]]
"""Closed intervals, in order."""


def slack(size: Number, residual: Number) -> Number:
    """How far rounding may move a residual, given the size of the prediction that it comes from.

    Residuals this close are tied. With counts, true ties are common and must stay in the set.
    """
    return 2.0**-48 * size + 2.0**-40 * abs(residual)


def merged(pieces: Iterable[tuple[float, float]]) -> Pieces:
    joined: Pieces = []
    for lower, upper in pieces:
        if joined and lower <= joined[-1][1]:
            lower = joined.pop()[0]
        joined.append((lower, upper))
    return joined


class Regions(NamedTuple):
    """For each row the prediction and the hull of its set; and by row, the sets that have gaps."""

    predictions: Floats
    lower: Floats
    upper: Floats
    unions: dict[int, Pieces]

    @classmethod
    def whole_line(cls, predictions: Floats) -> Self:
        ends = np.full(len(predictions), inf)
        return cls(predictions, -ends, ends, {})

    def put(self, row: int, pieces: Pieces) -> None:
        self.lower[row], self.upper[row] = (pieces[0][0], pieces[-1][1]) if pieces else (inf, -inf)
        if len(pieces) > 1:
            self.unions[row] = pieces

    def placed(self, offsets: Floats) -> "Regions":
        """Turn sets of residuals into sets of labels, rounding outwards."""
        sizes = np.abs(self.predictions) + np.abs(offsets)
        centres = self.predictions + offsets

        def move(ends: Floats, outwards: int) -> Floats:
            return centres + ends + outwards * slack(sizes, np.where(np.isinf(ends), 0.0, ends))

        placed = Regions(centres, move(self.lower, -1), move(self.upper, 1), {})
        for row, pieces in self.unions.items():
            centre, size = centres.item(row), sizes.item(row)
            # The slack of an infinite end is infinite too, and points the same way.
            moved = [(centre + a - slack(size, a), centre + b + slack(size, b)) for a, b in pieces]
            placed.put(row, merged(moved))
        return placed

    def depths(self, labels: Floats) -> Floats:
        """How far inside its set each label lies; negative if it is outside."""
        depths = np.minimum(labels - self.lower, self.upper - labels)
        for row, pieces in self.unions.items():
            label = labels.item(row)
            depths[row] = max(min(label - lower, upper - label) for lower, upper in pieces)
        return depths

    def issue(
        self, alpha: float, position: Position, support: Support = WHOLE_LINE
    ) -> Sequence[PredictionSet]:
        hulls = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        sets = [interval(alpha, lower, upper, position, support) for lower, upper in hulls]
        for row, pieces in self.unions.items():
            sets[row] = union(alpha, pieces, position, support)
        return sets


class Verdicts(NamedTuple):
    """For each label, whether it is outside its set, and whether outside or on the edge."""

    missed: Flags
    missed_or_tied: Flags
