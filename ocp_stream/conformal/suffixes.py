"""The extreme suffix of a run of labels, found exactly without scanning the run.

Let H(j) count the *hits* among the first j labels: misses in the test for under-coverage, covered
labels in the test for over-coverage. Hits are due at a rate p. After t labels, the suffix that
starts after label j raises an alarm if

    H(t) - H(j) - p (t - j) > sigma sqrt(t - j).

Three facts make this cheap.

1. For any c > 0, the points (j, H(j)) whose statistic is at most c form a convex set. So a positive
   maximum lies at a vertex of the lower convex hull of those points, and the hull has few vertices.
2. A suffix is beaten for ever by a shorter one with as many hits above its due. So a start matters
   only while H(j) - p j is lower there than at every later one, which rules out most at a glance.
3. Nothing raises a statistic faster than hits in a row. A suffix with c labels that are not hits
   stays quiet up to the length N(c) that solves (1 - p) N - c = sigma sqrt(N). So one look also
   tells how many more hits can pass unseen.
"""

from bisect import bisect_right
from math import inf, sqrt
from typing import Any


class Suffixes:
    """One direction of the test, over the labels of one round."""

    __slots__ = ("_gain", "_hull", "_min_window", "_sigma", "_under", "marks", "merged")

    def __init__(self, alpha: float, sigma: float, min_window: int, *, under: bool) -> None:
        self._under = under
        self._gain = 1 - alpha if under else alpha
        self._sigma = sigma
        self._min_window = min_window
        self._hull = [(0, 0)]
        self.marks: list[int] = []
        """The positions, from 1, of the misses that aren't in the hull yet."""
        self.merged = 0
        """The number of misses that are."""

    def look(self, size: int) -> tuple[float, int, int, int]:
        """Examine the suffixes of the first `size` labels.

        Returns the largest statistic (0 if none is positive), its window, the misses in that
        window, and how many further hits are sure to raise no alarm.
        """
        youngest = size - self._min_window
        self.merge(youngest)
        misses = self.merged + bisect_right(self.marks, size)
        hits = misses if self._under else size - misses
        edge = (youngest, self.merged if self._under else youngest - self.merged)
        gain = self._gain
        half = 0.5 * self._sigma / gain
        # Suffixes still too short to be tested hold at most the hits since the edge.
        spare = 4.0 * half * half - (hits - edge[1])
        best, window, window_hits = 0.0, 0, 0
        for start, earlier in (*self._hull, edge):
            length = size - start
            others = length - hits + earlier
            excess = gain * length - others
            if excess > 0.0 and excess / sqrt(length) > best:
                best, window, window_hits = excess / sqrt(length), length, length - others
            root = half + sqrt(half * half + others / gain)
            if root * root - length < spare:
                spare = root * root - length
        window_misses = window_hits if self._under else window - window_hits
        return best, window, window_misses, int(min(spare, 2e9)) if spare > 0.0 else 0

    def merge(self, youngest: int) -> None:
        """Add the misses up to `youngest` to the hull. H bends upward only beside a miss."""
        due = bisect_right(self.marks, youngest)
        if not due:
            return
        hull, under, rate = self._hull, self._under, 1 - self._gain
        self.merged = count = self.merged + due
        starts, lowest = [], inf
        for mark in self.marks[due - 1 :: -1]:
            count -= 1
            x, y = (mark - 1, count) if under else (mark, mark - count - 1)
            if y - rate * x < lowest:
                lowest = y - rate * x
                starts.append((x, y))
        del self.marks[:due]
        while hull and hull[-1][1] - rate * hull[-1][0] >= lowest:
            hull.pop()
        for x, y in reversed(starts):
            while len(hull) > 1:
                (x0, y0), (x1, y1) = hull[-2], hull[-1]
                if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                    break
                hull.pop()
            hull.append((x, y))

    def state(self) -> Any:
        return [list(self._hull), self.merged, list(self.marks)]

    def load(self, state: Any) -> None:
        hull, self.merged, marks = state
        self._hull = [(x, y) for x, y in hull]
        self.marks = list(marks)
