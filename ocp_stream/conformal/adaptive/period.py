"""The period of a series, such as the 24 of hourly data, if it has one."""

import math

import numpy as np
from numpy.typing import NDArray

LONGEST_PERIOD = 512
_SHORTEST_PERIOD = 4
_STANDARD_ERRORS = 4.0


def find_period(values: NDArray[np.float64]) -> int:
    """The lag at which rises and falls repeat best, or 0 if none stands out from chance.

    Looking only at the direction of each step leaves out trends, outliers and units.
    """
    steps = np.sign(np.diff(values))
    longest = min(len(steps) // 3, LONGEST_PERIOD)
    if longest < _SHORTEST_PERIOD:
        return 0
    padded = 1 << (len(steps) + longest).bit_length()
    power = np.abs(np.fft.rfft(steps, padded)) ** 2
    # The sums are whole numbers: rounding them makes ties fall the same way on every machine.
    agreement = np.rint(np.fft.irfft(power)[: longest + 1])
    period = _SHORTEST_PERIOD + int(agreement[_SHORTEST_PERIOD:].argmax())
    chance = agreement[0] / math.sqrt(len(steps))
    return period if agreement[period] > _STANDARD_ERRORS * chance else 0
