"""From raw features to the ones that a linear model sees."""

from typing import NamedTuple, Self

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.examples import check_width

# A feature with less spread counts as constant. Dividing by it could overflow a square.
_LEAST_SPREAD = 1e-30


class Scaling(NamedTuple):
    """z = (x - shift) * factor, followed by a 1 if there is an intercept."""

    shift: Floats
    factor: Floats
    intercept: bool

    @classmethod
    def none(cls, width: int, intercept: bool) -> Self:
        return cls(np.zeros(width), np.ones(width), intercept)

    @classmethod
    def standard(cls, mean: Floats, variance: Floats, intercept: bool) -> Self:
        """To unit spread; a constant feature becomes 0. Centring needs an intercept."""
        spread = np.sqrt(variance if intercept else variance + mean * mean)
        factor = (spread > _LEAST_SPREAD) / np.maximum(spread, _LEAST_SPREAD)
        return cls(mean.copy() if intercept else np.zeros(mean.shape), factor, intercept)

    def apply(self, features: Floats) -> Floats:
        """Scale one row, or a matrix of them. `shift` and `factor` may have a row for each."""
        width = features.shape[-1]
        check_width(width, self.shift.shape[-1])
        scaled = np.empty((*features.shape[:-1], width + self.intercept))
        np.multiply(features - self.shift, self.factor, out=scaled[..., :width])
        if self.intercept:
            scaled[..., width] = 1.0
        return scaled
