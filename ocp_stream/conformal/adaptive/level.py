"""The set at one alpha: its ends, the correction that keeps its coverage, and its fallback."""

import math
from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from ocp_stream.conformal.adaptive.forecaster import Forecast
from ocp_stream.conformal.adaptive.stacks import alike
from ocp_stream.conformal.adaptive.window import ENTRY, TRUSTS, Samples, Trust
from ocp_stream.conformal.calibrator import DriftEvent, Position, conformal_rank
from ocp_stream.conformal.driftocp import DriftOCP

Offer = tuple[float, float, float, float, float]
"""The lowest and the highest error in the issued set; the same two for the level's own set, which
differ when DriftOCP's set is issued; and DriftOCP's threshold. For scores without a sign the lowest
is -inf."""

MOST_DEBT = 512.0
"""With timely labels and this many misses more than alpha allows, the set is unbounded."""

STUCK = 32
"""An error that has repeated this often in a row is taken for a stuck sensor."""

LARGEST = 1e100
"""Errors are learnt as no larger than this, so that products stay within the range of floats."""

# This much debt divides the odds of a miss by e. With late labels the delay is added to it, and the
# limits on debt grow in proportion: after a change, all sets that still wait for a label may miss.
_DEBT_UNIT = 112.0
# Credit is capped, so that past over-coverage can't hide later misses.
_MOST_CREDIT = 64.0
# From the low debt on, DriftOCP needs a growing lead for its set to be issued. From the high debt
# on, its set is never issued.
_LOW_DEBT, _HIGH_DEBT = 32.0, 256.0
# The window is 8 / alpha errors, within these limits. For an alpha under 1 / 32,769 it can't bound
# a set, so DriftOCP's set is issued.
_SMALLEST_WINDOW, _LARGEST_WINDOW = 2048, 32768
_MISSES_IN_WINDOW = 8
_REACH, _MISS_STAKE = 1.5, 2.0
# DriftOCP's lead is the interval score that its sets would have saved. With each label the lead
# fades, and loses a handicap (in mean error sizes). It is capped at _LIMIT set widths.
_FADE = 1 - 1 / 1024
_HANDICAP = 0.0125
_LIMIT, _LIMIT_PER_DELAY = 30.0, 10.0


class Level:
    """The level's own set is a conformal quantile of the standardised errors, around the forecast.

    The debt is the misses less alpha for each label. It lowers the quantile's alpha, as in adaptive
    conformal inference (Gibbs and Candès, 2021):

        odds of a miss = alpha / (1 - alpha) * exp(-debt / (_DEBT_UNIT + delay))

    DriftOCP runs beside it on the raw scores, and gives the drift events. While DriftOCP has had
    the better interval score, its set is issued instead.
    """

    __slots__ = (
        "_debt",
        "_driftocp",
        "_enough",
        "_handicap",
        "_largest",
        "_lead",
        "_limit",
        "_rule",
        "_signed",
        "alpha",
        "position",
        "window",
    )

    def __init__(self, driftocp: DriftOCP, signed: bool) -> None:
        self.alpha = alpha = driftocp.alpha
        wanted = min(_MISSES_IN_WINDOW / alpha, _LARGEST_WINDOW)
        self.window = max(_SMALLEST_WINDOW, math.ceil(wanted))
        self._driftocp = driftocp
        self._signed = signed
        # The rarer the misses, the more easily a narrower set leads by luck.
        self._handicap = _HANDICAP / math.sqrt(alpha)
        # The trust, the bounds on the standardised error, and an error that the set must hold.
        self._rule: tuple[float, float, float, float, float | None] = (*TRUSTS[0], -inf, inf, None)
        self._debt = self._lead = self._limit = self._largest = 0.0
        self.position: Position = (1, None, 0)
        self._enough = False

    @property
    def trust(self) -> Trust:
        return self._rule[0], self._rule[1]

    def catch_up(self, window: bytearray, labels_seen: int, delay: int) -> None:
        """Begin on a stream that other levels have followed."""
        (errors,) = Samples.of([window], self._sample_size(window), self._signed).errors
        scores = abs(errors) if self._signed else errors
        self._driftocp.catch_up(scores, labels_seen)
        self._largest = float(scores.max(initial=0.0))
        requantile([Due(self, window, labels_seen, delay)])

    def settle(
        self, error: float, offer: Offer | None, issued: Forecast, delay: int
    ) -> DriftEvent | None:
        """Judge the set issued for this error. `offer` is None if this level was added since."""
        if offer is None:
            return self._driftocp.update(abs(error) if self._signed else error)
        lowest, highest, lower, upper, threshold = offer
        alpha = self.alpha
        if not lowest <= error <= highest:
            self._debt += 1.0 - alpha
        elif self._debt > (-_MOST_CREDIT if lowest < error < highest < inf else 0.0):
            # A tie or an unbounded set pays off debt, but is no sign that the quantile is too wide.
            self._debt -= alpha
        score, half = (abs(error), (upper - lower) * 0.5) if self._signed else (error, upper)
        if score > self._largest:
            self._largest = score
        widths = abs(half) + abs(threshold)
        if widths < LARGEST and score < LARGEST:
            # Half the difference of the two interval scores.
            beyond = error - upper if error > upper else lower - error if error < lower else 0.0
            if score > threshold:
                beyond -= score - threshold
            gain = half - threshold + beyond / alpha - self._handicap * issued[3]
            lead = self._lead * _FADE + gain
            limit = self._limit = (_LIMIT + _LIMIT_PER_DELAY * delay) * (widths + issued[2])
            self._lead = limit if lead > limit else lead if lead > -limit else -limit
        return self._driftocp.update(score)

    def _sample_size(self, window: bytearray) -> int:
        size = len(window) // ENTRY.size
        return size if size < self.window else self.window

    def _corrected_alpha(self, size: int, delay: int) -> float:
        alpha = self.alpha
        odds = alpha / (1 - alpha) * math.exp(-self._debt / (_DEBT_UNIT + delay))
        # Debt can take the set as far as the window's largest error; only `offer` goes beyond.
        return max(odds / (1 + odds), min(alpha, 1 / (size + 1)))

    def offer(self, forecast: Forecast, stuck_at: float | None, delay: int) -> Offer:
        """The next set. `stuck_at` is an error that is all but sure to repeat."""
        factor, power, lower, upper, atom = self._rule
        debt, threshold = self._debt / (1.0 + delay / _DEBT_UNIT), self._driftocp.threshold
        if stuck_at is not None and debt < _HIGH_DEBT:
            lower, upper = stuck_at if self._signed else -inf, stuck_at
        elif upper < inf and debt < MOST_DEBT:
            centre, unit = factor * forecast[0], forecast[1]
            if power != 1.0:
                unit **= power
            lower, upper = centre + unit * lower, centre + unit * upper
            if atom is not None:
                lower, upper = min(lower, atom), max(upper, atom)
        elif self._enough and debt < _HIGH_DEBT:
            return -threshold if self._signed else -inf, threshold, -inf, inf, threshold
        else:
            return -inf, inf, -inf, inf, threshold
        lead = self._lead
        if delay:
            # Late labels can make a forecast overshoot by far, so the errors seen set a limit.
            most = _REACH * self._largest
            if not -most <= lower <= upper <= most:
                upper = min(upper, most)
                lower = min(max(lower, -most), upper)
            if not self._signed:
                lower = -inf
            lead += delay * self._stake(lower, upper, threshold)
        if lead > 0.0 and self._affordable(lead, debt):
            return -threshold if self._signed else -inf, threshold, lower, upper, threshold
        return lower, upper, lower, upper, threshold

    def _stake(self, lower: float, upper: float, threshold: float) -> float:
        """What one label may cost, in width or by a miss, if this set replaces DriftOCP's.

        With late labels a bad choice shows only after the delay. So the level's own set is issued
        only if it has already saved that cost for every label that waits.
        """
        above = upper - threshold
        below = -lower - threshold if self._signed else above
        wasted = below if below > above else above
        short = (0.0 if above > 0.0 else above) + (0.0 if below > 0.0 else below)
        return (0.0 if wasted < 0.0 else wasted) - _MISS_STAKE * short

    def _affordable(self, lead: float, debt: float) -> bool:
        """Whether to issue DriftOCP's set. It ignores the debt, so a high debt rules it out."""
        strain = (debt - _LOW_DEBT) / (_HIGH_DEBT - _LOW_DEBT)
        return strain < 1 and lead > strain * self._limit

    def state(self) -> Any:
        sums = [self._debt, self._lead, self._limit, self._largest]
        return [self._driftocp.state(), self._rule, sums, self.position[2], self._enough]

    def load(self, state: Any) -> None:
        driftocp, rule, sums, size, self._enough = state
        self._driftocp.load(driftocp)
        self._rule = tuple(rule)
        self._debt, self._lead, self._limit, self._largest = sums
        self.position = (self._driftocp.stage, None, size)


class Due(NamedTuple):
    """A level whose quantile is to be taken again. `delay` is 0 unless a recent label was late."""

    level: Level
    window: bytearray
    labels_seen: int
    delay: int


def requantile(dues: Sequence[Due]) -> None:
    """For levels of one alpha. Where labels are late, choose how far to trust the forecast."""
    shapes = [(level._sample_size(window), not delay) for level, window, _, delay in dues]
    for group in alike(dues, shapes):
        levels, windows, _, delays = zip(*group, strict=True)
        alpha, size = levels[0].alpha, levels[0]._sample_size(windows[0])
        samples = Samples.of(windows, size, levels[0]._signed)
        trusts: list[Trust] = [TRUSTS[0]] * len(group)
        atoms: list[float | None] = [None] * len(group)
        if size * alpha >= 2:
            atoms = samples.atoms(alpha)
            if delays[0]:
                trusts = samples.best_trusts(alpha)
                for level, largest in zip(levels, samples.largest(), strict=True):
                    level._largest = largest
        alphas = [level._corrected_alpha(size, delay) for level, _, _, delay in group]
        rules = zip(group, trusts, samples.bounds(trusts, alphas), atoms, strict=True)
        for (level, _, seen, _), (factor, power), (lower, upper), atom in rules:
            level._rule = (factor, power, lower, upper, atom)
            level._enough = level._enough or conformal_rank(seen, alpha) <= seen
            level.position = (level._driftocp.position[0], None, size)
