"""Adaptive conformal inference: on the level (Gibbs and Candès, 2021), or on the threshold, with a
fixed or a decaying step (Angelopoulos, Barber and Bates, 2024)."""

import math
from typing import Any, Literal

from ocp_stream.conformal.baselines.window import Window, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha
from ocp_stream.conformal.checks import finite_score, flag, positive, within
from ocp_stream.errors import InputError

_LEVEL_STEP = 0.005
_THRESHOLD_STEP = 0.1


class ACI:
    """Label number t moves the set outward by step * t^-decay * (miss - alpha).

    `on="threshold"` moves the threshold itself, so `step` is in the score's units. `on="level"`
    moves the level at which a quantile of the last `window` scores is taken. The first `warmup`
    labels only calibrate, unless `initial_threshold` is given; t counts them too.

    The threshold starts at the warm-up's conformal quantile, but no higher than its second largest
    score. The default step is 0.005 on the level. On the threshold it is a tenth of the distance
    from the warm-up's median to its 90th percentile, or 0.1 with `initial_threshold`.

    >>> calibrator = ACI(alpha=0.25, step=1.0, initial_threshold=2.0)
    >>> calibrator.update(5.0)
    >>> calibrator.threshold
    2.75
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        on: Literal["threshold", "level"] = "threshold",
        step: float | None = None,
        decay: float = 0.0,
        warmup: int = 100,
        initial_threshold: float | None = None,
        window: int = 500,
        clip: bool = False,
    ) -> None:
        if not isinstance(on, str) or on not in ("threshold", "level"):
            raise InputError(f'on must be threshold or level, not "{on}"')
        self._on_level = on == "level"
        if self._on_level and initial_threshold is not None:
            raise InputError("initial_threshold needs on=threshold")
        self._clip = flag("clip", clip)
        if clip and not self._on_level:
            raise InputError("clip needs on=level")
        self.alpha = self.level = check_alpha(alpha)
        self._step = None if step is None else positive("step", step)
        self._decay = within("decay", decay, 0, 1)
        self._warmup = window_size("warmup", warmup, self.alpha)
        window = window_size("window", window, self.alpha)
        self._scores = Window(window if self._on_level else self._warmup)
        self._seen = 0
        self.threshold = math.inf
        if initial_threshold is not None:
            self.threshold = within("initial_threshold", initial_threshold, -1e100)
            self._warmup = 0

    @property
    def position(self) -> Position:
        return (None, None, len(self._scores) if self._on_level else None)

    def update(self, score: float, issued: float | None = None) -> None:
        """A late label is judged by the threshold `issued`, which keeps the long-run coverage."""
        score = finite_score(score)
        self._seen += 1
        if self._seen <= self._warmup:
            self._warm_up(score)
        elif self._on_level:
            self._move_level(score, self.threshold if issued is None else issued)
        else:
            # Only the warm-up issues unbounded sets, and they say nothing about this threshold.
            judge = self.threshold if issued is None or issued == math.inf else issued
            self.threshold += self._push(score > judge, _THRESHOLD_STEP)

    def _push(self, missed: bool, default_step: float) -> float:
        step = (self._step or default_step) * math.pow(self._seen, -self._decay)
        return step * (missed - self.alpha)

    def _move_level(self, score: float, issued: float) -> None:
        self.level -= self._push(score > issued, _LEVEL_STEP)
        if self._clip:
            self.level = min(max(self.level, 0.0), 1.0)
        self._scores.add(score)
        self.threshold = self._scores.quantile(self.level, clip=self._clip)

    def _warm_up(self, score: float) -> None:
        scores = self._scores
        scores.add(score)
        self.threshold = scores.conformal_quantile(self.alpha)
        if self._seen == self._warmup and not self._on_level:
            # Don't start at the largest score: if it is an outlier, small steps never undo it.
            self.threshold = min(self.threshold, scores.runner_up)
            spread = scores.quantile(0.1) - scores.quantile(0.5)
            self._step = self._step or _THRESHOLD_STEP * (spread or abs(self.threshold) or 1.0)
            self._scores = Window(self._warmup)

    def state(self) -> Any:
        return [self.threshold, self.level, self._step, self._seen, self._scores.state()]

    def load(self, state: Any) -> None:
        self.threshold, self.level, self._step, self._seen, scores = state
        self._scores.load(scores)
