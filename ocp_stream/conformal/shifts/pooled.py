"""The shift detector of many keys together, each of which may be too short to show a change.

Each label is ranked within its own key, so keys of any size add up. Keys often share the shock of
a time step, so a whole step is one observation: the mean of its normal scores, and their spread.
Each is measured against how much earlier steps varied, and bet on as in `charts.py`.
"""

from math import exp, inf, log, sqrt
from typing import Any

import msgspec

from ocp_stream.conformal.shifts.charts import ignored
from ocp_stream.conformal.shifts.detector import Evidence
from ocp_stream.conformal.shifts.events import Change, ShiftEvent, check_arguments, is_large_enough
from ocp_stream.conformal.shifts.history import Moments
from ocp_stream.conformal.shifts.ranks import next_seed, normal_score, uniform
from ocp_stream.conformal.shifts.steps import LARGEST_SCORE, StepSeries, StepSums

_CHANGES: tuple[Change, ...] = ("bias_up", "bias_down", "spread_up", "spread_down")
_BETS = (1.0, LARGEST_SCORE)
"""The changes that are bet on, in standard deviations of a step."""

_FEWEST_LABELS = 16
"""Shorter steps are joined."""


class _StepChart(msgspec.Struct, array_like=True):
    change: Change
    bet: float
    capital: float = 0.0
    cusum: float = 0.0
    since: int = 0
    since_time: float | None = None
    before: Moments = Moments()
    after: Moments = Moments()
    since_predicted: float | None = None


def _fresh_charts() -> list[_StepChart]:
    return [_StepChart(change, bet) for change in _CHANGES for bet in _BETS]


class _PooledState(msgspec.Struct, array_like=True):
    labels_seen: int = 0
    keys_seen: int = 0
    seed: int = 2
    step: StepSums = msgspec.field(default_factory=StepSums)
    bias: StepSeries = msgspec.field(default_factory=StepSeries)
    spread: StepSeries = msgspec.field(default_factory=StepSeries)
    errors: Moments = Moments()
    charts: list[_StepChart] = msgspec.field(default_factory=_fresh_charts)


class PooledShiftDetector:
    """Takes the `evidence` of each key's `ShiftDetector` after each of its updates.

    Labels are numbered over all keys. A step is judged when the first label of the next one comes.
    """

    __slots__ = ("_limit", "_min_shift", "_pool")

    def __init__(self, labels_per_false_alarm: float = 100_000, min_shift: float = 0.0) -> None:
        check_arguments(labels_per_false_alarm, min_shift)
        self._limit, self._min_shift = float(labels_per_false_alarm), float(min_shift)
        self._pool = _PooledState()

    def update(
        self,
        evidence: Evidence | None,
        time: float | None = None,
        prediction_time: float | None = None,
    ) -> ShiftEvent | None:
        pool = self._pool
        pool.labels_seen += 1
        if evidence is None:
            return None
        number, low, high, error, earlier = evidence
        if number == 1:
            pool.keys_seen += 1
            return None
        step, event = pool.step, None
        time = None if time is None else float(time)
        if step.size >= _FEWEST_LABELS and self._begins_step(time, earlier):
            event = self._end_step()
            step.clear()
        if not step.size:
            step.first, step.first_time = pool.labels_seen, time
            step.first_predicted = prediction_time
        # Keys draw alike, so the pool draws for itself.
        pool.seed = next_seed(pool.seed)
        step.add(normal_score((low + uniform(pool.seed) * (high - low)) * (1 - 2**-53)), error)
        step.last_time = time
        return event

    def _begins_step(self, time: float | None, earlier: float | None) -> bool:
        """A step ends when time has moved and a key comes round again, or else when all could."""
        step = self._pool.step
        if step.size >= self._pool.keys_seen:
            return time is None or time != step.last_time or earlier == time
        if time is None or earlier is None or step.first_time is None:
            return False
        return time != step.last_time and earlier >= step.first_time

    def _end_step(self) -> ShiftEvent | None:
        pool, step = self._pool, self._pool.step
        least = ignored(self._min_shift)
        (bias, bias_noise), (spread, spread_noise) = step.bias(), step.spread()
        moves = (
            *pool.bias.take(bias, bias_noise, least),
            *pool.spread.take(spread, spread_noise, sqrt(2) * log(1 + least)),
        )
        move_of = dict(zip(_CHANGES, moves, strict=True))
        errors = step.errors()
        for chart in pool.charts:
            gain = chart.bet * (move_of[chart.change].score - chart.bet / 2)
            if chart.cusum <= 0:
                chart.cusum, chart.since, chart.since_time = 0.0, step.first, step.first_time
                chart.before, chart.after = pool.errors, Moments()
                chart.since_predicted = step.first_predicted
            chart.cusum += gain
            chart.after = chart.after.merged(errors)
            chart.capital = (chart.capital + 1 / len(pool.charts)) * exp(gain)
        pool.errors = pool.errors.merged(errors)
        if pool.keys_seen < 2:
            pool.charts = _fresh_charts()
        if sum(chart.capital for chart in pool.charts) < self._limit:
            return None
        # A large change wins several charts at their top speed. It is named by its largest part.
        most = max(chart.capital for chart in pool.charts)
        leader = max(
            pool.charts,
            key=lambda c: (move_of[c.change].size if c.capital**2 >= most else -inf, c.capital),
        )
        return self._event(leader)

    def _event(self, chart: _StepChart) -> ShiftEvent | None:
        pool = self._pool
        before, after = chart.before.profile, chart.after.profile
        # Large keys rule the pooled figures, so these judge only sizes that ranks can't.
        least = self._min_shift if self._min_shift > 1 else 0.0
        if not is_large_enough(chart.change, before, after, least):
            chart.capital = chart.cusum = 0.0
            return None
        pool.charts, pool.errors = _fresh_charts(), Moments()
        pool.bias.restart()
        pool.spread.restart()
        start = chart.since, chart.since_time
        return ShiftEvent(
            pool.labels_seen, chart.change, *start, before, after, chart.since_predicted
        )

    def state(self) -> Any:
        """All that has been seen, as plain MessagePack data. It holds neither argument."""
        return msgspec.to_builtins(self._pool)

    def load(self, state: Any) -> None:
        self._pool = msgspec.convert(state, _PooledState)
