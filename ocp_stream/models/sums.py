"""The running sums of least squares."""

from typing import NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats


class Sums(NamedTuple):
    """The number of rows, their mean, and the sum of the outer products of their deviations.

    Kept about the mean, so that a feature such as a timestamp loses no precision.
    """

    size: int
    mean: Floats
    scatter: Floats

    def plus(self, rows: Floats) -> "Sums":
        """With these rows as well, by the pairwise update of Chan, Golub and LeVeque."""
        if not len(rows):
            return self
        # Measured from a value that it has had, a constant feature has exactly no spread.
        origin = self.mean if self.size else rows[0]
        deviations = rows - origin
        gap = np.add.reduce(deviations) / len(rows)
        deviations -= gap
        size = self.size + len(rows)
        scatter = deviations.T @ deviations
        if self.size:
            scatter += self.scatter + gap[:, None] * gap * (self.size * len(rows) / size)
        return Sums(size, origin + gap * (len(rows) / size), scatter)


NO_SUMS = Sums(0, np.empty(0), np.empty((0, 0)))
