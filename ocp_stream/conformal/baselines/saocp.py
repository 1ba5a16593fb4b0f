"""Strongly adaptive online conformal prediction (Bhatnagar, Wang, Xiong and Bai, 2023, *Improved
online conformal prediction via strongly adaptive online learning*)."""

import math
from typing import Any

import msgspec

from ocp_stream.conformal.baselines.lag import LagMargin
from ocp_stream.conformal.baselines.window import Window, fewest_scores, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha
from ocp_stream.conformal.checks import finite_score, positive, within

_ROOT_3 = math.sqrt(3)
# A smaller gain is rounding. Were it kept, it could be the only bet and take all the weight.
_NO_GAIN = 1e-12


class _Expert(msgspec.Struct, gc=False):
    """Scale-free gradient descent on the pinball loss, and the coin bettor that backs it."""

    born: int
    threshold: float
    squared_gradients: float = 0.0
    gains: float = 0.0
    wealth: float = 1.0
    bet: float = 0.0

    @property
    def prior(self) -> float:
        return 1 / (self.born * self.born * self.born.bit_length())


class SAOCP:
    """Each label starts an expert, and the threshold is their mean, weighted by coin betting.

    The expert of label t lives for `lifetime` times the largest power of two that divides t, so
    about lifetime * log2(t) / 2 are alive.

    The paper assumes scores from 0 to a known `bound` D, which sets the steps. Here the floor is
    the smallest of the last `window` scores, if that is negative. Without `bound`, D is sqrt(3)
    times the distance from the floor to the window's second largest score.
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        lifetime: int = 8,
        bound: float | None = None,
        window: int = 100,
    ) -> None:
        self.alpha = check_alpha(alpha)
        self._lifetime = within("lifetime", lifetime, 1, 256)
        self._bound = None if bound is None else positive("bound", bound)
        self._scores = Window(window_size("window", window, self.alpha))
        self._fewest = fewest_scores(self.alpha)
        self._experts: list[_Expert] = []
        self._seen = 0
        self._mean = 0.0
        self._margin = LagMargin()
        self.position: Position = (None, None, None)

    @property
    def threshold(self) -> float:
        return self._margin.widen(self._own, self._scores)

    @property
    def _own(self) -> float:
        return self._mean if self._seen >= self._fewest else math.inf

    def update(self, score: float, issued: float | None = None) -> None:
        score = finite_score(score)
        self._margin.observe(score, self.threshold if issued is None else issued, self._own)
        self._scores.add(score)
        self._seen = now = self._seen + 1
        self._experts = [
            e for e in self._experts if now - e.born <= self._lifetime * (e.born & -e.born)
        ]
        self._experts.append(_Expert(now, self._mean))
        low, bound, high = self._limits()
        if bound > 0:
            self._settle_bets(score, bound)
        self._descend(score, low, bound, high)
        self._mean = self._weighted_mean()

    def _limits(self) -> tuple[float, float, float]:
        """The lowest threshold that an expert may take, D, and the highest threshold."""
        ranked = self._scores.ranked
        low = min(ranked[0], 0.0)
        if self._bound is not None:
            return low, self._bound, math.inf
        bound = _ROOT_3 * (self._scores.runner_up - low)
        return low, bound, max(low + bound, ranked[-1])

    def _loss(self, score: float, threshold: float) -> float:
        excess = score - threshold
        return (1 - self.alpha) * excess if excess > 0 else -self.alpha * excess

    def _settle_bets(self, score: float, bound: float) -> None:
        """An expert's gain is the loss of the weighted mean less its own loss."""
        mean_loss = self._loss(score, self._weighted_mean())
        largest_loss = max(self.alpha, 1 - self.alpha)
        for expert in self._experts:
            gain = (mean_loss - self._loss(score, expert.threshold)) / bound / largest_loss
            if abs(gain) > _NO_GAIN:
                gain = min(max(gain, -1.0 if expert.bet > 0 else 0.0), 1.0)
                expert.gains += gain
                expert.wealth += gain * expert.bet
            expert.bet = expert.gains / (self._seen - expert.born + 1) * expert.wealth

    def _descend(self, score: float, low: float, bound: float, high: float) -> None:
        for expert in self._experts:
            moved = expert.threshold
            if score != moved:
                gradient = self.alpha - (score > moved)
                expert.squared_gradients += gradient * gradient
                if expert.squared_gradients:
                    moved -= bound / _ROOT_3 * gradient / math.sqrt(expert.squared_gradients)
            expert.threshold = min(max(moved, low), high)

    def _weighted_mean(self) -> float:
        experts = self._experts
        weights = [expert.prior * expert.bet if expert.bet > 0 else 0.0 for expert in experts]
        if not any(weights):
            weights = [expert.prior for expert in experts]
        total = math.fsum(weights)
        return math.fsum(w / total * e.threshold for w, e in zip(weights, experts, strict=True))

    def state(self) -> Any:
        experts = [msgspec.structs.astuple(expert) for expert in self._experts]
        return [self._seen, self._mean, experts, self._margin.excess_misses, self._scores.state()]

    def load(self, state: Any) -> None:
        self._seen, self._mean, experts, self._margin.excess_misses, scores = state
        self._experts = [_Expert(*fields) for fields in experts]
        self._scores.load(scores)
