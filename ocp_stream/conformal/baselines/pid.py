"""Conformal PID control (Angelopoulos, Candès and Tibshirani, 2023)."""

import math
from typing import Any

from ocp_stream.conformal.baselines.checks import finite_score, positive, within
from ocp_stream.conformal.baselines.window import Window, fewest_scores, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha


class PID:
    """The threshold is the sum of three terms. B is the range of the last `window` scores.

    - P, the quantile tracker, moves by step * B * (miss - alpha).
    - I, the integrator, is gain * B * tan(E log t / (t * saturation)), where E is the sum of
      miss - alpha over t labels. Past a right angle it is infinite, which forces coverage.
    - D, the scorecaster, is the exponentially smoothed score; `smoothing=0` leaves it out.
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
        self._scores = Window(window_size("window", window, alpha))
        self._fewest = fewest_scores(alpha)
        self._tracker = self._forecast = 0.0
        self._judged = self._misses = 0
        self.threshold = math.inf
        self.position: Position = (None, None, None)

    def update(self, score: float, issued: float | None = None) -> None:
        """A late label counts as its own set fared, which keeps the long-run coverage."""
        score = finite_score(score)
        warm = len(self._scores) >= self._fewest
        if warm:
            self._track(score > (self.threshold if issued is None else issued))
        if self._smoothing:
            rate = self._smoothing if self._scores else 1.0
            self._forecast += rate * (score - self._forecast)
        self._scores.add(score)
        if warm:
            self._rein_in()
            self.threshold = self._tracker + self._forecast + self._integrator()
        elif len(self._scores) == self._fewest:
            self.threshold = self._scores.quantile(self.alpha)
            self._tracker = self.threshold - self._forecast

    def _range(self) -> float:
        return self._scores.ranked[-1] - self._scores.ranked[0]

    def _track(self, missed: bool) -> None:
        self._judged += 1
        self._misses += missed
        self._tracker += self._step * self._range() * (missed - self.alpha)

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
        terms = [self.threshold, self._tracker, self._forecast]
        return [*terms, self._judged, self._misses, self._scores.state()]

    def load(self, state: Any) -> None:
        self.threshold, self._tracker, self._forecast, self._judged, self._misses, scores = state
        self._scores.load(scores)
