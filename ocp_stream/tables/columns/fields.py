"""Every column of a sheet that is in use, read for all its rows."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.classes import class_names, read_classes
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import read_names
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.columns.values import read_values
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.sheet import Cells, Sheet
from ocp_stream.tables.table import Ints
from ocp_stream.tables.times.reader import Times, read_times
from ocp_stream.tables.times.spans import last_moments

Fields = dict[str, Any]
"""Arrays and series with an entry a row, most of them under their names in a `Table`."""


class Reading(NamedTuple):
    fields: Fields
    rows: RowFilter
    """Which of the rows are usable."""
    times: dict[str, Times]
    classes: list[str]


class NoRows(InputError):
    """A backtest can't do without rows, but a night may have no labels."""


def read_cells(sheet: Sheet, columns: Columns) -> Cells:
    cells = sheet.read(columns.all())
    if not len(cells.lines):
        raise NoRows(f"{sheet.name} has column names but no rows")
    return cells


def read_fields(
    read: Cells, columns: Columns, settings: TableSettings, rows: RowFilter, classes: list[str]
) -> Reading:
    cells = read.frame.to_dict()
    fields = read_values(cells, columns, settings, rows)
    fields.setdefault("label", np.full(len(rows.lines), np.nan))
    if read.no_label:
        fields["label"] = np.where(np.isin(fields["label"], read.no_label), np.nan, fields["label"])
    fields["labelled"] = ~np.isnan(fields["label"])
    classes = class_names(classes, cells.get(columns.label or ""), rows)
    if columns.label and columns.label_kind == "class":
        fields["label_class"] = read_classes(cells[columns.label], classes, rows)
        fields["labelled"] = flags(fields["label_class"].is_not_null())
    for role in ("key", "id", "variant"):
        if group := getattr(columns, role):
            fields[role] = read_names(role, [cells[name] for name in group], rows)
    groups = {
        role: [cells[name] for name in group]
        for role in ("time", "target_time", "label_time")
        if (group := getattr(columns, role))
    }
    found = read_times([*groups.values()], settings, rows, fields.get("key")) if groups else []
    times = dict(zip(groups, found, strict=True))
    outcome = "target_time" if columns.target_time else "time"
    if settings.period and outcome in times:
        if times[outcome].counted:
            raise InputError(f"--period needs dates, but {rows.sheet.name} has plain numbers")
        times[outcome] = times[outcome].as_periods(settings.period, settings.timezone)
    for role, each in times.items():
        needed = fields["labelled"] if role == "label_time" else True
        rows.skip(f"missing_{role}", needed & each.absent)
        rows.skip(f"invalid_{role}", needed & np.isnan(each.seconds))
        # A label that arrived in some month is certain to be known only at that month's end.
        fields[role] = last_moments(each.seconds, each.ends if role == "label_time" else None)
    return Reading(fields, rows, times, classes)


def taken(fields: Fields, rows: Ints) -> Fields:
    return {
        name: values.gather(rows) if isinstance(values, pl.Series) else values[rows]
        for name, values in fields.items()
    }
