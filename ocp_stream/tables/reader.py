"""Reads a table of predictions and labels, from any format, into a `Table`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.engine.messages import DEFAULT_KEY
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import (
    alike_names,
    codes,
    natural_codes,
    whole_if_all,
)
from ocp_stream.tables.columns.fields import Fields, Reading, read_cells, read_fields
from ocp_stream.tables.columns.long import widened
from ocp_stream.tables.columns.originals import original_rows
from ocp_stream.tables.columns.roles import Columns, choose_columns, unused_columns, wanted_names
from ocp_stream.tables.columns.selection import selected
from ocp_stream.tables.labels import identity
from ocp_stream.tables.labels.arrival import arrival, delay_notes
from ocp_stream.tables.labels.blanks import without_markers
from ocp_stream.tables.labels.file import LabelFile
from ocp_stream.tables.labels.joining import TableJoin
from ocp_stream.tables.labels.lines import as_messages, label_lines, read_label_lines
from ocp_stream.tables.labels.matching import Labels
from ocp_stream.tables.settings import TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Table
from ocp_stream.tables.unused import unused_flag_notes


class _Input(NamedTuple):
    settings: TableSettings
    columns: Columns
    reading: Reading
    labels: Labels | None
    """If they stand apart from the predictions."""


def read_table(
    source: Any, settings: TableSettings, *needs: Needs, join: JoinSettings | None = None
) -> Table:
    """`source` is a path, `-` for stdin, a polars or pandas frame, or a dict of arrays.

    The table gets the columns that the methods need; with no `needs`, all that any could use.
    Raises `InputError` if the table is unusable or ambiguous.
    """
    return read_sheet(open_table(source, settings, *needs), settings, *needs, join=join)


def open_table(source: Any, settings: TableSettings, *needs: Needs) -> Sheet:
    """The rows that `--where` asks for, with one row for each forecast."""
    where = conditions(settings.where, "--where")
    sheet = open_sheet(source, settings, [*wanted_names(settings), *where])
    return widened(selected(sheet, where, "--where"), settings, needs[0].label if needs else None)


def read_sheet(
    sheet: Sheet, settings: TableSettings, *needs: Needs, join: JoinSettings | None = None
) -> Table:
    join = join or JoinSettings()
    settings, columns, reading, apart = _read_input(sheet, settings, needs, join)
    fields, rows = reading.fields, reading.rows
    if join.label_window and not columns.time:
        raise InputError(
            "--label-window counts in event time, so it needs --time COLUMN; in a table without "
            "times, --default-label alone fills the blank labels"
        )
    if join.revisable and not columns.time:
        raise InputError("--label-revisions counts in event time, so it needs --time COLUMN")
    number = identity.in_time_order(fields, rows)
    if not len(number):
        rows.refuse()
    variant_fields = columns.variant
    if columns.target_time:
        variant_fields = identity.add_targets(reading, number, columns, join.join_by == "id")
    labels = TableJoin(reading, columns, settings, join, apart)
    number = labels.keep_predictions(number)
    labels.attach_labels()
    names = encode_names(fields, columns, rows)
    labels.time_labels(number)
    table = Table(
        name=sheet.name,
        place=sheet.place,
        input_rows=sheet.input_rows,
        rows_read=len(rows.lines),
        skipped=rows.skipped,
        notes=unused_flag_notes(settings, needs) + rows.notes + unused_columns(sheet, columns),
        source=partial(original_rows, sheet, columns, settings.decimal),
        number=number,
        delay=settings.label_delay,
        counted=any(times.counted for times in reading.times.values()),
        feature_names=columns.feature_names(),
        class_names=reading.classes,
        score=fields["label"] if columns.label_kind == "score" else None,
        variant_fields=variant_fields,
        unmatched=labels.unmatched,
        join_failed=labels.failed,
        revisions=labels.revisions,
        **names,
        **fields,
    )
    table.notes.extend(delay_notes(table, columns, settings))
    said = arrival(table, sheet, columns, settings, labels.stated, labels.targets_are_periods)
    return replace(table, arrival=said)


def _read_input(
    sheet: Sheet, settings: TableSettings, needs: Sequence[Needs], join: JoinSettings
) -> _Input:
    by_id = join.join_by == "id"
    file = None if settings.labels is None else LabelFile(settings, join)
    settings = file.completed(sheet, settings) if file else settings
    columns = _choose(sheet, settings, needs)
    cells = read_cells(sheet, columns)
    lines = label_lines(sheet, cells, columns)
    if lines is not None and (completed := as_messages(sheet, settings, join)) != settings:
        settings, columns = completed, _choose(sheet, completed, needs)
        cells = read_cells(sheet, columns)
    cells = without_markers(cells, columns.label, join)
    rows = RowFilter(sheet, cells)
    if lines is not None:
        rows.set_aside(lines)
    reading = read_fields(cells, columns, settings, rows, list(columns.classes))
    labels = file.read(columns, reading, by_id) if file else None
    if lines is not None:
        labels = read_label_lines(cells, columns, settings, reading, lines, by_id)
    return _Input(settings, columns, reading, labels)


def _choose(sheet: Sheet, settings: TableSettings, needs: Sequence[Needs]) -> Columns:
    try:
        return choose_columns(sheet, settings, needs)
    except InputError as error:
        # A column is most likely missed because the score or the model was not given.
        unused = unused_flag_notes(settings, needs)
        raise InputError(f"{error} ({'; '.join(unused)})" if unused else str(error)) from None


def encode_names(fields: Fields, columns: Columns, rows: RowFilter) -> dict[str, Any]:
    """Turn keys and variants into numbers. Returns the names of those, and of the predictions."""
    names: dict[str, Any] = {"key_names": [DEFAULT_KEY]}
    if "key" in fields:
        names["key_names"], fields["key"] = codes(fields["key"])
        rows.notes += alike_names("keys", names["key_names"])
    else:
        fields["key"] = np.zeros(len(fields["label"]), dtype=np.int64)
    if "variant" in fields:
        names["variant_names"], fields["variant"] = natural_codes(fields["variant"])
        rows.notes += alike_names("variants", names["variant_names"])
    if "id" in fields:
        fields["id"] = whole_if_all(fields["id"])
    if columns.predictions:
        others = fields.pop("other_predictions", np.empty((0, 0))).T
        values = [fields["prediction"], *map(np.ascontiguousarray, others)]
        names["predictions"] = dict(zip(columns.predictions, values, strict=True))
    return names
