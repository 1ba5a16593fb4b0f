"""A correction for late labels, for methods whose papers assume that there are none."""

from ocp_stream.conformal.baselines.window import Window

_STEP = 0.005


class LagMargin:
    """Widens a threshold until the issued sets miss as often as the method's own would have.

    A fast learner must test each label against its present state: on stale misses it would swing.
    If errors come in runs, it then does better than the sets that went out before a run began.
    The margin integrates the difference. With timely labels there is none, and it stays exactly 0.
    """

    __slots__ = ("excess_misses",)

    def __init__(self) -> None:
        self.excess_misses = 0

    def observe(self, score: float, issued: float, own: float) -> None:
        self.excess_misses += (score > issued) - (score > own)

    def widen(self, own: float, scores: Window) -> float:
        if not self.excess_misses:
            return own
        return own + _STEP * self.excess_misses * (scores.runner_up - scores.ranked[0])
