"""One band from the experts' three, by how each has done on labels that it had not yet seen.

    weight = exp(-30 (its mean pinball loss / the best one's - 1)), scaled to sum to 1

A fit can be too sure of some rows, which only new labels show. So the band is also stretched, by a
factor for each fifth of the anchors. Its log grows while that fifth misses more than the others.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.elementwise import Arithmetic, Value
from ocp_stream.conformal.contextual.experts import EXPERTS, Band, pinball

# An expert that is 2% worse than the best gets about half its weight.
_SHARPNESS = 30.0
# In units. No one label decides the weights.
_LARGEST_ERROR = 20.0
# Slow, as a season can look like a size: an excess of 5 points for one memory adds a tenth.
_STRETCH_GAIN = 10.0
_MOST_STRETCH = 0.7
# The first expert knows nothing of the key, and counts only within this factor of its unit.
_MOST_DISAGREEMENT = 4.0
_FIFTHS = (0.0, 1.0, 2.0, 3.0, 4.0)


def fifths(on: Arithmetic, anchor: Value, deciles: Sequence[float]) -> Value:
    """From 0 in the middle of the lowest fifth of the anchors to 4 in that of the highest."""
    return on.interpolate(anchor, deciles[1::2], _FIFTHS)


def in_one_unit(on: Arithmetic, bands: Sequence[Band], units: Sequence[Value]) -> list[Band]:
    """The experts' bands in the unit of an older key. The first expert's is that of a new one."""
    ratio = on.clip(units[0] / units[-1], 1 / _MOST_DISAGREEMENT, _MOST_DISAGREEMENT)
    (centre, below, above), *others = bands
    return [(centre * ratio, below * ratio, above * ratio), *others]


class Mixture:
    """It takes the experts' bands `in_one_unit`."""

    def __init__(self) -> None:
        self._stretch = [0.0] * len(_FIFTHS)
        self._set_losses(np.zeros(EXPERTS))

    def _set_losses(self, losses: Floats) -> None:
        weights = np.exp(-_SHARPNESS * (losses / (losses.min() or 1.0) - 1))
        self._losses, self._weights = losses, (weights / weights.sum()).tolist()

    def mixed(self, on: Arithmetic, bands: Sequence[Band], fifth: Value) -> Band:
        a, b, c = self._weights
        centre, below, above = [a * x + b * y + c * z for x, y, z in zip(*bands, strict=True)]
        stretch = on.exp(on.interpolate(fifth, _FIFTHS, self._stretch))
        return centre, below * stretch, above * stretch

    def learn_losses(self, bands: Sequence[Band], errors: Floats, fade: float) -> None:
        errors = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
        losses = pinball(np.array(bands).swapaxes(0, 1), errors).mean(axis=1)
        self._set_losses(self._losses + fade * (losses - self._losses))

    def learn_misses(self, fifth: NDArray[np.uint8], missed: Floats, memory: float) -> None:
        excess = np.bincount(fifth, missed - missed.mean(), len(_FIFTHS))
        stretch = np.array(self._stretch) + _STRETCH_GAIN / memory * excess
        self._stretch = stretch.clip(-_MOST_STRETCH, _MOST_STRETCH).tolist()

    def state(self) -> Any:
        return [self._losses.tolist(), list(self._stretch)]

    def load(self, state: Any) -> None:
        losses, self._stretch = state
        self._set_losses(np.array(losses))
