"""The law of a fixed model's error, from which coverage follows without drawing labels."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from ocp_stream.conformal.arrays import Floats

_BINS = 160
_SCALES = 24
_STANDARD_POINTS = np.linspace(-12, 12, 961)


class ErrorLaw:
    """The law of bias + mean + scale * noise, for standard normal noise.

    The bias is the model's error at random features, and is known by a sample. The distribution
    function is tabulated for scales from `lowest` to `highest`, in units of the error's standard
    deviation, where it changes little with the scale.
    """

    def __init__(self, biases: Floats, lowest: float, highest: float) -> None:
        counts, edges = np.histogram(biases, _BINS)
        sums, _ = np.histogram(biases, edges, weights=biases)
        centres, shares = sums[counts > 0] / counts[counts > 0], counts[counts > 0] / len(biases)
        self._variance = float(biases.var())
        scales = np.geomspace(0.99 * lowest, 1.01 * highest, _SCALES)
        table = [
            ndtr((_STANDARD_POINTS[:, None] * self._deviation(scale) - centres) / scale) @ shares
            for scale in scales
        ]
        self._table = RegularGridInterpolator((scales, _STANDARD_POINTS), np.array(table))

    def _deviation(self, scale: Floats) -> Floats:
        return np.sqrt(scale**2 + self._variance)

    def _below(self, limit: Floats, scale: Floats) -> Floats:
        standard = np.clip(limit / self._deviation(scale), *_STANDARD_POINTS[[0, -1]])
        return np.asarray(self._table((scale, standard)))

    def coverage(self, threshold: Floats, mean: Floats, scale: Floats) -> Floats:
        """P(|error| <= threshold)."""
        inside = self._below(threshold - mean, scale) - self._below(-threshold - mean, scale)
        return np.maximum(inside, 0.0)

    def quantile(self, alpha: float, mean: Floats, scale: Floats) -> Floats:
        """The threshold that covers 1 - alpha, by bisection."""
        low, high = np.zeros_like(mean), np.abs(mean) + 12 * self._deviation(scale)
        for _ in range(24):
            middle = (low + high) / 2
            enough = self.coverage(middle, mean, scale) >= 1 - alpha
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high
