"""Predictions that repeat an id, and the flag that would keep them apart."""

import re

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.columns.fields import Fields, Reading, taken
from ocp_stream.tables.labels.difference import Difference, are_many, clauses, difference
from ocp_stream.tables.labels.horizons import names_a_horizon
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.table import Flags, Ints

_PREDICTED = ("prediction", "lower", "upper", "probabilities")
_FORECASTER = re.compile(r"model|method|version|scenario|team|run|member|sample|variant|algo")
#: Repeats of a time are looked for in so many rows.
_SAMPLE = 20_000


def drop_repeats(
    reading: Reading, total: int, again: Ints, first: Ints, settings: TableSettings, revised: bool
) -> None:
    """Leave out the rows that repeat their `first`, of `total`. `revised`: they revise labels."""
    fields, rows = reading.fields, reading.rows
    both_labelled = fields["labelled"][again] & fields["labelled"][first]
    other_prediction = _differ(fields, _PREDICTED, again, first)
    other_label = _differ(fields, ("label", "label_class"), again, first) & both_labelled
    if revised:
        rows.set_aside(again[fields["labelled"][again]])
    rows.skip("repeated_id", again)
    disagree = other_prediction if revised else other_prediction | other_label
    if not disagree.any():
        if are_many(len(again), total) and not revised:
            rows.notes.append(f"{len(again):,} rows repeat an id and its values; they are copies")
        return
    again, first, other_label = again[disagree], first[disagree], other_label[disagree]
    found = difference(rows, again, first, settings)
    if found and (other_prediction.any() or found.times is None):
        labelled = found.tells & both_labelled[disagree]
        cure = _keep_apart(found, other_label[labelled], settings)
    elif other_prediction.any():
        cure = "no other column tells them apart, so check --key and the id, or remove the repeats"
    else:
        label_time = f"{found.flag('--label-time')} " if found else ""
        cure = f"if labels are revised, give {label_time}--label-revisions DURATION"
    what = "prediction" if other_prediction.any() else "label"
    said = f"{len(again):,} of {total:,} rows repeat an id with another {what}, as "
    said += f"{rows.place(int(again[0]))} does that of {rows.place(int(first[0]))}"
    if are_many(len(again), total):
        raise InputError(f"{rows.sheet.name}: {clauses(said, found, cure)}")
    rows.notes.append(clauses(said, found, cure))


def note_hidden_series(reading: Reading, number: Ints, settings: TableSettings) -> None:
    """Without ids, several series or models in one table show only as repeats of a time."""
    fields, number = reading.fields, number[:_SAMPLE]
    names = taken({n: fields[n] for n in ("key", "variant", "time") if n in fields}, number)
    first = number[equal_rows(*names.values())]
    again = np.flatnonzero(first != number)
    if not are_many(len(again), len(number)):
        return
    found = difference(reading.rows, number[again], first[again], settings)
    # Horizons are advised on together with the arrival of labels.
    if found and found.tells.all() and found.times is None and not names_a_horizon(found.column):
        reading.rows.notes.append(
            f"rows of one time are calibrated together, but {found}; if those are series or "
            f"models, give {found.flag('--key', settings.key)} or {found.choice('--where')}"
        )


def _keep_apart(found: Difference, other_label: Flags, settings: TableSettings) -> str:
    """Variants are forecasts of one outcome, so they share their label. Keys don't."""
    if len(other_label):
        share_labels = other_label.mean() < 0.75
    else:
        named = _FORECASTER.search(folded(found.column)) or names_a_horizon(found.column)
        share_labels = bool(named) or found.times is not None
    flag = ("--variant", settings.variant) if share_labels else ("--key", settings.key)
    return f"keep them apart with {found.flag(*flag)}, or choose with {found.choice('--where')}"


def _differ(fields: Fields, names: tuple[str, ...], again: Ints, first: Ints) -> Flags:
    differ = np.zeros(len(again), dtype=np.bool_)
    for values in (fields[name] for name in names if name in fields):
        if isinstance(values, pl.Series):
            differ |= flags(values.gather(again) != values.gather(first))
        else:
            unequal = np.abs(values[again] - values[first]) > 0
            differ |= unequal.any(axis=1) if unequal.ndim > 1 else unequal
    return differ
