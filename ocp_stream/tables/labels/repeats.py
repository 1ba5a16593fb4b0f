"""Rows that repeat an id: finds the column that tells them apart, and the flag that mends it."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ocp_stream.errors import InputError, printable
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.fields import Fields, Reading, taken
from ocp_stream.tables.columns.finder import Finder, split_names
from ocp_stream.tables.labels.identity import repeats
from ocp_stream.tables.labels.matching import Labels
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Sheet, listed, quoted
from ocp_stream.tables.table import Flags, Floats, Ints
from ocp_stream.tables.times.reader import times_if_any

#: The command stops if this many repeats disagree, and they are this share of the rows.
_MANY, _LARGE_SHARE = 10, 0.2
#: A column with more values than this, some of them fractions, is a measurement.
_MOST_LEVELS = 30
_MOST_COLUMNS = 100
_PREDICTED = ("prediction", "lower", "upper", "probabilities")
_VERSION = re.compile(r"version|revision|vintage|release|^rev$")
_QUANTITY = re.compile(r"^(target|variable|metric|measure|indicator|series|signal)")


class Difference(NamedTuple):
    """A column in which repeated rows differ."""

    column: str
    values: list[str]
    times: Floats | None
    """For each row of the sheet, if the column holds times."""
    share: float
    """Of the repeats, those that it tells from their first row."""

    def __str__(self) -> str:
        return f"they differ in {quoted(self.column)} ({listed(self.values, 4)})"

    def flag(self, name: str, given: Any = None) -> str:
        """The flag with this column added to those that it has."""
        return f"{name} {_typed(','.join([*split_names(given), self.column]))}"

    def choice(self, name: str, value: str | None = None) -> str:
        return f"{name} {_typed(f'{self.column}={value or self.values[0]}')}"


def drop_repeats(
    reading: Reading, number: Ints, settings: TableSettings, by_id: bool, revised: bool = False
) -> None:
    """Leave out the rows whose key, id and variant came before. `revised`: they revise labels."""
    fields, rows = reading.fields, reading.rows
    again, first = repeats(fields, number, by_id)
    predictions = _differ(fields, _PREDICTED, again, first)
    labels = _differ(fields, ("label", "label_class"), again, first)
    labels &= fields["labelled"][again] & fields["labelled"][first] & (not revised)
    if revised:
        rows.set_aside(again[fields["labelled"][again]])
    rows.skip("repeated_id", again)
    disagree = predictions | labels
    if not disagree.any() and not (_are_many(len(again), len(number)) and not revised):
        return
    if disagree.any():
        again, first = again[disagree], first[disagree]
    found = _difference(rows, again, first, settings)
    what = "label" if labels.any() else "prediction" if predictions.any() else None
    said = f"{len(again):,} of {len(number):,} rows repeat an id"
    said += f" with another {what}" if what else ""
    said += f", as {rows.place(int(again[0]))} does that of {rows.place(int(first[0]))}"
    if found and found.times is not None and not predictions.any():
        cure = (
            f"if labels are revised, give {found.flag('--label-time')} --label-revisions DURATION"
        )
    elif found:
        # Rows that share their label are forecasts of one outcome.
        apart = ("--key", settings.key) if labels.any() else ("--variant", settings.variant)
        cure = (
            f"keep them apart with {found.flag(*apart)}, or choose with {found.choice('--where')}"
        )
    elif predictions.any():
        cure = "no other column tells them apart, so check --key and the id, or remove the repeats"
    else:
        cure = "if labels are revised, give --label-revisions" if what else "they are copies"
    said = "; ".join(map(str, filter(None, [said, found, cure])))
    if what and _are_many(len(again), len(number)):
        raise InputError(f"{rows.sheet.name}: {said}")
    rows.notes.append(said)


def judge_repeated_labels(
    labels: Labels,
    settings: TableSettings,
    revised: bool,
    predictions: Sheet | None = None,
    strays: Ints | None = None,
) -> Labels:
    """Judge the labels that contradict another of their id and time, and put revisions in order.

    `strays` are the labels of no prediction, which don't matter.
    """
    rows, names = labels.rows, list(labels.on.values())
    first = equal_rows(*names, *[] if labels.time is None else [labels.time])
    matters = np.ones(len(first), dtype=np.bool_)
    matters[[] if strays is None else strays] = False
    again = np.flatnonzero(matters & flags(labels.value != labels.value.gather(first)))
    if not len(again):
        return labels
    lines = labels.number[again], labels.number[first[again]]
    found = _difference(rows, *lines, settings)
    by = " and ".join(role.replace("_", " ") for role in labels.on)
    said = f"{len(again):,} of {matters.sum():,} labels contradict another with the same {by}"
    said += ", as {} does {}".format(*(rows.place(int(each[0])) for each in lines))
    versions = found and _versions(found, rows)
    if found and versions is not None:
        cure = "give --label-revisions DURATION" * (not revised)
        if found.times is not None:
            cure = f"give {found.flag('--label-time')}" + " in place of --delay" * any(
                settings.label_delay
            )
            cure += ", so that each is learnt when it was known"
            cure += ", and --label-revisions DURATION to learn the later ones" * (not revised)
        if revised:
            cure = "; ".join(filter(None, ["they were put in that order", cure]))
            labels = labels.taken(np.argsort(versions[labels.number], kind="stable"))
            if found.times is not None and np.isfinite(found.times[labels.number]).all():
                labels = labels._replace(written=found.times[labels.number])
        is_mixed = False
    elif found:
        value = _value_in(predictions, found) if predictions else None
        cure = f"choose with {found.choice('--labels-where', value)}"
        if value or not predictions:
            cure += f", or keep the series apart with {found.flag('--key', settings.key)}"
        is_mixed = bool(value or _QUANTITY.search(folded(found.column)))
    elif revised:
        return labels
    else:
        cure, is_mixed = "if they are revisions, give --label-revisions DURATION", False
        cure += "; if they are parts of one period, add them up" * ("id" not in labels.on)
    said = "; ".join(map(str, filter(None, [said, found, cure])))
    if _are_many(len(again), int(matters.sum())) and (is_mixed or not revised):
        raise InputError(f"{rows.sheet.name}: {said}")
    if found:
        rows.notes.append(said)
    return labels


def note_hidden_series(reading: Reading, number: Ints, settings: TableSettings) -> None:
    """Without ids, several series or models in one table show only as repeats of a time."""
    fields = reading.fields
    names = taken({n: fields[n] for n in ("key", "variant", "time") if n in fields}, number)
    first = number[equal_rows(*names.values())]
    again = np.flatnonzero(first != number)
    if not _are_many(len(again), len(number)):
        return
    found = _difference(reading.rows, number[again], first[again], settings)
    if found and found.share == 1 and found.times is None:
        reading.rows.notes.append(
            f"rows of one time are calibrated together, but {found}; if those are series or "
            f"models, give {found.flag('--key', settings.key)} or {found.choice('--where')}"
        )


def _are_many(repeats: int, total: int) -> bool:
    return repeats >= max(_MANY, _LARGE_SHARE * total)


def _differ(fields: Fields, names: tuple[str, ...], again: Ints, first: Ints) -> Flags:
    present = {name: fields[name] for name in names if name in fields}
    differ = np.zeros(len(again), dtype=np.bool_)
    for one, other in zip(
        taken(present, again).values(), taken(present, first).values(), strict=True
    ):
        unequal = flags(one != other) if isinstance(one, pl.Series) else np.abs(one - other) > 0
        differ |= unequal.any(axis=1) if unequal.ndim > 1 else unequal
    return differ


def _difference(
    rows: RowFilter, again: Ints, first: Ints, settings: TableSettings
) -> Difference | None:
    """The unused column that tells most rows of `again` from their `first`, in fewest values."""
    unused = [name for name in rows.sheet.columns if name not in rows.columns][:_MOST_COLUMNS]
    if not unused:
        return None
    cells = rows.sheet.read(unused)
    found: list[tuple[float, int, int, pl.Series, pl.Series]] = []
    for column in cells.frame:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
            continue
        text = as_words(column).fill_null("").str.strip_chars()
        share = float(flags(text.gather(again) != text.gather(first)).mean())
        if share:
            found.append((-share, text.n_unique(), len(found), column, text))
    for share, count, _, column, text in sorted(found):
        times = times_if_any(column, settings, RowFilter(rows.sheet, cells))
        measured = count > _MOST_LEVELS and text.str.contains(r"^-?\d*[.,]\d+$").any()
        # A row's own number tells any two rows apart, and explains nothing.
        if times is not None or not (measured or count > max(len(text) / 2, 2)):
            pair = [text[int(first[0])], text[int(again[0])]]
            values = list(dict.fromkeys([*pair, *text.unique(maintain_order=True)]))
            return Difference(column.name, values, times, -share)
    return None


def _versions(found: Difference, rows: RowFilter) -> Floats | None:
    """What puts the revisions in order: the column's times, or its numbers if it is named so."""
    if found.times is not None or not _VERSION.search(folded(found.column)):
        return found.times
    text = as_words(rows.sheet.read([found.column]).frame[:, 0])
    numbers = text.str.extract(r"^\D*(\d{1,15})\s*$").cast(pl.Float64, strict=False)
    return None if numbers.has_nulls() else numbers.to_numpy()


def _value_in(predictions: Sheet, found: Difference) -> str | None:
    """One of the column's values that the predictions have too."""
    if not (column := Finder(predictions).find(found.column)):
        return None
    own = as_words(predictions.read([column]).frame[:, 0]).str.strip_chars()
    shared = own.filter(own.is_in(found.values))
    return shared[0] if len(shared) else None


def _typed(text: str) -> str:
    return shlex.quote(printable(text[:200]))
