"""A forecast of a series from its own past: runs, slow shifts and one season."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp_stream.conformal.adaptive.period import LONGEST_PERIOD, find_periods
from ocp_stream.conformal.adaptive.regression import Regression, fit
from ocp_stream.conformal.adaptive.stacks import alike
from ocp_stream.conformal.packing import pack_floats, unpack_floats

_SHORT, _MEDIUM, _LONG = 4.0, 32.0, 256.0
_SEASON_RATE = 0.35
_HISTORY = 3 * LONGEST_PERIOD - 1
_FIRST_LOOK = 64


class Autoregression:
    """A regression on the last two values, three moving averages, and the seasonal average both
    at the phase to be forecast and at the last value's.

    The caller gives `regression` each target with the `inputs` that were current when its forecast
    was issued. So the weights suit the labels' delay, whatever it is.
    """

    __slots__ = (
        "_averages",
        "_count",
        "_history",
        "_next_look",
        "_seasonal",
        "inputs",
        "period",
        "regression",
    )

    def __init__(self) -> None:
        self.regression = Regression()
        self.inputs: Sequence[float] = ()
        self.period = 0
        self._count = 0
        self._next_look = _FIRST_LOOK
        self._averages: Sequence[float] = (0.0, 0.0, 0.0, 0.0)
        self._history = array("d")
        self._seasonal = array("d")

    @property
    def last(self) -> float:
        return self._averages[0]

    def step(self, value: float, base: float, delay: int) -> float:
        """Take the next value. Returns the forecast for `delay` + 1 steps ahead, less `base`."""
        self._count = count = self._count + 1
        before, short, medium, long = self._averages
        seen = float(count)
        short += (value - short) / (_SHORT if seen > _SHORT else seen)
        medium += (value - medium) / (_MEDIUM if seen > _MEDIUM else seen)
        long += (value - long) / (_LONG if seen > _LONG else seen)
        self._averages = (value, short, medium, long)
        self._history.append(value)
        seasonal, period = self._seasonal, self.period
        if period:
            usual = seasonal[-period]
            seasonal.append(usual + _SEASON_RATE * (value - usual))
            coming = seasonal[delay % period - period]
        else:
            seasonal.append(value)
            usual = coming = base
        self.inputs = x = (
            value - base,
            before - base,
            short - base,
            medium - base,
            long - base,
            coming - base,
            usual - base,
        )
        if (weights := self.regression.weights) is None:
            return 0.0
        # Written out, this takes a third of the time of a sum over pairs.
        a, b, c, d, e, f, g = weights
        return a * x[0] + b * x[1] + c * x[2] + d * x[3] + e * x[4] + f * x[5] + g * x[6]

    def state(self) -> Any:
        counts = [self.period, self._count, self._next_look]
        series = (self.inputs, self._averages, self._history, self._seasonal)
        return [self.regression.state(), counts, [pack_floats(values) for values in series]]

    def load(self, state: Any) -> None:
        regression, (self.period, self._count, self._next_look), series = state
        self.regression.load(regression)
        inputs, self._averages, self._history, self._seasonal = map(unpack_floats, series)
        self.inputs = tuple(inputs)


def refit(series: Sequence[Autoregression]) -> None:
    """Fit the regressions, and look for a period where that is due."""
    fit([each.regression for each in series])
    due = []
    for each in series:
        if len(each._seasonal) > LONGEST_PERIOD:
            del each._history[:-_HISTORY]
            del each._seasonal[:-LONGEST_PERIOD]
        if each._count >= each._next_look:
            each._next_look = each._count + min(each._count // 2, LONGEST_PERIOD)
            due.append(each)
    for group in alike(due, [len(each._history) for each in due]):
        periods = find_periods(np.array([each._history for each in group]))
        for each, period in zip(group, periods, strict=True):
            each.period = period
