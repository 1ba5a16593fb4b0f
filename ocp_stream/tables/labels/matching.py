"""Gives each prediction its label, where rows share one or the labels stand apart."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.columns.fields import Fields, taken
from ocp_stream.tables.mismatch import MOST_NAMES, Mismatch, Name, constant_shift, diagnose
from ocp_stream.tables.table import Ints, Revisions, Unmatched
from ocp_stream.tables.times.spans import into_periods

_DAY = 86_400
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

    @property
    def joined_by(self) -> str:
        return " and ".join(self.on).replace("_", " ")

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
    if role := _time_role(names):
        if ends is not None and labels.ends is not None and len(labels.number):
            _check_lengths(ends - names[role], labels.ends - labels.on[role], labels)
        elif ends is not None:
            within = into_periods(labels.on[role], names[role], ends)
            labels = labels._replace(on=labels.on | {role: within})
        elif labels.ends is not None:
            dates, names[role] = (
                names[role],
                into_periods(names[role], labels.on[role], labels.ends),
            )
            if len(np.unique(dates)) >= 2 * len(np.unique(names[role])):
                labels.rows.notes.append(
                    "each label is of a whole period, and judges the predictions of several times "
                    "in it; that is right only if each of those forecasts the whole period"
                )
    return names, labels


def _check_lengths(ours: Floats, theirs: Floats, labels: Labels) -> None:
    """January and the first quarter start together, but are not the same."""
    one, other = (round(float(np.median(each)) / _DAY) for each in (ours, theirs))
    if max(one, other) > 1.5 * min(one, other) > 0:
        raise InputError(
            f"the predictions are for periods of {one} days, but "
            f"{labels.rows.sheet.name} for periods of {other}; give both for the same periods"
        )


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


def unmatched(
    names: Fields, labels: Labels, matched: Matched, name: str, counted: bool
) -> tuple[Unmatched, bool, list[str]]:
    """The counts, whether the join seems to have failed, and notes. `name` is the predictions'."""
    lone, rows = np.flatnonzero(matched.label < 0), labels.rows
    counts = Unmatched(len(lone), len(matched.strays))
    joined = len(matched.label) - counts.predictions
    roles, by = [role.replace("_", " ") for role in labels.on], labels.joined_by
    why = diagnose(roles, _named(names, lone, counted), _named(labels.on, matched.strays, counted))
    if why and not why.systematic and not counted:
        why = _whole_shift(roles, names, labels, bool(joined)) or why
    if not joined:
        cause = f"no label of {rows.sheet.name} has the {by} of a prediction in {name}: {why}"
        raise InputError(cause if why else f"there is no usable label in {rows.sheet.name}")
    note = f"joined {joined:,} of {len(matched.label):,} predictions to a label by {by}"
    if any(counts):
        note += f"; predictions without a label: {counts.predictions:,}"
        note += f"; labels without a prediction: {counts.labels:,}"
    if counts.labels:
        first = rows.place(int(labels.number[matched.strays[0]]))
        note += f", first on {first} of {rows.sheet.name}"
    fewer = min(counts) if why and why.systematic else _not_by_date(names, labels, lone, matched)
    failed = fewer > _FEW_LEFT_OVER * len(matched.label)
    explained = why and (why.systematic or failed)
    return counts, failed, [note, f"of those left over, {why}"] if explained else [note]


def _not_by_date(names: Fields, labels: Labels, lone: Ints, matched: Matched) -> int:
    """The unmatched labels or predictions, whichever are fewer, within the other's times.

    Labels from before the first forecast are natural, and so are forecasts that are still open.
    """
    role = _time_role(names)
    if role is None:
        return min(len(lone), len(matched.strays))
    ours, theirs = names[role], labels.on[role]
    sides = ((ours[lone], theirs), (theirs[matched.strays], ours))
    return min(int(((other.min() <= own) & (own <= other.max())).sum()) for own, other in sides)


def _time_role(names: Fields) -> str | None:
    return next((role for role in names if role.endswith("time")), None)


def _whole_shift(roles: list[str], names: Fields, labels: Labels, met: bool) -> Mismatch | None:
    """Hourly tables in two zones mostly join, but to the wrong rows. Only their ends show it."""
    role = _time_role(names)
    if role is None:
        return None
    ours, theirs = np.unique(names[role]), np.unique(labels.on[role])
    if len(ours) != len(theirs) or len(ours) < 3 or np.ptp(theirs - ours):
        return None
    shift = abs(theirs[0] - ours[0])
    # It is natural for forecasts to run a step, or whole days, ahead of the labels.
    if not shift or (met and not np.diff(ours).min() < shift < _DAY):
        return None
    one, other = (
        next(_named(on, on[role].argmin(keepdims=True), False)) for on in (names, labels.on)
    )
    return constant_shift(roles, (one, other), timedelta(seconds=theirs[0] - ours[0]))


def _named(names: Fields, rows: Ints, counted: bool) -> Iterator[Name]:
    def parts(column: pl.Series | Floats) -> list[str | datetime]:
        if isinstance(column, pl.Series):
            return column.to_list()
        times = column.tolist()
        return [f"{t:.15g}" if counted else _EPOCH + timedelta(seconds=t) for t in times]

    return zip(*map(parts, taken(names, rows[:MOST_NAMES]).values()), strict=True)
