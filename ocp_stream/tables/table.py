"""A table once it is read: clean columns, one entry for each row that will be predicted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.tables.delays import Delay

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


class SkippedRows(NamedTuple):
    """The rows left out for one reason, and the lines of the first few."""

    count: int  # type: ignore[assignment]
    lines: list[int]


class Arrival(NamedTuple):
    """When the labels were taken to arrive."""

    given: bool = False
    """Whether a flag or the file said so."""
    when: str = "at once"
    """Completes "Labels were taken to arrive"."""
    advice: str | None = None
    """A sentence about a column that suggests otherwise."""


class Unmatched(NamedTuple):
    """What found no partner, where labels stand apart from their predictions."""

    predictions: int
    labels: int


class Revisions(NamedTuple):
    """Later values of labels, in order of time. `row` is the first row with the label's id."""

    row: Ints
    time: Floats
    label: pl.Series


@dataclass(frozen=True)
class Table:
    """The kept rows, in the order of their predictions. Times are epoch seconds.

    A column that no method needs is None; one that is only welcome may hold NaN. An id occurs once
    in a key and variant, and no label is earlier than its prediction.
    """

    name: str
    rows_read: int
    skipped: dict[str, SkippedRows]
    notes: list[str]
    """What the reader decided that the user should know of, a sentence each."""
    source: Callable[[], pl.DataFrame] = field(repr=False)
    """Reads the input again: all its columns and data rows, with numbers as numbers."""

    number: Ints
    """The data row's number, from 0: its index in `source()`."""
    key: Ints
    """An index into `key_names`, which are in order of first prediction."""
    key_names: list[str]
    labelled: Flags
    label: Floats
    """The label or the given score. NaN without one, and for a class."""
    delay: Delay = Delay()  # noqa: RUF009
    place: str = "line"
    """What the lines of `skipped` count, from 1: a text file's lines, or else rows."""
    input_rows: Ints | None = None
    """Under `--where` and for a long table, where each row of `source()` stands in the input."""
    id: pl.Series | None = None
    time: Floats | None = None
    label_time: Floats | None = None
    """When the label arrives. Set whenever `time` is, for any delay. NaN without a label."""
    label_place: Ints | None = None
    """Without times, the `number` of the row after which the label arrives, if not by `delay`."""
    counted: bool = False
    """Whether the times are plain numbers, such as steps."""
    arrival: Arrival = Arrival()  # noqa: RUF009
    unmatched: Unmatched | None = None
    join_failed: bool = False
    """Whether many of the `unmatched` look as if they should have met. A note says why."""
    revisions: Revisions | None = None
    defaulted: Flags | None = None
    """The rows whose blank label took `--default-label`."""

    variant: Ints | None = None
    """An index into `variant_names`, which are in natural order: 1d, 2d, 10d."""
    variant_names: list[str] = field(default_factory=list)
    variant_fields: list[str] = field(default_factory=list)
    """What each part of a variant is called: its column, or `horizon`."""
    first: Ints | None = None
    """With variants, the first row that has the same id, and so the same label."""

    prediction: Floats | None = None
    predictions: dict[str, Floats] = field(default_factory=dict)
    """Each `--prediction` column by its name. `prediction` is the first."""
    features: NDArray[Any] | None = None
    """Floats; or objects, floats and text, if a column holds text."""
    feature_names: tuple[str, ...] | None = None
    """Sorted, if the features came as an object, as `features.age` and `features.size` do."""
    scale: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    probabilities: Floats | None = None
    """A column for each of `class_names`. NaN where a row's object leaves a class out."""
    class_names: list[str] = field(default_factory=list)
    label_class: pl.Series | None = None
    score: Floats | None = None
    """The same as `label`, where that is a given score."""

    def __len__(self) -> int:
        return len(self.number)

    def ids(self, rows: Ints) -> list[str] | list[int]:
        """The ids of these rows: whole numbers if every id of the table is one, else text."""
        return self.number[rows].tolist() if self.id is None else self.id.gather(rows).to_list()

    def streams(self) -> Ints:
        """For each row, a number from 0 that is shared by the rows calibrated together."""
        return streams(self.key, self.variant)

    def late(self) -> Flags:
        """The rows that are predicted after the label of their id has arrived."""
        due = self.label_place if self.label_time is None else self.label_time
        if self.first is None or due is None:
            return np.zeros(len(self), dtype=np.bool_)
        return self.labelled & (due > due[self.first])

    def by_prediction(self) -> dict[str, "Table"]:
        """The same rows once for each `--prediction` column."""
        return {
            name: replace(self, prediction=values, predictions={name: values})
            for name, values in self.predictions.items()
        } or {"": self}

    def remarks(self) -> list[str]:
        """The skipped rows and the notes, a line each, for a terminal."""
        return remarks(self.skipped, self.place, self.notes)


def remarks(skipped: dict[str, SkippedRows], place: str, notes: list[str]) -> list[str]:
    lines = []
    for reason, (count, first) in skipped.items():
        s = "" if count == 1 else "s"
        listed = ", ".join(map(str, first)) + (", ..." if count > len(first) else "")
        lines.append(f"skipped {count:,} row{s}: {reason} ({place}{s} {listed})")
    return lines + notes


def streams(key: Ints, variant: Ints | None) -> Ints:
    if variant is None:
        return key
    return np.unique(key * (variant.max() + 1) + variant, return_inverse=True)[1]
