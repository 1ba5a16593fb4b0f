"""Gives each prediction its label, where rows share one or the labels stand apart."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.columns.fields import Fields, taken
from ocp_stream.tables.mismatch import MOST_NAMES, diagnose
from ocp_stream.tables.sheets.sheet import quoted
from ocp_stream.tables.table import Floats, Ints, Revisions, Unmatched
from ocp_stream.tables.times.spans import into_periods

# Fewer labels than this may all contradict their first without the id being wrong.
_MANY = 20
_FEW_LEFT_OVER = 0.1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Labels(NamedTuple):
    """Labels as they were given. `number` says which of the `rows` each is on."""

    rows: RowFilter
    number: Ints
    value: pl.Series
    on: Fields
    """The fields that a label shares with its predictions."""
    time: Floats | None = None
    """When it arrived, if that is stated."""
    written: Floats | None = None
    """Otherwise the time of its row, which is when a revision is taken to be made."""
    source: str | None = None
    """Where they stand apart: completes "Labels were taken to arrive", if they say when."""
    ends: Floats | None = None
    """If the time in `on` is a period, its end."""

    def taken(self, places: Ints) -> "Labels":
        own = {name: getattr(self, name) for name in ("number", "value", "time", "written", "ends")}
        some = taken({name: each for name, each in own.items() if each is not None}, places)
        return self._replace(on=taken(self.on, places), **some)


class Matched(NamedTuple):
    label: Ints
    """For each prediction, its first label, or -1."""
    later: Ints
    """The labels that change an earlier value, in order."""
    later_row: Ints
    """The first prediction of each of those."""
    strays: Ints
    """The labels of no prediction."""


def label_values(fields: Fields) -> pl.Series:
    return fields["label_class"] if "label_class" in fields else pl.Series(fields["label"])


def aligned(fields: Fields, ends: Floats | None, labels: Labels) -> tuple[Fields, Labels]:
    """What the predictions are joined by, and the labels. `ends` are of the predictions' periods.

    Where one side has periods and the other dates, a date stands for the period that it lies in.
    """
    names = {role: fields[role] for role in labels.on}
    for role in names.keys() - {"key", "id"}:
        if ends is not None and labels.ends is None:
            within = into_periods(labels.on[role], names[role], ends)
            labels = labels._replace(on=labels.on | {role: within})
        elif ends is None and labels.ends is not None:
            names[role] = into_periods(names[role], labels.on[role], labels.ends)
    return names, labels


def match(names: Fields, labels: Labels) -> Matched:
    """`names` are what the predictions are joined by."""
    both = [pl.concat([pl.Series(names[role]), pl.Series(own)]) for role, own in labels.on.items()]
    count = len(both[0]) - len(labels.number)
    group, of_label = np.split(equal_rows(*both), [count])
    arrived = np.flatnonzero(of_label < count)
    if (clock := labels.written if labels.time is None else labels.time) is not None:
        arrived = arrived[np.argsort(clock[arrived], kind="stable")]
    arrived = arrived[np.argsort(of_label[arrived], kind="stable")]
    is_first = np.diff(of_label[arrived], prepend=-1) != 0
    first = np.full(count, -1)
    first[of_label[arrived[is_first]]] = arrived[is_first]
    values = labels.value.gather(arrived)
    later = arrived[~is_first & flags(values != values.shift())]
    return Matched(first[group], later, of_label[later], np.flatnonzero(of_label >= count))


def take_labels(fields: Fields, labels: Labels, matched: Matched) -> None:
    fields["labelled"] = matched.label >= 0
    index = pl.Series(matched.label).set(pl.Series(matched.label < 0), None)
    values = labels.value.gather(index)
    if values.dtype == pl.String:
        fields["label_class"] = values
    else:
        fields["label"] = values.to_numpy()
    if labels.time is not None:
        fields["label_time"] = pl.Series(labels.time).gather(index).to_numpy()


def revisions(labels: Labels, matched: Matched, due: Floats) -> Revisions:
    """`due` is when each prediction's first label arrives, which no revision precedes."""
    time = due[matched.later_row]
    if (clock := labels.written if labels.time is None else labels.time) is not None:
        time = np.maximum(time, clock[matched.later])
    order = np.argsort(time, kind="stable")
    values = labels.value.gather(matched.later[order])
    return Revisions(matched.later_row[order], time[order], values)


def conflict_notes(labels: Labels, matched: Matched, shared: bool) -> list[str]:
    """`shared`: these labels stand in the rows of variants, which should all agree."""
    if not len(matched.later):
        return []
    one, rows = int(matched.later[0]), labels.rows
    first = int(matched.label[matched.later_row[0]])
    places = [rows.place(int(labels.number[each])) for each in (one, first)]
    example = f"{quoted(labels.value[one])} on {places[0]} of {rows.sheet.name} follows "
    example += f"{quoted(labels.value[first])} on {places[1]}"
    answered = matched.label[matched.label >= 0]
    joins = len(np.unique(answered))
    further = len(labels.number) - joins
    if shared and len(matched.later) >= _MANY and 2 * len(matched.later) > further:
        raise InputError(
            f"rows of one id share one label, but most differ: {example}; --key and --id, or "
            "--key and --target-time, must name one outcome"
        )
    return [
        f"labels that contradict an earlier one: {len(matched.later):,}, as {example}; the first "
        "counts, or with --label-revisions the last"
    ]


def unmatched(
    names: Fields, labels: Labels, matched: Matched, name: str, counted: bool
) -> tuple[Unmatched, list[str]]:
    """The counts, and notes on them. `name` is that of the predictions' table."""
    lone, rows = np.flatnonzero(matched.label < 0), labels.rows
    counts = Unmatched(len(lone), len(matched.strays))
    joined = len(matched.label) - counts.predictions
    roles = [role.replace("_", " ") for role in labels.on]
    by = " and ".join(roles)
    why = diagnose(roles, _named(names, lone, counted), _named(labels.on, matched.strays, counted))
    if not joined:
        cause = f"no label of {rows.sheet.name} has the {by} of a prediction in {name}: {why}"
        raise InputError(cause if why else f"{rows.sheet.name} holds no label that can be used")
    note = f"joined {joined:,} of {len(matched.label):,} predictions to a label by {by}"
    if any(counts):
        note += f"; predictions without a label: {counts.predictions:,}"
        note += f"; labels without a prediction: {counts.labels:,}"
    if counts.labels:
        first = rows.place(int(labels.number[matched.strays[0]]))
        note += f", first on {first} of {rows.sheet.name}"
    # A few leftovers are natural: labels from before the first forecast, and forecasts still open.
    if why and (why.systematic or min(counts) > _FEW_LEFT_OVER * len(matched.label)):
        return counts, [note, f"of those left over, {why}"]
    return counts, [note]


def _named(names: Fields, rows: Ints, counted: bool) -> Iterator[tuple[object, ...]]:
    def parts(column: pl.Series | Floats) -> list[object]:
        if isinstance(column, pl.Series):
            return column.to_list()
        times = column.tolist()
        return [f"{t:.15g}" if counted else _EPOCH + timedelta(seconds=t) for t in times]

    return zip(*map(parts, taken(names, rows[:MOST_NAMES]).values()), strict=True)
