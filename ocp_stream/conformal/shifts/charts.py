"""Shiryaev-Roberts charts on normal scores z, one for each size of change.

A chart bets L = exp(slope * (statistic - even)). The statistic is z for a bias, and |z| for a
spread, which on heavy-tailed errors tells more than z * z. `even` makes the mean of L exactly 1
while nothing changes. The chart's capital goes

    R = R * L + share.

The shares sum to at most 1, so with no change the capital of all charts grows by at most 1 a label
in the mean. It then reaches A within n labels with a chance of at most n / A, and takes A labels
or more on average. That stays true if a chart's `even` is moved outward, or L is raised to a power
below 1 that the past decides.
"""

from array import array
from functools import lru_cache
from math import erfc, exp, log, nan, pi, sqrt
from typing import Any, NamedTuple

from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.conformal.shifts.events import Change, time_or_none

SIZE_MEAN, SIZE_DEVIATION = sqrt(2 / pi), sqrt(1 - 2 / pi)
"""Of |z|."""

# Slopes and shares. The biases are in standard deviations. The slopes on |z| suit a normal spread
# that goes to 1.25, 1.7, 2.5, 0.8, 0.5 and 0.2 times. Most is on growth, which breaks coverage.
_BIASES = ((0.4, 0.05), (1.0, 0.04), (2.0, 0.02))
_SPREADS = ((0.5, 0.2), (1.1, 0.35), (1.8, 0.1), (-0.55, 0.03), (-1.8, 0.04), (-5.0, 0.01))
RUNS_SHARE = 0.05
"""What is left for the test of `Runs`."""

_UNDER_WAY = 200.0


class Chart(NamedTuple):
    change: Change
    on_spread: bool
    slope: float
    even: float
    share: float


def ignored(min_shift: float) -> float:
    """The size of change that no chart gains from: somewhat below the least that is asked for.

    Normal scores are bounded by the number of labels, so this stops at a bias of 1 or a doubled
    spread. Above that, the measured size of a change decides alone.
    """
    return min(1.0, 0.75 * min_shift)


@lru_cache(maxsize=16)
def design(min_shift: float) -> tuple[Chart, ...]:
    least = ignored(min_shift)
    charts = []
    for bias, share in _BIASES:
        even = max(bias / 2, least)
        charts.append(Chart("bias_up", False, bias, even, share))
        charts.append(Chart("bias_down", False, -bias, -even, share))
    for slope, share in _SPREADS:
        even = (slope * slope / 2 + log(erfc(-slope / sqrt(2)))) / slope
        if slope > 0:
            even = max(even, SIZE_MEAN * (1 + least))
        else:
            even = min(even, SIZE_MEAN / (1 + least))
        charts.append(Chart("spread_up" if slope > 0 else "spread_down", True, slope, even, share))
    return tuple(charts)


_COUNT = len(design(0.0))
_CUSUM, _POWER, _SINCE, _TIME, _PREDICTED = (_COUNT * row for row in range(1, 6))
_FRESH = array("d", [0.0] * 2 * _COUNT + [1.0] * _COUNT + [0.0] * 2 * _COUNT + [nan] * _COUNT)


class Charts:
    """One flat table, to be small: rows of capital, CUSUM, power, and then the number, time and
    prediction time of the CUSUM's first label.

    The CUSUM of a chart's log bets only dates the change: it began when that last left 0.
    """

    __slots__ = ("_table", "design")

    def __init__(self, min_shift: float) -> None:
        self.design = design(min_shift)
        self._table = _FRESH[:]

    def bet(
        self, count: int, total: float, sizes: float, first: int, time: float, predicted: float
    ) -> float:
        """Take `count` scores by their sums. The first is label `first`. Returns all capital."""
        table, capital = self._table, 0.0
        for k, (_, on_spread, slope, even, share) in enumerate(self.design):
            gain = table[_POWER + k] * slope * ((sizes if on_spread else total) - even * count)
            cusum = table[_CUSUM + k]
            if cusum > 0:
                table[_CUSUM + k] = cusum + gain
            elif gain > 0:
                table[_CUSUM + k], table[_SINCE + k], table[_TIME + k] = gain, first, time
                table[_PREDICTED + k] = predicted
            table[k] = own = table[k] * exp(gain) + share * count
            capital += own
        return capital

    def leader(self) -> tuple[int, int, float | None]:
        """The chart with most capital, and the number and time of its change's first label."""
        table = self._table
        k = max(range(_COUNT), key=table.__getitem__)
        return k, int(table[_SINCE + k]), time_or_none(table[_TIME + k])

    def clear(self, k: int) -> None:
        self._table[k] = self._table[_CUSUM + k] = self._table[_SINCE + k] = 0.0

    def temper(self, powers: list[float]) -> None:
        """Not while a change seems under way, which would make itself look usual."""
        if max(self._table[:_COUNT]) < _UNDER_WAY:
            self._table[_POWER:_SINCE] = array("d", powers)

    @property
    def prediction_times(self) -> "array[float]":
        """These are stored apart from `state`, whose length older releases rely on."""
        return self._table[_PREDICTED:]

    @prediction_times.setter
    def prediction_times(self, times: "array[float]") -> None:
        self._table[_PREDICTED:] = times

    def state(self) -> Any:
        return pack_floats(self._table[:_PREDICTED])

    def load(self, state: Any) -> None:
        self._table[:_PREDICTED] = unpack_floats(state)
