"""Where the next error will lie, and how far from there."""

from collections.abc import Sequence
from typing import Any

from ocp_stream.conformal.adaptive.autoregression import Autoregression
from ocp_stream.conformal.adaptive.regression import pack_row
from ocp_stream.conformal.adaptive.scale import Scale

Forecast = tuple[float, float, float, float, Sequence[float], Sequence[float]]
"""The centre and scale; the scale and the mean size before the regression corrected them; and the
inputs of the two regressions. Scales are 0 until an error has differed from its centre."""

# Distances from the centre are cut to so many scales, to keep outliers out of the regressions.
_INPUT_CUT = 8.0
_TARGET_CUT = 4.0
_SIZE_CUT = 5.0
_LOWEST_CORRECTION = 0.25
_RATIO_HORIZON, _LOWEST_RATIO = 1024, 1e-6
# Smaller distances count as zero, so that ratios stay within the range of floats.
_TINY = 1e-100


class Forecaster:
    """The centre is an autoregression of the errors. The scale is `Scale`, corrected by an
    autoregression of the distances from the centre. Neither regression acts without evidence:
    on independent, unbiased errors the centre is 0 and the scale is left alone.
    """

    __slots__ = ("_count", "_ratio", "_scale", "centred", "centres", "forecast", "sizes")

    def __init__(self, centred: bool) -> None:
        self.centred = centred
        self.forecast: Forecast = (0.0, 0.0, 0.0, 0.0, (), ())
        self._scale = Scale()
        self.centres = Autoregression()
        self.sizes = Autoregression()
        # The ratio of the errors' mean size to their scale depends on the tails, so it is learnt.
        # It starts at 1, with the weight of four labels.
        self._ratio, self._count = 1.0, 4

    def learn(self, error: float, repeated: bool, issued: Forecast, delay: int) -> Forecast:
        """Learn an error, given the forecast that was issued for it `delay` labels ago."""
        centre, unit = issued[0], issued[1]
        size = abs(error - centre)
        if unit:
            self._add_rows(error, size, issued)
        # Exact hits and repeats say nothing of the other errors, and would drive the scale to 0.
        if size > _TINY and error and not repeated:
            self._scale.learn(size)
        plain, latest = self._scale.value, self.forecast[1]
        unit = unit if unit > plain else plain
        unit = unit if unit > latest else latest
        if self.centred:
            value, reach = error, _INPUT_CUT * unit
            if not centre - reach < error < centre + reach:
                value = _cut(error, centre, reach)
                if value != error:
                    # Stay between this error and the last. Otherwise a wild centre would pull the
                    # cut value along, and the regression would learn that value in turn.
                    value = sorted((value, error, self.centres.last))[1]
            centre = self.centres.step(value, 0.0, delay)
        sizes, mean_size, most = self.sizes, plain * self._ratio, _SIZE_CUT * unit
        scale = plain + sizes.step(size if size < most else most, mean_size, delay) / self._ratio
        if scale < _LOWEST_CORRECTION * plain:
            scale = _LOWEST_CORRECTION * plain
        self.forecast = (centre, scale, plain, mean_size, self.centres.inputs, sizes.inputs)
        return self.forecast

    def _add_rows(self, error: float, size: float, issued: Forecast) -> None:
        centre, scale, plain, mean_size, centre_inputs, size_inputs = issued
        unit = scale if scale > plain else plain
        if self._count < _RATIO_HORIZON:
            self._count += 1
        ratio = size / plain if size < _SIZE_CUT * plain else _SIZE_CUT
        self._ratio += (ratio + _LOWEST_RATIO - self._ratio) / self._count
        size = size if size < _SIZE_CUT * unit else _SIZE_CUT * unit
        a, b, c, d, e, f, g = size_inputs
        target, noise = size - mean_size, unit * self._ratio
        self.sizes.regression.rows += pack_row(a, b, c, d, e, f, g, target, noise)
        if centre_inputs:
            a, b, c, d, e, f, g = centre_inputs
            target = _cut(error, centre, _TARGET_CUT * unit)
            self.centres.regression.rows += pack_row(a, b, c, d, e, f, g, target, unit)

    def state(self) -> Any:
        parts = [self._scale.state(), self.centres.state(), self.sizes.state()]
        return [self.centred, self._count, self._ratio, self.forecast, parts]

    def load(self, state: Any) -> None:
        self.centred, self._count, self._ratio, forecast, (scale, centres, sizes) = state
        self._scale.load(scale)
        self.centres.load(centres)
        self.sizes.load(sizes)
        self.forecast = tuple(forecast)


def _cut(value: float, centre: float, reach: float) -> float:
    if value > centre + reach:
        return centre + reach
    return value if value > centre - reach else centre - reach
