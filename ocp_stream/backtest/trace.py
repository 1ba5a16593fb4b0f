"""What one method did on a stream, as columns with one entry a prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Members = tuple[tuple[float, float], ...] | tuple[str, ...]
"""The pieces of a union, or the classes."""


class Kind(IntEnum):
    """The `kind` of a set, as one byte."""

    INTERVAL = 0
    UNBOUNDED = 1
    EMPTY = 2
    UNION = 3
    CLASSES = 4
    THRESHOLD = 5


class Task(Enum):
    """What the sets hold, which decides how they are measured."""

    NUMBERS = "number"
    CLASSES = "class"
    SCORES = "score"


class DriftMark(NamedTuple):
    """A drift event. `position` is that of the prediction whose label raised it."""

    position: int
    direction: Literal["under", "over"]
    window: int
    coverage: float


@dataclass(frozen=True)
class Rows:
    """The predictions of one method, and their labels. A value that is not there is NaN."""

    number: Ints  # which input row; the same for every method
    key: Ints  # an index into `key_names`
    key_names: list[str]
    time: Floats
    prediction: Floats  # without one, the middle of the given quantiles
    label: Floats  # NaN for a class
    label_time: Floats
    order: Ints  # its place among the predictions and labels of its partition
    label_order: Ints  # the place of its label; -1 without one

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def labelled(self) -> Flags:
        return self.label_order >= 0


@dataclass(frozen=True)
class Sets:
    """The sets issued at one alpha, and how each met its label."""

    kind: NDArray[np.int8]
    lower: Floats  # infinite where open-ended; above `upper` for an empty set and for classes
    upper: Floats
    width: Floats  # total length, number of classes or threshold; infinite if unbounded
    covered: Flags
    distance: Floats  # from the label to the set; 1 for a missed class
    members: dict[int, Members]  # by position, for the sets that have them

    @cached_property
    def bounded(self) -> Flags:
        bounded: Flags = self.kind != Kind.UNBOUNDED
        return bounded


@dataclass(frozen=True)
class Trace:
    """One method at one alpha. Traces of the same method share their `rows`."""

    method: str
    alpha: float
    task: Task
    rows: Rows
    sets: Sets
    drifts: list[DriftMark]

    def losses(self) -> Floats:
        """Each set's width plus a charge for a miss: infinite if unbounded, NaN with no label.

        For numbers it is the interval score of Winkler (1972). For a threshold on given scores it
        is the one-sided form, the pinball loss up to a constant; classes borrow that form.
        """
        sides = 2 if self.task is Task.NUMBERS else 1
        with np.errstate(over="ignore"):
            loss = self.sets.width + sides / self.alpha * self.sets.distance
        return np.where(self.rows.labelled, loss, np.nan)


def common_keys(parts: Sequence[Rows]) -> tuple[list[str], list[Ints]]:
    """The key names of all parts, and each part's `key` as an index into those."""
    names = list(dict.fromkeys(name for part in parts for name in part.key_names))
    code = {name: index for index, name in enumerate(names)}
    return names, [np.array([code[n] for n in p.key_names], np.int64)[p.key] for p in parts]


def distances(rows: Rows, lower: Floats, upper: Floats) -> Floats:
    """From each label to its interval. An empty one is taken as the point that was predicted."""
    outside = np.maximum(np.maximum(lower - rows.label, rows.label - upper), 0)
    return np.where(lower > upper, np.abs(rows.label - np.nan_to_num(rows.prediction)), outside)
