"""The labels of one time step as two numbers, and how unusual such a number is among steps."""

from math import log, sqrt
from typing import NamedTuple

import msgspec

from ocp_stream.conformal.shifts.history import Moments

LARGEST_SCORE = 3.0
"""No step counts for more standard deviations, so one shock, however large, is not a change."""

_WARM_UP, _MEMORY = 4, 48
"""Steps that are learnt before any is judged, and that the usual variation is averaged over."""

_HELD_BACK = 6
"""The latest steps wait to be learnt, or a change would pass for usual before it was shown."""

_STRONGEST_RUNS = 0.9

_WILD, _SIZES_FIRST, _SIZES_MEMORY = log(1e4), 8, 256
"""Errors 10,000 times the geometric mean of the latest ones stay out of an event's figures."""


class StepSums(msgspec.Struct, array_like=True):
    """`first` is the number of the step's first label. `log_size` outlasts the step."""

    first: int = 0
    first_time: float | None = None
    last_time: float | None = None
    size: int = 0
    total: float = 0.0
    squares: float = 0.0
    error_count: int = 0
    error_mean: float = 0.0
    error_squares: float = 0.0
    sizes_seen: int = 0
    log_size: float = 0.0
    first_predicted: float | None = None

    def add(self, score: float, error: float) -> None:
        self.size += 1
        self.total += score
        self.squares += score * score
        if error:
            excess = log(abs(error)) - self.log_size
            self.sizes_seen = seen = min(self.sizes_seen + 1, _SIZES_MEMORY)
            self.log_size += excess / seen
            if excess > _WILD or seen <= _SIZES_FIRST:
                return
        self.error_count += 1
        away = error - self.error_mean
        self.error_mean += away / self.error_count
        self.error_squares += away * (error - self.error_mean)

    def clear(self) -> None:
        self.size = self.error_count = 0
        self.total = self.squares = self.error_mean = self.error_squares = 0.0

    def errors(self) -> Moments:
        return Moments(float(self.error_count), self.error_mean, self.error_squares)

    def bias(self) -> tuple[float, float]:
        """The scores' mean, and its variance if keys are independent."""
        return self.total / self.size, 1 / self.size

    def spread(self) -> tuple[float, float]:
        """The same for the scores' variance, made normal by a cube root (Wilson and Hilferty)."""
        freedom = self.size - 1
        variance = max(0.0, self.squares - self.total**2 / self.size) / freedom
        return (variance ** (1 / 3) - 1 + 2 / (9 * freedom)) * sqrt(9 / 2), 1 / freedom


class Move(NamedTuple):
    """How far a step lies beyond the usual in one direction: as it is, and standardised."""

    size: float = 0.0
    score: float = 0.0


class StepSeries(msgspec.Struct, array_like=True):
    """One number of each step. It is about `level`, give or take a shock and its own noise.

    After a change the keys go on ranking against their old errors, so the level stays away from 0
    and sinks back as they fill up. All between the two is therefore usual.
    """

    level: float = 0.0
    level_steps: int = 0
    steps: int = 0
    squares: float = 0.0
    products: float = 0.0
    noise: float = 0.0
    last: float = 0.0
    waiting: list[tuple[float, float]] = []

    def take(self, value: float, noise: float, least: float) -> tuple[Move, Move]:
        """The step's moves up and down, beyond `least`. `noise` is its variance without shocks."""
        if self.level_steps < _WARM_UP:
            self._learn(value, noise)
            return Move(), Move()
        deviation = sqrt(self._variance(noise))
        up, down = value - max(0.0, self.level) - least, min(0.0, self.level) - least - value
        self.waiting.append((value, noise))
        if len(self.waiting) > _HELD_BACK:
            self._learn(*self.waiting.pop(0))
        return _move(up, deviation), _move(down, deviation)

    def _variance(self, noise: float) -> float:
        """Of a step among many: wider for shocks that last, and while few steps are known."""
        shocks = max(0.0, self.squares - self.noise) * (1 + 2 * _WARM_UP / self.steps)
        runs = min(max(0.0, self.products / self.squares), _STRONGEST_RUNS) if shocks else 0.0
        return noise + shocks * (1 + runs) / (1 - runs)

    def _learn(self, value: float, noise: float) -> None:
        away = value - self.level
        # The first step at a new level says nothing of how steps vary.
        if self.level_steps:
            self.steps = min(self.steps + 1, _MEMORY)
            self.squares += (away * away - self.squares) / self.steps
            self.products += (away * self.last - self.products) / self.steps
            self.noise += (noise - self.noise) / self.steps
        self.last = away if self.level_steps else 0.0
        self.level_steps = min(self.level_steps + 1, _MEMORY)
        self.level += away / self.level_steps

    def restart(self) -> None:
        self.level_steps, self.waiting = 0, []


def _move(size: float, deviation: float) -> Move:
    return Move(size, min(max(size / deviation, -LARGEST_SCORE), LARGEST_SCORE))
