"""DriftDetect and DriftDetect+ (Algorithms 1 and 3 of Liang, Ren and Chen)."""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.calibrator import Direction
from ocp_stream.conformal.suffixes import Suffixes

# A statistic this close to sigma equals it, and raises no alarm.
TOLERANCE = 1e-9


class Alarm(NamedTuple):
    """The suffix with the largest statistic, once that is above sigma."""

    direction: Direction
    window: int
    misses: int
    statistic: float


class Detector:
    """Watches one round, and is spent once it has raised an alarm.

    It does so when a suffix of n >= `min_window` labels has |misses - alpha n| / sqrt(n) > `sigma`.
    A label on the very edge of its set counts as covered in the test for too many misses and as
    a miss in the test for too few. Otherwise counts and stuck sensors would raise alarms for ever.
    """

    __slots__ = ("_over", "_over_due", "_under", "_under_due", "min_window", "sigma", "size")

    def __init__(self, alpha: float, sigma: float, min_window: int) -> None:
        self.sigma = sigma
        self.min_window = min_window
        self.size = 0
        self._under = Suffixes(alpha, sigma, min_window, under=True)
        self._over = Suffixes(alpha, sigma, min_window, under=False)
        # The next looks: when `_under` holds this many marks, and at this size.
        self._under_due = 0
        self._over_due = min_window

    def observe(self, missed: bool, missed_or_tied: bool) -> Alarm | None:
        """Take one label."""
        self.size = size = self.size + 1
        if missed_or_tied:
            self._over.marks.append(size)
            if missed:
                self._under.marks.append(size)
                if len(self._under.marks) >= self._under_due and size >= self.min_window:
                    return self._look(size)
        return self._look(size) if size >= self._over_due else None

    def observe_many(
        self, missed: NDArray[np.bool_], missed_or_tied: NDArray[np.bool_]
    ) -> Alarm | None:
        """Take labels up to the first alarm; `size` then tells how many that was."""
        end = self.size + len(missed)
        marks = self._under.marks
        marks += (places := self._places(missed))
        tied = np.count_nonzero(missed_or_tied) > len(places)
        self._over.marks += self._places(missed_or_tied) if tied else places
        while True:
            due = self._over_due
            if 0 < self._under_due <= len(marks):
                due = min(due, marks[self._under_due - 1])
            self.size = min(due, end)
            if due > end:
                return None
            if alarm := self._look(due):
                return alarm

    def _places(self, flags: NDArray[np.bool_]) -> list[int]:
        return (flags.nonzero()[0] + (self.size + 1)).tolist()

    def _look(self, size: int) -> Alarm | None:
        statistic, window, misses, spare = self._under.look(size)
        self._under_due = bisect_right(self._under.marks, size) + spare + 1
        direction: Direction = "under"
        if size >= self._over_due:
            over = self._over.look(size)
            self._over_due = size + over[3] + 1
            if over[0] > statistic:
                direction, (statistic, window, misses, _) = "over", over
        if statistic > self.sigma + TOLERANCE:
            return Alarm(direction, window, misses, statistic)
        return None

    def state(self) -> Any:
        # Merged first, so that the state doesn't depend on when the last look was.
        sides = (self._under, self._over)
        before = len(self._under.marks)
        for side in sides:
            side.merge(self.size - self.min_window)
        self._under_due -= before - len(self._under.marks)
        return [self.size, *(side.state() for side in sides)]

    def load(self, state: Any) -> None:
        self.size, under, over = state
        self._under.load(under)
        self._over.load(over)
        self._under_due = 0
        self._over_due = max(self.size + 1, self.min_window)
