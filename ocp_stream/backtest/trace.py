"""What one method did on a stream, as columns with one entry a prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.settings import Side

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
    ONE_SIDED = 6


KINDS = {kind.name.lower(): kind.value for kind in Kind}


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


class Coded(NamedTuple):
    """A column of text, as an index into `names` for each row. -1 where a row has none."""

    code: Ints
    names: list[str]


class Offers(NamedTuple):
    """Each row's likeliest class, its probability, and how many classes had a probability."""

    likeliest: Coded
    confidence: Floats
    class_count: Ints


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
    variant: Coded | None = None
    label_class: Coded | None = None
    classes: frozenset[str] = frozenset()  # all that any row gave a probability for
    score: Floats | None = None  # of a class's label
    defaulted: int = 0  # how many of the labels are `--default-label`
    offers: Offers | None = None
    starts: tuple[int, ...] = ()  # the `order` at which each further partition begins

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def labelled(self) -> Flags:
        return self.label_order >= 0

    @cached_property
    def timed(self) -> bool:
        return not np.isnan(self.time).any()

    @cached_property
    def stream(self) -> Coded:
        """What is calibrated apart: each key, or each key and variant."""
        if self.variant is None:
            return Coded(self.key, self.key_names)
        variant, variants = self.variant
        pairs, code = np.unique(self.key * len(variants) + variant, return_inverse=True)
        parts = (divmod(pair, len(variants)) for pair in pairs.tolist())
        return Coded(code, [f"{self.key_names[k]} · {variants[v]}" for k, v in parts])

    def count_before(self, steps: Ints, at: Ints) -> Ints:
        """For each row, how many `steps` of its stream precede its `at`. -1 is no step."""
        start = self.stream.code * (int(max(self.order.max(), self.label_order.max())) + 1)
        timeline = np.sort((start + steps)[steps >= 0])
        return np.searchsorted(timeline, start + at) - np.searchsorted(timeline, start)

    @cached_property
    def age(self) -> Ints:
        """How many labels its stream had learnt when each set was issued."""
        return self.count_before(self.label_order, self.order) if len(self) else self.order

    def by_arrival(self) -> Ints:
        """The labelled rows in order of stream, then of their labels' arrival."""
        labelled = np.flatnonzero(self.labelled)
        return labelled[np.lexsort((self.label_order[labelled], self.stream.code[labelled]))]


@dataclass(frozen=True)
class Sets:
    """The sets issued at one alpha, and how each met its label."""

    kind: NDArray[np.int8]
    lower: Floats  # infinite where open-ended; above `upper` for an empty set and for classes
    upper: Floats
    width: Floats  # length, one-sided margin, classes or threshold; infinite if unbounded
    covered: Flags
    distance: Floats  # from the label to the set; 1 for a missed class
    members: dict[int, Members]  # by position, for the sets that have them
    quantiles: Floats | None = None  # a column for each level; the same at every alpha
    paths: NDArray[Any] | None = None  # of `frames.planning.PATH_ROW`

    @classmethod
    def of_ends(
        cls,
        task: Task,
        side: Side,
        rows: Rows,
        kind: NDArray[np.int8],
        lower: Floats,
        upper: Floats,
    ) -> "Sets":
        """Of sets that have no pieces and no classes."""
        if side == "both":
            width = upper if task is Task.SCORES else upper - lower
        else:
            # The far end is open, or is the support's: only the bound's margin says anything.
            width = outward(side) * ((upper if side == "upper" else lower) - rows.prediction)
        width = np.where(lower > upper, 0.0, width)
        covered = (lower <= rows.label) & (rows.label <= upper)
        return cls(kind, lower, upper, width, covered, distances(rows, lower, upper), {})

    @cached_property
    def bounded(self) -> Flags:
        bounded: Flags = self.kind != Kind.UNBOUNDED
        return bounded


@dataclass(frozen=True)
class Trace:
    """One method at one alpha. Traces of the same method share their `rows`.

    `prediction` names its column, where several are compared.
    """

    method: str
    alpha: float
    task: Task
    rows: Rows
    sets: Sets
    drifts: list[DriftMark]
    side: Side = "both"
    prediction: str | None = None

    @property
    def name(self) -> str:
        return full_name(self.method, self.prediction)

    def losses(self) -> Floats:
        """Each set's width plus a charge for a miss: infinite if unbounded, NaN with no label.

        For numbers it is the interval score of Winkler (1972), and for one bound the pinball loss.
        For a threshold on given scores it is the pinball loss up to a constant and a factor.
        Classes are ranked by their sets' size alone.
        """
        rows, sets = self.rows, self.sets
        with np.errstate(over="ignore", invalid="ignore"):
            if self.side == "both":
                sides = 2 if self.task is Task.NUMBERS else 1
                loss = sets.width + sides / self.alpha * sets.distance
            else:
                excess = outward(self.side) * (rows.label - rows.prediction) - sets.width
                loss = np.maximum((1 - self.alpha) * excess, -self.alpha * excess)
        return np.where(rows.labelled, loss, np.nan)


def full_name(method: str, prediction: str | None) -> str:
    return method if prediction is None else f"{method} on {prediction}"


def outward(side: Side) -> float:
    """The sign of the errors that can miss a one-sided set."""
    return -1.0 if side == "lower" else 1.0


def common_names(parts: Sequence[Coded]) -> tuple[list[str], list[Ints]]:
    """The names of all parts, and each part's codes as an index into those."""
    names = list(dict.fromkeys(name for part in parts for name in part.names))
    place = {name: index for index, name in enumerate(names)}
    return names, [np.array([*map(place.__getitem__, own), -1])[code] for code, own in parts]


def common_keys(parts: Sequence[Rows]) -> tuple[list[str], list[Ints]]:
    return common_names([Coded(part.key, part.key_names) for part in parts])


def distances(rows: Rows, lower: Floats, upper: Floats) -> Floats:
    """From each label to its interval. An empty one is taken as the point that was predicted."""
    outside = np.maximum(np.maximum(lower - rows.label, rows.label - upper), 0)
    return np.where(lower > upper, np.abs(rows.label - np.nan_to_num(rows.prediction)), outside)
