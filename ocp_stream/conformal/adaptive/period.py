"""The period of a series, such as the 24 of hourly data, if it has one."""

import math

import numpy as np

from ocp_stream.conformal.arrays import Floats

LONGEST_PERIOD = 512
_SHORTEST_PERIOD = 4
_STANDARD_ERRORS = 4.0
# Single steps place a sharp pattern exactly; longer ones show a smooth pattern under noise.
_STRIDES = (1, 5)


def find_periods(series: Floats) -> list[int]:
    """For each row, the lag at which rises and falls repeat best; 0 if chance could explain it.

    Looking only at the direction of each step leaves out trends, outliers and units.
    """
    count, size = series.shape
    longest, periods = min(size // 3, LONGEST_PERIOD), [0] * count
    if longest < 2 * _SHORTEST_PERIOD:
        return periods
    steps = np.zeros((len(_STRIDES), count, size))
    for rows, stride in zip(steps, _STRIDES, strict=True):
        rows[:, stride:] = series[:, stride:] - series[:, :-stride]
    sums = agreement(np.sign(steps), longest)
    chances = sums[:, 0] / math.sqrt(size)
    stands_out = sums[:, _SHORTEST_PERIOD:].max(axis=1) > _STANDARD_ERRORS * chances
    for row in stands_out.nonzero()[0].tolist():
        periods[row] = _shortest(sums[row], chances[row])
    return periods


def _shortest(sums: Floats, chance: float) -> int:
    """The best lag may be a multiple of the period. Take its least divisor that does as well."""
    best = _SHORTEST_PERIOD + int(sums[_SHORTEST_PERIOD:].argmax())
    divisors = (lag for lag in range(_SHORTEST_PERIOD, best + 1) if best % lag == 0)
    return next(lag for lag in divisors if sums[lag] >= sums[best] - 2 * chance)


def agreement(signs: Floats, longest: int) -> Floats:
    """The sum of signs[i, ..., t] * signs[i, ..., t - lag] over i and t, for lags to `longest`."""
    spectra = np.fft.rfft(signs, 1 << (signs.shape[-1] + longest).bit_length())
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    # The sums are whole numbers: rounding them makes ties fall the same way on every machine.
    return np.rint(np.fft.irfft(power)[..., : longest + 1])
