"""Split conformal prediction (Papadopoulos, Proedrou, Vovk and Gammerman, 2002)."""

import math
from typing import Any

from ocp_stream.conformal.baselines.checks import finite_score
from ocp_stream.conformal.baselines.window import Window, window_size
from ocp_stream.conformal.calibrator import Position, check_alpha


class Split:
    """The conformal quantile of the first `size` scores, never changed again.

    Until they are all in, it is that of the scores so far.

    >>> calibrator = Split(alpha=0.25, size=3)
    >>> for score in (0.4, 1.2, 0.7, 9.0):
    ...     calibrator.update(score)
    >>> calibrator.threshold
    1.2
    """

    __slots__ = ("_scores", "alpha", "position", "threshold")

    def __init__(self, alpha: float = 0.1, *, size: int = 500) -> None:
        self.alpha = check_alpha(alpha)
        self._scores = Window(window_size("size", size, alpha))
        self.threshold = math.inf
        self.position: Position = (None, None, 0)

    def update(self, score: float, issued: float | None = None) -> None:
        score = finite_score(score)
        if not self._scores.full:
            self._scores.add(score)
            self._calibrate()

    def _calibrate(self) -> None:
        self.threshold = self._scores.conformal_quantile(self.alpha)
        self.position = (None, None, len(self._scores))

    def state(self) -> Any:
        return self._scores.state()

    def load(self, state: Any) -> None:
        self._scores.load(state)
        self._calibrate()
