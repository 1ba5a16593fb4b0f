"""The adaptive method on one stream of errors, at one or more alphas."""

from collections.abc import Sequence
from math import inf, isnan
from typing import Any

from ocp_stream.conformal.adaptive.autoregression import refit
from ocp_stream.conformal.adaptive.forecaster import Forecast, Forecaster
from ocp_stream.conformal.adaptive.level import LARGEST, STUCK, Due, Level, Offer, requantile
from ocp_stream.conformal.adaptive.window import ENTRY, Samples, Trust
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import DriftEvent
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.errors import InputError

Memo = tuple[int, Forecast, Sequence[Offer]]
"""The labels seen, the forecast and each level's offer."""

# Regressions and quantiles are refreshed when the labels have grown by an eighth, or by this many.
_LONGEST_BLOCK = 128
_FIRST_FIT = 16

_pack_entry = ENTRY.pack


class Tracker:
    """`memo` holds the next sets. All levels share a forecast; each gives what it would alone.

    Signed errors get a set with two ends. Scores without a sign get a threshold. Such scores are
    scaled but not centred, until a negative one shows that 0 is not their floor.
    """

    __slots__ = (
        "_centre",
        "_due",
        "_forecaster",
        "_last",
        "_late",
        "_repeats",
        "_window",
        "_window_bytes",
        "levels",
        "memo",
    )

    def __init__(
        self, alphas: Sequence[float], *, signed: bool, centre: bool = True, **driftocp: Any
    ) -> None:
        self.levels = [Level(DriftOCP(alpha, **driftocp), signed) for alpha in alphas]
        self._centre = centre
        self._forecaster = Forecaster(centred=signed and centre)
        self._window = bytearray()
        self._window_bytes = ENTRY.size * max([level.window for level in self.levels])
        self._last = inf
        self._repeats = 0
        self._late: Sequence[int] = (0, 0)  # The number and the delay of the last late label.
        self._due = 1
        forecast = self._forecaster.forecast
        self.memo: Memo = (0, forecast, [level.offer(forecast, None, 0) for level in self.levels])

    def learn(self, error: float, memo: Memo) -> Sequence[DriftEvent]:
        """Learn an error, given the `memo` that was current when its set was issued."""
        if self.observe(error, memo):
            refresh([self])
        return self.settle(error, memo)

    def observe(self, error: float, memo: Memo) -> bool:
        """The first half of `learn`. Returns whether `refresh` is due before the second."""
        value = error if -LARGEST < error < LARGEST else _limit(error)
        seen_then, issued, _ = memo
        seen = self.memo[0]
        delay = seen - seen_then
        seen += 1
        if delay:
            self._late = (seen, delay)
        self._repeats = repeats = self._repeats + 1 if value == self._last else 0
        self._last = value
        if repeats < STUCK:
            if value < 0.0:
                self._forecaster.centred = self._centre
            forecast = self._forecaster.learn(value, repeats > 0, issued, delay)
            if scale := issued[1] or forecast[1]:
                self._window += _pack_entry(value, issued[0], scale)
        return seen >= self._due

    def settle(self, error: float, memo: Memo) -> Sequence[DriftEvent]:
        """The second half of `learn`: judge the offers that were made, and make the next."""
        seen_then, issued, offers = memo
        seen, forecast, repeats = self.memo[0], self._forecaster.forecast, self._repeats
        delay = seen - seen_then
        seen += 1
        drifts: tuple[DriftEvent, ...] = ()
        new_offers: list[Offer] = []
        for level in self.levels:
            if drift := level.settle(error, offers[len(new_offers)], issued, delay):
                drifts += (drift,)
                requantile([Due(level, self._window, seen, self._recent_delay(seen))])
            # After n repeats, the chance that the next error differs is at most about 3 / n (the
            # rule of three). Once that is within alpha, the set is this one point.
            stuck = repeats >= STUCK and repeats * level.alpha >= 3 + delay
            new_offers.append(level.offer(forecast, self._last if stuck else None, delay))
        self.memo = (seen, forecast, new_offers)
        return drifts

    @property
    def stuck_at(self) -> float | None:
        """An error that has repeated so often that the window no longer takes it."""
        return self._last if self._repeats >= STUCK else None

    def standardised_errors(self) -> tuple[Trust, Floats]:
        """How far the first level trusts the forecast, and the window's errors in that form."""
        trust, size = self.levels[0].trust, len(self._window) // ENTRY.size
        return trust, Samples.of([self._window], size, signed=True).standardised(trust)[0][0]

    def _recent_delay(self, seen: int) -> int:
        number, delay = self._late
        return delay if seen - number <= _LONGEST_BLOCK else 0

    def adopt(self, old: "Tracker", places: Sequence[int | None]) -> None:
        """Go on from a tracker of other alphas. `places` has each level's place there, if any."""
        self._forecaster, self._due, self._late = old._forecaster, old._due, old._late
        self._last, self._repeats = old._last, old._repeats
        self._window = old._window
        seen, forecast, earlier = old.memo
        offers, delay = [], self._recent_delay(seen)
        for at, place in enumerate(places):
            if place is None:
                self.levels[at].catch_up(self._window, seen, delay)
                offers.append(self.levels[at].offer(forecast, None, delay))
            else:
                self.levels[at] = old.levels[place]
                offers.append(earlier[place])
        self.memo = (seen, forecast, offers)

    def state(self) -> Any:
        counts = [self.memo[0], self._due, self._late, self._last, self._repeats]
        levels = [level.state() for level in self.levels]
        return [counts, self.memo[2], self._forecaster.state(), bytes(self._window), levels]

    def load(self, state: Any) -> None:
        counts, offers, forecaster, window, levels = state
        seen, self._due, self._late, self._last, self._repeats = counts
        self._forecaster.load(forecaster)
        self._window = bytearray(window)
        for level, saved in zip(self.levels, levels, strict=True):
            level.load(saved)
        self.memo = (seen, self._forecaster.forecast, offers)


def refresh(trackers: Sequence[Tracker]) -> None:
    """Renew the regressions and quantiles of trackers that have the same settings."""
    series, dues = [], []
    for tracker in trackers:
        seen, window = tracker.memo[0] + 1, tracker._window
        block = seen // 8 or 1
        tracker._due = seen + (block if block < _LONGEST_BLOCK else _LONGEST_BLOCK)
        if len(window) > tracker._window_bytes:
            # Not in place: a `bytearray` would keep the memory of what it has lost.
            tracker._window = window = window[-tracker._window_bytes :]
        if seen >= _FIRST_FIT:
            series += [tracker._forecaster.centres, tracker._forecaster.sizes]
        delay = tracker._recent_delay(seen)
        dues += [Due(level, window, seen, delay) for level in tracker.levels]
    refit(series)
    alphas = len(trackers[0].levels)
    for place in range(alphas):
        requantile(dues[place::alphas])


def _limit(error: float) -> float:
    if isnan(error):
        raise InputError("a score must be a number, not NaN")
    return LARGEST if error > 0 else -LARGEST
