"""The adaptive method in the shape that all calibrators share."""

from collections import deque
from math import inf
from typing import Any

from ocp_stream.conformal.adaptive.tracker import Memo, Tracker
from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.checks import flag
from ocp_stream.conformal.rounds import Sigma
from ocp_stream.errors import InputError

_LONGEST_DELAY = 512


class Adaptive:
    """A threshold that follows the scores' size from label to label, with nothing to tune.

    >>> calibrator = Adaptive(alpha=0.1)
    >>> for step in range(2000):
    ...     drift = calibrator.update((step * 0.618) % 1 * (1 if step < 1900 else 10))
    >>> 7 < calibrator.threshold < 12
    True

    `centre=False` keeps signed errors and negative scores from being centred. The other options
    are those of the DriftOCP that runs beside it and raises the drift events.
    """

    __slots__ = ("_delay", "_past", "_tracker", "threshold")

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        centre: bool = True,
        sigma: Sigma = 4.0,
        min_window: int = 10,
        max_round: int = 9,
    ) -> None:
        self._tracker = Tracker(
            (alpha,),
            signed=False,
            centre=flag("centre", centre),
            sigma=sigma,
            min_window=min_window,
            max_round=max_round,
        )
        self._past: deque[Memo] = deque(maxlen=_LONGEST_DELAY + 1)
        self._delay = 0
        self.threshold = inf

    @property
    def alpha(self) -> float:
        return self._tracker.levels[0].alpha

    @property
    def position(self) -> Position:
        return self._tracker.levels[0].position

    def update(self, score: float, issued: float | None = None) -> DriftEvent | None:
        """Learn one score, and return the drift that it reveals, if any.

        With a late label, pass the threshold that its set had as `issued`.
        """
        try:
            score = float(score)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"a score must be a number, not {score!r:.60}") from None
        tracker = self._tracker
        late = issued is not None and (self._past or issued != self.threshold)
        memo = self._recall(issued) if late and issued is not None else tracker.memo
        drifts = tracker.learn(score, memo)
        if late or self._past:
            self._past.appendleft(tracker.memo)
        self.threshold = tracker.memo[2][0][1]
        return drifts[0] if drifts else None

    def _recall(self, issued: float) -> Memo:
        """The memo behind a threshold. Past ones are kept, newest first, once a label is late."""
        if issued != issued:
            raise InputError("issued must be a number, not NaN")
        past = self._past
        # Several past sets may have had this threshold, so try the last label's delay first.
        if self._delay < len(past) and past[self._delay][2][0][1] == issued:
            return past[self._delay]
        for delay, memo in enumerate(past):
            if memo[2][0][1] == issued:
                self._delay = delay
                return memo
        seen, forecast, (offer,) = past[-1] if past else self._tracker.memo
        return seen, forecast, [(-inf, issued, *offer[2:])]

    def state(self) -> Any:
        return [self._tracker.state(), self._delay, list(self._past)]

    def load(self, state: Any) -> None:
        tracker, self._delay, past = state
        self._tracker.load(tracker)
        self._past = deque(past, maxlen=_LONGEST_DELAY + 1)
        self.threshold = self._tracker.memo[2][0][1]
