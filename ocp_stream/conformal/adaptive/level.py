"""The set at one alpha: its width, the correction that keeps its coverage, and its safety net."""

import math
from math import inf
from typing import Any

from ocp_stream.conformal.adaptive.forecaster import Forecast
from ocp_stream.conformal.adaptive.window import TRUSTS, Window
from ocp_stream.conformal.calibrator import DriftEvent, Position, conformal_rank
from ocp_stream.conformal.driftocp import DriftOCP

Offer = tuple[float, float, float, float, float]
"""The middle and half-width issued; those of the level's own set; and DriftOCP's threshold.
For scores without a sign the middles are 0 and the half-widths are thresholds."""

MOST_DEBT = 128.0
"""With this many misses more than alpha allows, the set is unbounded."""

STUCK = 32
"""An error that has repeated this often in a row is taken for a stuck sensor."""

LARGEST = 1e100
"""Errors are learnt as no larger than this, so that products stay within the range of floats."""

_MOST_CREDIT = 64.0
_SAFE_DEBT = MOST_DEBT / 2
_SMALLEST_WINDOW, _LARGEST_WINDOW = 2048, 32768
_TAIL = 8
# DriftOCP's lead: how it fades, the handicap for each label in mean sizes, and its limit in widths.
_FADE = 1 - 1 / 1024
_HANDICAP = 0.04
_LEAD_LIMIT, _LEAD_LIMIT_PER_DELAY = 30.0, 10.0


class Level:
    """Its own set is a conformal quantile of the standardised errors, around the forecast.

    The debt, misses less alpha for each label, lowers the quantile's alpha, as in adaptive
    conformal inference (Gibbs and Candès, 2021). DriftOCP runs beside it on the raw scores. It
    gives the drift events, and the set too while it has had the better interval score.
    """

    __slots__ = (
        "_bounds",
        "_debt",
        "_driftocp",
        "_enough",
        "_lead",
        "_refreshes",
        "_signed",
        "_size",
        "_trust",
        "alpha",
        "offer",
        "window",
    )

    def __init__(self, driftocp: DriftOCP, signed: bool) -> None:
        self.alpha = alpha = driftocp.alpha
        self.window = max(_SMALLEST_WINDOW, math.ceil(min(_TAIL / alpha, _LARGEST_WINDOW)))
        self.offer: Offer = (0.0, inf, 0.0, inf, inf)
        self._driftocp = driftocp
        self._signed = signed
        self._trust = TRUSTS[0]
        self._bounds = (0.0, inf)
        self._debt = self._lead = 0.0
        self._size = self._refreshes = 0
        self._enough = False

    @property
    def position(self) -> Position:
        return self._driftocp.position[0], None, self._size

    def learn(self, error: float, offer: Offer, issued: Forecast, delay: int) -> DriftEvent | None:
        """Settle the offer that was made for this error."""
        middle, half, own_middle, own_half, threshold = offer
        if self._signed:
            score, distance, own_distance = abs(error), abs(error - middle), abs(error - own_middle)
        else:
            score = distance = own_distance = error
        if distance > half:
            self._debt += 1.0 - self.alpha
        elif self._debt > (-_MOST_CREDIT if distance < half else 0.0):
            # A tie earns no credit: no smaller set would have held it.
            self._debt -= self.alpha
        widths = abs(own_half) + abs(threshold)
        if widths < LARGEST and score < LARGEST:
            own_beyond = own_distance - own_half if own_distance > own_half else 0.0
            beyond = score - threshold if score > threshold else 0.0
            gain = own_half - threshold + (own_beyond - beyond) / self.alpha
            lead = self._lead * _FADE + gain - _HANDICAP * issued[3]
            limit = (_LEAD_LIMIT + _LEAD_LIMIT_PER_DELAY * delay) * (widths + issued[2])
            self._lead = limit if lead > limit else lead if lead > -limit else -limit
        return self._driftocp.update(score)

    def refresh(self, window: Window, labels_seen: int) -> None:
        """Take the quantile again and, every fourth time, choose how far to trust the forecast."""
        alpha, sample = self.alpha, window.last(self.window, self._signed)
        self._size = len(sample.errors)
        self._enough = conformal_rank(labels_seen, alpha) <= labels_seen
        self._refreshes += 1
        if self._refreshes % 4 == 0 and self._size * alpha >= 2:
            self._trust = sample.best_trust(alpha)
        corrected = alpha - min(alpha, 1 - alpha) * self._debt / MOST_DEBT
        self._bounds = sample.bounds(self._trust, corrected)

    def issue(self, forecast: Forecast, error: float, repeats: int, delay: int) -> None:
        """Make the next offer. The last `error` has come `repeats` times before in a row."""
        middle, half = self._bounds
        if self._debt >= MOST_DEBT:
            middle, half = 0.0, inf
        elif repeats >= STUCK and repeats * self.alpha >= 3 + delay and self._debt < _SAFE_DEBT:
            # By the rule of three, the run is now unlikely to end before this set's label.
            middle, half = (error, 0.0) if self._signed else (0.0, error)
        elif half < inf:
            factor, power = self._trust
            unit = forecast[1] if power == 1.0 else forecast[1] ** power
            middle, half = factor * forecast[0] + unit * middle, unit * half
            if not self._signed:
                middle, half = 0.0, middle + half
        threshold = self._driftocp.threshold
        if half == inf:
            fall_back = self._enough
        else:
            # Late labels reveal a wasted width late, so past savings must pay for it in advance.
            extra = half + abs(middle) - threshold
            fall_back = self._lead + (delay * extra if extra > 0.0 else 0.0) > 0.0
        if fall_back and self._debt < _SAFE_DEBT:
            self.offer = (0.0, threshold, middle, half, threshold)
        else:
            self.offer = (middle, half, middle, half, threshold)

    def state(self) -> Any:
        counts = [self._debt, self._lead, self._size, self._refreshes, self._enough]
        return [self._driftocp.state(), self.offer, self._trust, self._bounds, counts]

    def load(self, state: Any) -> None:
        driftocp, offer, trust, bounds, counts = state
        self._driftocp.load(driftocp)
        self.offer, self._trust, self._bounds = tuple(offer), tuple(trust), tuple(bounds)
        self._debt, self._lead, self._size, self._refreshes, self._enough = counts
