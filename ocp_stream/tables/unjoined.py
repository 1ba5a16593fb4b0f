"""Predictions alone, or labels alone, for an engine that joins them to those of other calls.

The columns are found and read as for a backtest. Without an id column, a row's id is the time that
it is about, so that a label finds it as it would in a backtest with `--labels`.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine.messages import DEFAULT_KEY, Label
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import joined, whole_if_all
from ocp_stream.tables.columns.fields import read_cells, read_fields, taken
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.columns.originals import original_rows
from ocp_stream.tables.columns.roles import choose_columns, unused_columns
from ocp_stream.tables.labels import identity
from ocp_stream.tables.labels.conflicts import judge_repeated_labels
from ocp_stream.tables.labels.file import LabelFile
from ocp_stream.tables.labels.horizons import target_ids
from ocp_stream.tables.labels.repeats import drop_repeats
from ocp_stream.tables.reader import encode_names
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Ints, Table
from ocp_stream.tables.unused import unused_flag_notes

NO_ID = (
    "a label finds its prediction by an id or a time; name that column with --id, --time or "
    "--target-time"
)


def read_predictions(
    sheet: Sheet,
    settings: TableSettings,
    needs: Needs,
    variants: Collection[str],
    *,
    by_id: bool = False,
    needs_id: bool = True,
) -> Table:
    """The usable rows in the sheet's order, none labelled. The engine has these `variants`."""
    if needs_id and not (settings.id or settings.time):
        if not Finder(sheet).find("id"):
            raise InputError(NO_ID)
        settings = replace(settings, id="id")
    # As when a second table holds the labels, no column of theirs is looked for.
    columns = choose_columns(sheet, replace(settings, labels="", label_time=None), [needs])
    cells = read_cells(sheet, columns)
    rows = RowFilter(sheet, cells)
    reading = read_fields(cells, columns, settings, rows, list(columns.classes))
    fields, variant_fields = reading.fields, columns.variant
    if not rows.kept.any():
        rows.refuse()
    if columns.target_time:
        number = np.flatnonzero(rows.kept)
        variant_fields = identity.add_targets(reading, number, columns, by_id, variants)
    elif columns.time and not columns.id:
        counted = reading.times["time"].counted
        fields["id"] = _time_ids(fields["time"], counted, fields.get("key") if by_id else None)
    if needs_id:
        again, first = identity.repeats(fields, np.flatnonzero(rows.kept), by_id)
        drop_repeats(reading, int(rows.kept.sum()), again, first, settings, revised=False)
    number = np.flatnonzero(rows.kept)
    fields.pop("target_time", None)
    fields = taken(fields, number)
    names = encode_names(fields, columns, rows)
    if len(names.get("predictions", ())) > 1:
        raise InputError("--prediction names several columns, which only a backtest compares")
    notes = unused_columns(sheet, columns)
    return Table(
        name=sheet.name,
        place=sheet.place,
        input_rows=sheet.input_rows,
        rows_read=len(rows.lines),
        skipped=rows.skipped,
        notes=unused_flag_notes(settings, [needs]) + rows.notes + notes,
        source=partial(original_rows, sheet, columns, settings.decimal),
        number=number,
        feature_names=columns.feature_names(),
        class_names=reading.classes,
        variant_fields=variant_fields,
        **names,
        **fields,
    )


class LabelRows(NamedTuple):
    """The rows of a table that hold a label. `number` says which of the `rows` each is."""

    rows: RowFilter
    number: Ints
    key: pl.Series | None
    id: pl.Series
    time: Floats | None
    value: pl.Series

    def messages(self, order: Ints, size: int = 16_384) -> Iterator[list[Label]]:
        """Those at these places, a batch at a time."""
        for start in range(0, len(order), size):
            some = order[start : start + size]
            keys = repeat(DEFAULT_KEY) if self.key is None else self.key.gather(some).to_list()
            times = repeat(None) if self.time is None else self.time[some].tolist()
            ids, values = self.id.gather(some).to_list(), self.value.gather(some).to_list()
            yield list(map(Label, keys, ids, times, values))


def read_labels(
    source: Any,
    settings: TableSettings,
    kind: LabelKind,
    classes: Collection[str],
    join: JoinSettings,
) -> LabelRows:
    """The `classes` show if a word such as `none` is a label."""
    settings = replace(settings, labels=source)
    file, by_id = LabelFile(settings, join), join.join_by == "id"
    if not (settings.id or settings.time or file.has("id")):
        raise InputError(NO_ID)
    labels, counted = file.read_alone(kind, classes, by_id)
    labels = judge_repeated_labels(labels, settings, join.revisable)
    key, about = labels.on.get("key"), labels.on.get("time")
    ids = labels.on["id"] if about is None else _time_ids(about, counted, key if by_id else None)
    time = about if labels.time is None else labels.time
    return LabelRows(labels.rows, labels.number, key, whole_if_all(ids), time, labels.value)


def _time_ids(time: Floats, counted: bool, key: pl.Series | None) -> pl.Series:
    """Times as ids. Give `key` to include it, where ids must be unique over all keys."""
    ids = target_ids(np.nan_to_num(time), counted)
    return ids if key is None else joined([key, ids])
