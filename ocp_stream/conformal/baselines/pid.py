"""Conformal PID control (Angelopoulos, Candès and Tibshirani, 2023)."""

import math
from typing import Any

from ocp_stream.conformal.baselines.lag import LagMargin
from ocp_stream.conformal.baselines.window import Window, fewest_scores, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha
from ocp_stream.conformal.checks import finite_score, positive, within


class PID:
    """The threshold is the sum of three terms. B is the range of the last `window` scores.

    - P, the quantile tracker, moves by step * B * (miss - alpha).
    - I, the integrator, is gain * B * tan(E log t / (t * saturation)), where E is the sum of
      miss - alpha over t labels. Past a right angle it is infinite, which forces coverage.
    - D, the scorecaster, is the exponentially smoothed score; `smoothing=0` leaves it out.

    The default `saturation` is the authors' rule for 10,000 labels and a tolerance of 0.01. The
    paper leaves D and the scale of I to the user; its code has a Theta model and a constant.
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        step: float = 0.1,
        gain: float = 1.0,
        saturation: float = 0.57,
        smoothing: float = 0.1,
        window: int = 100,
    ) -> None:
        self.alpha = check_alpha(alpha)
        self._step = within("step", step, 0, 1000)
        self._gain = within("gain", gain, 0, 1000)
        self._saturation = positive("saturation", saturation)
        self._smoothing = within("smoothing", smoothing, 0, 1)
        self._scores = Window(window_size("window", window, self.alpha))
        self._fewest = fewest_scores(self.alpha)
        self._tracker = self._forecast = 0.0
        self._judged = self._misses = 0
        self._margin = LagMargin()
        self._own = math.inf
        self.position: Position = (None, None, None)

    @property
    def threshold(self) -> float:
        return self._margin.widen(self._own, self._scores)

    def update(self, score: float, issued: float | None = None) -> None:
        """I judges a late label by the threshold `issued`, which keeps the long-run coverage.

        P judges it by the present threshold, since its large steps would oscillate on old misses.
        """
        score = finite_score(score)
        issued = self.threshold if issued is None else issued
        self._margin.observe(score, issued, self._own)
        warm = len(self._scores) >= self._fewest
        if warm:
            self._tracker += self._step * self._range() * ((score > self._own) - self.alpha)
            self._judged += 1
            self._misses += score > issued
        if self._smoothing:
            rate = self._smoothing if self._scores else 1.0
            self._forecast += rate * (score - self._forecast)
        self._scores.add(score)
        if warm:
            self._rein_in()
            self._own = self._tracker + self._forecast + self._integrator()
        elif len(self._scores) == self._fewest:
            self._own = self._scores.quantile(self.alpha)
            self._tracker = self._own - self._forecast

    def _range(self) -> float:
        return self._scores.ranked[-1] - self._scores.ranked[0]

    def _integrator(self) -> float:
        t = self._judged
        angle = (self._misses - self.alpha * t) * math.log(t) / (t * self._saturation)
        if self._gain and abs(angle) >= math.pi / 2:
            return math.copysign(math.inf, angle)
        return self._gain * self._range() * math.tan(angle) if self._gain else 0.0

    def _rein_in(self) -> None:
        """Keep P + D within one range of the window's scores.

        An outlier makes the steps huge while it is in the window. Without this, the ordinary steps
        that follow could never undo them. The guarantee holds for any bounded P + D.
        """
        if self._scores.full:
            low, high, reach = self._scores.ranked[0], self._scores.ranked[-1], self._range()
            if self._smoothing:
                self._forecast = min(max(self._forecast, low), high)
            lowest, highest = low - reach - self._forecast, high + reach - self._forecast
            self._tracker = min(max(self._tracker, lowest), highest)

    def state(self) -> Any:
        terms = [self._own, self._tracker, self._forecast]
        counts = [self._judged, self._misses, self._margin.excess_misses]
        return [terms, counts, self._scores.state()]

    def load(self, state: Any) -> None:
        terms, counts, scores = state
        self._own, self._tracker, self._forecast = terms
        self._judged, self._misses, self._margin.excess_misses = counts
        self._scores.load(scores)
