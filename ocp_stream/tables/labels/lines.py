"""A table whose labels are rows of their own, as in the lines that `pipe` reads."""

from dataclasses import replace

import numpy as np
import polars as pl

from ocp_stream.engine.settings import JoinSettings
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.fields import Fields, Reading, read_fields, taken
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.labels.matching import Labels, label_values
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.sheet import Cells, Sheet, listed
from ocp_stream.tables.table import Flags


def label_lines(sheet: Sheet, cells: Cells, columns: Columns) -> Flags | None:
    """The rows that hold only a label, if as a rule they answer rows that have none."""
    if columns.label is None:
        return None
    labelled = _filled(cells.frame[columns.label])
    alone = labelled.copy()
    for name in columns.values():
        alone &= ~_filled(cells.frame[name])
    if not alone.any() or labelled.all():
        return None
    if columns.id:
        ids = cells.frame.select(columns.id)
    elif found := Finder(sheet).find("id"):
        ids = sheet.read([found]).frame
    else:
        return None
    group = equal_rows(*map(as_words, ids))
    answers = int((alone & _filled(ids[:, 0]) & np.isin(group, group[~labelled])).sum())
    return alone if 2 * answers >= min(alone.sum(), (~labelled).sum()) else None


def as_messages(sheet: Sheet, settings: TableSettings, join: JoinSettings) -> TableSettings:
    """A message's own fields count without their flags, since labels are joined by them."""
    finder = Finder(sheet)
    roles = ["key", "id", *["time"] * join.revisable]
    found = {role: finder.find(role) for role in roles if not getattr(settings, role)}
    return replace(settings, **found)  # type: ignore[arg-type]


def read_label_lines(
    cells: Cells,
    columns: Columns,
    settings: TableSettings,
    predictions: Reading,
    alone: Flags,
    by_id: bool,
) -> Labels:
    """The labels of the rows that are `alone`, and of those that also hold a prediction."""
    rows = RowFilter(predictions.rows.sheet, cells._replace(broken={}))
    rows.set_aside(~alone & ~(predictions.rows.kept & predictions.fields["labelled"]))
    key = [] if by_id else columns.key
    own = Columns(columns.label, columns.label_kind, key, columns.id, [], [])
    fields = read_fields(cells, own, settings, rows, predictions.classes).fields
    source = "as their lines stand in the file"
    if columns.label_time:
        fields["due"] = predictions.fields["label_time"]
        rows.skip("missing_label_time", predictions.times["label_time"].absent)
        source = f"at the times in {listed(columns.label_time)}"
    elif columns.time and settings.delay is None:
        time = predictions.times["time"]
        # A line without a time is as late as the latest line above it.
        latest = np.fmax.accumulate(np.append(-np.inf, time.seconds))[1:]
        fields["due"] = np.where(time.absent, latest, time.seconds)
        source = "at the times of their own lines"
    if "due" in fields:
        rows.skip("invalid_label_time", np.isnan(fields["due"]))
    number = np.flatnonzero(rows.kept & fields["labelled"])
    fields = taken(fields, number)
    for reason, skipped in rows.skipped.items():
        predictions.rows.count(reason, skipped)
    on: Fields = {role: fields[role] for role in ("key", "id") if role in fields}
    return Labels(rows, number, label_values(fields), on, fields.get("due"), source=source)


def _filled(cells: pl.Series) -> Flags:
    if cells.dtype.is_float():
        return flags(cells.is_not_nan())
    return flags(cells != "" if cells.dtype == pl.String else cells.is_not_null())
