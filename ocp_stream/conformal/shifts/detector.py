"""The shift detector of one stream of errors.

    error -> `Runs` -> residual -> `Ranks` -> normal score -> `Charts` -> event
                                                   `Wander` -> tempers them

After an event the ranks start afresh, so the new errors become the normal ones.
"""

from math import isfinite, nan
from typing import Any

from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.conformal.shifts.charts import Charts
from ocp_stream.conformal.shifts.daily import DailyRange
from ocp_stream.conformal.shifts.events import (
    Change,
    Profile,
    ShiftEvent,
    check_arguments,
    is_large_enough,
    time_or_none,
)
from ocp_stream.conformal.shifts.history import MOST_RECENT, History, tame
from ocp_stream.conformal.shifts.ranks import Ranks
from ocp_stream.conformal.shifts.runs import Runs
from ocp_stream.conformal.shifts.wander import SHORTEST, Wander
from ocp_stream.errors import InputError

Evidence = tuple[int, float, float, float, float | None]
"""What one label tells a `PooledShiftDetector`: its number in its key, the least and the most
that its p-value can be, its error, and the time of its key's previous label."""

_BLOCK, _STRIKING = 4, 4.0
"""To save time the charts take 4 scores at once, or fewer when one's square is above 4."""

_LARGEST = 1e140
"""Keeps sums of squared errors finite."""

_FEWEST_AFTER = 8
"""Fewer labels can show that something changed, but not what."""

_FAR_OFF = 1.5
"""In their own spreads. Eight unbiased errors have a mean that far off once in 250 times."""

_WARM_UP = 30
"""Labels after a start in which no change is bet on, while runs have time to show."""


class ShiftDetector:
    """Says when the bias or the spread of a model's errors has changed.

    >>> import random
    >>> rng, detector = random.Random(1), ShiftDetector()
    >>> errors = [rng.gauss(0, 1 if n < 1000 else 3) for n in range(2000)]
    >>> [(e.change, e.labels_seen) for e in map(detector.update, errors) if e]
    [('spread_up', 1007)]

    On exchangeable errors, a false event takes `labels_per_false_alarm` labels or more on average.
    `min_shift` is the least change to report, in spreads. Pass label - prediction as the error.
    Pass a score that has no sign as it is: then `bias_up` says that scores have grown.
    """

    __slots__ = (
        "_block_predicted",
        "_block_time",
        "_charts",
        "_daily",
        "_earlier",
        "_history",
        "_limit",
        "_min_shift",
        "_ranks",
        "_residual",
        "_runs",
        "_scores",
        "_sums",
        "_time",
        "_wander",
        "labels_seen",
    )

    def __init__(self, labels_per_false_alarm: float = 100_000, min_shift: float = 0.0) -> None:
        check_arguments(labels_per_false_alarm, min_shift)
        self._limit, self._min_shift = float(labels_per_false_alarm), float(min_shift)
        self.labels_seen = 0
        self._runs, self._ranks, self._history = Runs(), Ranks(), History()
        self._charts, self._wander, self._daily = Charts(self._min_shift), Wander(), DailyRange()
        # The last score of the previous block, then those of this one; and when this one began.
        self._scores, self._block_time, self._block_predicted = [0.0], nan, nan
        # The count, sum and sum of sizes of the scores that `Wander` has not had yet.
        self._sums = (0, 0.0, 0.0)
        # The last label's residual and time, and the time before that.
        self._residual, self._time, self._earlier = 0.0, nan, nan

    def update(
        self, error: float, time: float | None = None, prediction_time: float | None = None
    ) -> ShiftEvent | None:
        """Take the next label's error. The times, such as epoch seconds, date the event."""
        if type(error) is not float or not -_LARGEST <= error <= _LARGEST:
            error = min(max(_finite("an error", error), -_LARGEST), _LARGEST)
        if type(time) is not float:
            time = nan if time is None else _finite("a time", time)
        if type(prediction_time) is not float:
            prediction_time = nan if prediction_time is None else _finite("a time", prediction_time)
        self.labels_seen += 1
        self._history.recent.append(error)
        self._residual = residual = self._runs.residual(error)
        self._time, self._earlier = time, self._time
        score, scores = self._ranks.add(residual), self._scores
        scores.append(score)
        if score * score > _STRIKING:
            return self._end_block(self.labels_seen, time, prediction_time)
        if len(scores) == 2:
            self._block_time, self._block_predicted = time, prediction_time
        if len(scores) > _BLOCK:
            since = self.labels_seen - _BLOCK + 1
            return self._end_block(since, self._block_time, self._block_predicted)
        return None

    @property
    def evidence(self) -> Evidence | None:
        """Of the latest label. None if the detector has just started afresh."""
        if not self._ranks.size:
            return None
        low, high = self._ranks.span(self._residual)
        return self.labels_seen, low, high, self._history.recent[-1], time_or_none(self._earlier)

    def _end_block(self, since: int, time: float, predicted: float) -> ShiftEvent | None:
        """A change that began within this block is dated at label `since`, of these times."""
        runs, history = self._runs, self._history
        first, *scores = self._scores
        count, last = len(scores), first
        total = sizes = products = squares = 0.0
        for score in scores:
            total += score
            sizes += abs(score)
            products += score * last
            squares += last * last
            last = score
        self._scores = [last]
        if len(history.recent) > MOST_RECENT - _BLOCK:
            errors, profile = history.fold()
            runs.measure(errors, history.older)
            if isfinite(time):
                self._daily.add(profile, time)
        self._track_wander(count, total, sizes)
        if not runs.is_on:
            runs.bet(count, products, squares)
            if runs.capital >= self._limit and runs.switch_on(tame(history.recent, 0.0)):
                self._wander = Wander()
                self._charts = Charts(self._min_shift)
                self._restart(len(history.recent))
                return None
        if self._ranks.size - count < _WARM_UP:
            return None
        capital = self._charts.bet(count, total, sizes, since, time, predicted)
        return self._event() if capital >= self._limit else None

    def _track_wander(self, count: int, total: float, sizes: float) -> None:
        sums = self._sums
        sums = (sums[0] + count, sums[1] + total, sums[2] + sizes)
        self._sums = sums if sums[0] < SHORTEST else (0, 0.0, 0.0)
        if sums[0] >= SHORTEST and self._wander.add(*sums):
            self._charts.temper(self._wander.powers(self._charts.design))

    def _event(self) -> ShiftEvent | None:
        """The leading chart's change, if the errors themselves bear it out."""
        k, since, since_time = self._charts.leader()
        change, count = self._charts.design[k].change, self.labels_seen - since + 1
        if count < _FEWEST_AFTER:
            return None
        profiles = self._history.split(count) if since else None
        if profiles and not self._runs.is_on:
            count = self._history.since_jump(count, profiles[0])
            if count < _FEWEST_AFTER:
                return None
            profiles = self._history.split(count)
        if profiles is None or not self._counts(change, *profiles):
            self._charts.clear(k)
            return None
        # In a run, errors are off to one side as a matter of course.
        change = _renamed(change, *profiles, _FAR_OFF * (4 if self._runs.is_on else 1))
        self._restart(count)
        self._history = History()
        predicted = time_or_none(self._charts.prediction_times[k])
        return ShiftEvent(self.labels_seen, change, since, since_time, *profiles, predicted)

    def _counts(self, change: Change, before: Profile, after: Profile) -> bool:
        if not is_large_enough(change, before, after, self._min_shift):
            return False
        return not (
            self._wander.is_wide(change)
            and self._daily.holds(change, before, self._history.latest())
        )

    def _restart(self, count: int) -> None:
        """Start afresh, where the last `count` errors are like those to come."""
        self._runs.recentre(self._history.recent[-count:])
        self._runs.capital = 0.0
        self._ranks.clear()
        for k in range(len(self._charts.design)):
            self._charts.clear(k)

    def _parts(self) -> list[Runs | Ranks | History | Charts | Wander | DailyRange]:
        return [self._runs, self._ranks, self._history, self._charts, self._wander, self._daily]

    def state(self) -> Any:
        """All that has been seen, as plain MessagePack data. It holds neither argument."""
        numbers = pack_floats([self._block_time, self._residual, self._time, self._earlier])
        parts = [part.state() for part in self._parts()]
        # At the end of the history's list, where readers of state format 2 pass over it.
        parts[2].append(pack_floats([self._block_predicted, *self._charts.prediction_times]))
        return [self.labels_seen, numbers, list(self._scores), list(self._sums), *parts]

    def load(self, state: Any) -> None:
        self.labels_seen, numbers, scores, sums, *parts = state
        self._block_time, self._residual, self._time, self._earlier = unpack_floats(numbers)
        self._scores, self._sums = list(scores), tuple(sums)
        for part, saved in zip(self._parts(), parts, strict=True):
            part.load(saved)
        for packed in parts[2][2:]:
            times = unpack_floats(packed)
            self._block_predicted, self._charts.prediction_times = times[0], times[1:]


def _renamed(change: Change, before: Profile, after: Profile, far: float) -> Change:
    """Errors far off to one side have extreme ranks, just as those of a wider spread have."""
    if change == "spread_up" and abs(after.bias - before.bias) > far * after.spread:
        return "bias_up" if after.bias > before.bias else "bias_down"
    return change


def _finite(what: str, value: Any) -> float:
    try:
        if isfinite(value):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a finite number, not {value!r:.60}")
