"""The period of a series, such as the 24 of hourly data, if it has one."""

import math

import numpy as np
from numpy.typing import NDArray

LONGEST_PERIOD = 512
_SHORTEST_PERIOD = 4
_STANDARD_ERRORS = 4.0
# Single steps place a sharp pattern exactly; longer ones show a smooth pattern under noise.
_STRIDES = (1, 5)


def find_period(values: NDArray[np.float64]) -> int:
    """The lag at which rises and falls repeat best, or 0 if none stands out from chance.

    Looking only at the direction of each step leaves out trends, outliers and units.
    """
    longest = min(len(values) // 3, LONGEST_PERIOD)
    if longest < 2 * _SHORTEST_PERIOD:
        return 0
    steps = np.zeros((len(_STRIDES), len(values)))
    for row, stride in zip(steps, _STRIDES, strict=True):
        row[stride:] = values[stride:] - values[:-stride]
    sums = agreement(np.sign(steps), longest)
    chance = sums[0] / math.sqrt(len(values))
    best = _SHORTEST_PERIOD + int(sums[_SHORTEST_PERIOD:].argmax())
    if sums[best] <= _STANDARD_ERRORS * chance:
        return 0
    # Every multiple of a period repeats as well, and one of them wins by luck.
    divisors = (lag for lag in range(_SHORTEST_PERIOD, best + 1) if best % lag == 0)
    return next(lag for lag in divisors if sums[lag] >= sums[best] - 2 * chance)


def agreement(signs: NDArray[np.float64], longest: int) -> NDArray[np.float64]:
    """The sum of row[t] * row[t - lag] over all rows, for each lag from 0 to `longest`."""
    spectra = np.fft.rfft(signs, 1 << (signs.shape[1] + longest).bit_length())
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    # The sums are whole numbers: rounding them makes ties fall the same way on every machine.
    return np.rint(np.fft.irfft(power)[: longest + 1])
