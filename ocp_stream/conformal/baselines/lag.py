"""A correction for late labels, for methods whose papers assume that there are none."""

from ocp_stream.conformal.baselines.window import Window

_STEP = 0.005


class LagMargin:
    """Widens a threshold until the issued sets miss as often as the method's own would have.

    A method with large steps would oscillate if it reacted to the misses of old sets, so it tests
    each label against its present threshold. But where errors come in runs, that threshold has
    already adapted to the run, and misses less often than the sets that users got.

    For each extra miss of the issued sets, the margin grows by 0.005 times the window's range
    (without its largest score). With timely labels it stays exactly 0.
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
