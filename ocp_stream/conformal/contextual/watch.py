"""A key's drift events, in a few numbers. They tell of a change, and change no set.

The sets follow a change within a few labels, so their misses would hide it. The watch keeps a
threshold of its own on |error|, which moves slowly. In the first 1 / alpha labels of a stage it is
the largest so far; after that it tracks the quantile (Robbins and Monro, 1951):

    log threshold += max(2 / labels of the stage, 0.005) (missed - alpha)

The test is DriftOCP's, |misses - alpha n| / sqrt(n) > sigma, on two windows only: the one since
misses began to come too often (Page, 1954), and the one since the last miss.
"""

from math import exp, sqrt
from typing import Any

from ocp_stream.conformal.calibrator import Direction, DriftEvent

SIGMA = 3.0
"""Lower than DriftOCP's 4, as keys are short and fewer windows are tested: 12 misses in a row."""

_LEAST_GAIN = 0.005


class Watch:
    __slots__ = ("_age", "_calm", "_misses", "_threshold", "_window", "alpha", "stage")

    def __init__(self, alpha: float) -> None:
        self.alpha = alpha
        self._begin(stage=1)

    def _begin(self, stage: int) -> None:
        self.stage, self._threshold = stage, 0.0
        self._age = self._window = self._misses = self._calm = 0

    def observe(self, distance: float, labels_seen: int) -> DriftEvent | None:
        alpha, threshold = self.alpha, self._threshold
        if self._age * alpha < 1.0:
            self._threshold = threshold = max(threshold, distance)
            self._age += threshold > 0.0
            return None
        self._age += 1
        gain, missed = 2 / self._age, distance > threshold
        self._threshold *= exp((gain if gain > _LEAST_GAIN else _LEAST_GAIN) * (missed - alpha))
        self._window += 1
        if missed:
            self._misses += 1
            self._calm = 0
            if self._misses - alpha * self._window > SIGMA * sqrt(self._window):
                return self._next_stage("under", self._window, self._misses, labels_seen)
            return None
        self._calm += 1
        # A miss rate of alpha + (1 - alpha) / 6 or more counts as too high.
        if self._misses < (alpha + (1 - alpha) / 6) * self._window:
            self._window = self._misses = 0
        if alpha * alpha * self._calm > SIGMA * SIGMA:
            return self._next_stage("over", self._calm, 0, labels_seen)
        return None

    def _next_stage(self, direction: Direction, window: int, misses: int, seen: int) -> DriftEvent:
        self._begin(self.stage + 1)
        statistic, since = abs(misses - self.alpha * window) / sqrt(window), seen - window + 1
        coverage = 1 - misses / window
        return DriftEvent(
            self.alpha, seen, direction, window, since, coverage, statistic, SIGMA, self.stage
        )

    def state(self) -> Any:
        return [self.stage, self._age, self._threshold, self._window, self._misses, self._calm]

    def load(self, state: Any) -> None:
        self.stage, self._age, self._threshold, self._window, self._misses, self._calm = state
