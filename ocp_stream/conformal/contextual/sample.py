"""The labelled rows that the shared model is fitted to, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats

# Multiples of the golden ratio, modulo 1, are evenly spread: draws that need no generator's state.
_GOLDEN = (5**0.5 - 1) / 2


def spread_evenly(start: int, count: int) -> Floats:
    """Numbers from 0 to below 1. Each `start` gives others."""
    return (start * _GOLDEN % 1 + np.arange(count) * _GOLDEN) % 1


class Sample:
    """The latest rows that were added. It widens as they do, with `missing` in the older ones."""

    def __init__(self, capacity: int, dtype: str, missing: float) -> None:
        self.capacity, self._missing = capacity, missing
        self._rows: NDArray[Any] = np.empty((capacity, 0), dtype)
        self._added = 0

    @property
    def rows(self) -> NDArray[Any]:
        return self._rows[: self._added]

    def add(self, rows: NDArray[Any], labels: int, memory: float) -> None:
        """Keep so many of the rows that the sample spans `memory` of the `labels` so far."""
        if more := rows.shape[1] - self._rows.shape[1]:
            self._rows = np.pad(self._rows, ((0, 0), (0, more)), constant_values=self._missing)
        if self._added >= self.capacity:
            rows = rows[spread_evenly(labels, len(rows)) * min(memory, labels) < self.capacity]
        self._rows[(self._added + np.arange(len(rows))) % self.capacity] = rows
        self._added += len(rows)

    def state(self) -> Any:
        return [self._added, self._rows.shape[1], self.rows.tobytes()]

    def load(self, state: Any) -> None:
        self._added, width, packed = state
        self._rows = np.empty((self.capacity, width), self._rows.dtype)
        self.rows[:] = np.frombuffer(packed, self._rows.dtype).reshape(self.rows.shape)
