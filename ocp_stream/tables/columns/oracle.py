"""A hub's oracle output, which has a row for each class and marks the true one with 1."""

import numpy as np
import polars as pl

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.columns.long import class_outputs, marks, tidy
from ocp_stream.tables.sheets.sheet import Sheet, quoted, reshaped


def one_label_each(sheet: Sheet, label: str | None, kind: LabelKind) -> Sheet:
    """Of the rows for classes, keep those that are marked; for numbers, keep the other rows."""
    finder = Finder(sheet)
    level, types = finder.find("output_type_id"), finder.find("output_type")
    value = finder.find(label or "label")
    if not value or not level or value == level:
        return sheet
    cells = sheet.read(sheet.columns)
    frame = cells.frame
    if kind != "class":
        if not types or (kept := ~flags(tidy(frame[types]).is_in(["pmf", "cdf"]))).all():
            return sheet
        note = f"left out {np.count_nonzero(~kept):,} rows of classes"
        return reshaped(sheet, cells, frame.filter(kept), np.flatnonzero(kept), note)
    outputs = class_outputs(frame[level], tidy(frame[types]) if types else None)
    rows = np.flatnonzero(flags(outputs.is_not_null()))
    marked = marks(frame[value].gather(rows))
    if marked is None:
        return sheet
    rows = rows[marked]
    result = frame[rows].with_columns(pl.col(level).alias(value)).drop(level)
    note = f"took for each label the {quoted(level)} of the row whose {quoted(value)} is 1"
    return reshaped(sheet, cells, result, rows, note)
