"""Dynamically-tuned adaptive conformal inference (Gibbs and Candès, 2024, *Conformal inference for
online prediction with arbitrary distribution shifts*), in its form without randomness."""

import math
from typing import Any

from ocp_stream.conformal.baselines.lag import LagMargin
from ocp_stream.conformal.baselines.window import Window, fewest_scores, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha
from ocp_stream.conformal.checks import finite_score, flag, positive, within

STEPS = tuple(0.001 * 2**power for power in range(8))


class DtACI:
    """Eight ACI experts with different steps, whose levels are averaged by exponential weights.

    The steps are 0.001, 0.002, ..., 0.128, and the weights follow each expert's pinball loss. The
    threshold is the quantile of the last `window` scores at the averaged level.

    The method aims to match the best expert on every stretch of `horizon` labels. At each label,
    a share 1 / (2 horizon) of the weights is spread evenly. Their default learning rate is

        eta = sqrt(3 (log(8 horizon) + 2) / horizon) / (alpha (1 - alpha)).
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        window: int = 500,
        horizon: int = 500,
        eta: float | None = None,
        clip: bool = False,
    ) -> None:
        self.alpha = check_alpha(alpha)
        self._scores = Window(window_size("window", window, self.alpha))
        self._fewest = fewest_scores(self.alpha)
        labels = within("horizon", horizon, 1, 1e9)
        self._share = 1 / (2 * labels)
        self._eta = _tuned_eta(self.alpha, labels) if eta is None else positive("eta", eta)
        self._clip = flag("clip", clip)
        self._levels = [self.alpha] * len(STEPS)
        self._weights = [1 / len(STEPS)] * len(STEPS)
        self._margin = LagMargin()
        self.threshold = self._own = math.inf

    @property
    def position(self) -> Position:
        return (None, None, len(self._scores))

    @property
    def level(self) -> float:
        return math.fsum(w * level for w, level in zip(self._weights, self._levels, strict=True))

    def update(self, score: float, issued: float | None = None) -> None:
        score = finite_score(score)
        self._margin.observe(score, self.threshold if issued is None else issued, self._own)
        if len(self._scores) >= self._fewest:
            # The highest level whose set still holds the label.
            beta = self._scores.share_at_least(score)
            self._reweigh(beta)
            self._move_levels(beta)
        self._scores.add(score)
        self._calibrate()

    def _reweigh(self, beta: float) -> None:
        losses = [self.alpha * (beta - level) + max(level - beta, 0.0) for level in self._levels]
        least = min(losses)
        weights = [
            weight * math.exp(self._eta * (least - loss))
            for weight, loss in zip(self._weights, losses, strict=True)
        ]
        kept, spread = (1 - self._share) / math.fsum(weights), self._share / len(STEPS)
        self._weights = [kept * weight + spread for weight in weights]

    def _move_levels(self, beta: float) -> None:
        self._levels = [
            level + step * (self.alpha - (level > beta))
            for level, step in zip(self._levels, STEPS, strict=True)
        ]
        if self._clip:
            self._levels = [min(max(level, 0.0), 1.0) for level in self._levels]

    def _calibrate(self) -> None:
        ready = len(self._scores) >= self._fewest
        self._own = self._scores.quantile(self.level, clip=self._clip) if ready else math.inf
        self.threshold = self._margin.widen(self._own, self._scores)

    def state(self) -> Any:
        experts = [list(self._levels), list(self._weights)]
        return [*experts, self._margin.excess_misses, self._scores.state()]

    def load(self, state: Any) -> None:
        levels, weights, self._margin.excess_misses, scores = state
        self._levels, self._weights = list(levels), list(weights)
        self._scores.load(scores)
        self._calibrate()


def _tuned_eta(alpha: float, horizon: float) -> float:
    """The paper's rate, which is tuned for the losses of a stream without drift."""
    rate = math.sqrt(3 * (math.log(len(STEPS) * horizon) + 2) / horizon) / (alpha * (1 - alpha))
    return min(rate, 1e100)
