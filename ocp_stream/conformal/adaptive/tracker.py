"""The adaptive method on one stream of errors, at one or more alphas."""

from collections.abc import Sequence
from math import inf
from typing import Any

from ocp_stream.conformal.adaptive.forecaster import Forecast, Forecaster
from ocp_stream.conformal.adaptive.level import LARGEST, STUCK, Level, Offer
from ocp_stream.conformal.adaptive.window import Window
from ocp_stream.conformal.calibrator import DriftEvent
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.errors import InputError

Memo = tuple[int, Forecast, Sequence[Offer]]
"""The labels seen, the forecast and each level's offer, when a set was issued."""

# Regressions and quantiles are refreshed when the labels have grown by an eighth, or by this many.
_LONGEST_BLOCK = 64


class Tracker:
    """All levels share one forecast, and each gives what it would give alone.

    Signed errors get a set with two ends. Scores without a sign get a threshold; their zero is
    taken to be a true zero, and they are only scaled, until a negative one shows otherwise.
    """

    __slots__ = (
        "_centre",
        "_due",
        "_forecaster",
        "_last",
        "_repeats",
        "_window",
        "levels",
        "memo",
    )

    def __init__(
        self, alphas: Sequence[float], *, signed: bool, centre: bool = True, **driftocp: Any
    ) -> None:
        self.levels = [Level(DriftOCP(alpha, **driftocp), signed) for alpha in alphas]
        self._centre = centre
        self._forecaster = Forecaster(centred=signed and centre)
        self._window = Window(max(level.window for level in self.levels))
        self._last = inf
        self._repeats = 0
        self._due = 1
        self._remember(0)

    def learn(self, error: float, memo: Memo) -> Sequence[DriftEvent]:
        """Learn an error, given the `memo` that was current when its set was issued."""
        value = error if -LARGEST < error < LARGEST else _limit(error)
        seen, (seen_then, issued, offers) = self.memo[0] + 1, memo
        delay = seen - 1 - seen_then
        self._repeats = repeats = self._repeats + 1 if value == self._last else 0
        self._last = value
        forecaster = self._forecaster
        if repeats < STUCK:
            if value < 0.0:
                forecaster.centred = self._centre
            forecaster.learn(value, issued, delay)
            if scale := issued[1] or forecaster.forecast[1]:
                self._window.values.fromlist([value, issued[0], scale])
        if due := seen >= self._due:
            self._due = seen + min(max(seen // 8, 1), _LONGEST_BLOCK)
            self._window.trim()
            if seen >= 16:
                forecaster.fit()
        drifts: tuple[DriftEvent, ...] = ()
        forecast, new_offers = forecaster.forecast, []
        for place, level in enumerate(self.levels):
            if drift := level.learn(error, offers[place], issued, delay):
                drifts += (drift,)
            if due:
                level.refresh(self._window, seen)
            level.issue(forecast, value, repeats, delay)
            new_offers.append(level.offer)
        self.memo: Memo = (seen, forecast, new_offers)
        return drifts

    def _remember(self, seen: int) -> None:
        self.memo = (seen, self._forecaster.forecast, [level.offer for level in self.levels])

    def state(self) -> Any:
        counts = [self.memo[0], self._due, self._last, self._repeats]
        levels = [level.state() for level in self.levels]
        return [counts, self._forecaster.state(), self._window.state(), levels]

    def load(self, state: Any) -> None:
        (seen, self._due, self._last, self._repeats), forecaster, window, levels = state
        self._forecaster.load(forecaster)
        self._window.load(window)
        for level, saved in zip(self.levels, levels, strict=True):
            level.load(saved)
        self._remember(seen)


def _limit(error: float) -> float:
    if error != error:
        raise InputError("a score must be a number, not NaN")
    return LARGEST if error > 0 else -LARGEST
