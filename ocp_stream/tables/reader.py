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
    equal_rows,
    natural_codes,
    whole_if_all,
)
from ocp_stream.tables.columns.fields import Fields, Reading, read_cells, read_fields, taken
from ocp_stream.tables.columns.hubs import widened
from ocp_stream.tables.columns.originals import original_rows
from ocp_stream.tables.columns.roles import Columns, choose_columns, unused_columns, wanted_names
from ocp_stream.tables.columns.selection import selected
from ocp_stream.tables.labels import identity
from ocp_stream.tables.labels.arrival import arrival, delay_notes
from ocp_stream.tables.labels.due import label_times, latest
from ocp_stream.tables.labels.file import LabelFile
from ocp_stream.tables.labels.lines import as_messages, label_lines, read_label_lines
from ocp_stream.tables.labels.matching import (
    Labels,
    Matched,
    conflict_notes,
    label_values,
    match,
    revisions,
    take_labels,
    unmatched,
)
from ocp_stream.tables.schedule import rows_later
from ocp_stream.tables.settings import TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Ints, Table, streams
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
    return read_sheet(open_table(source, settings), settings, *needs, join=join)


def open_table(source: Any, settings: TableSettings) -> Sheet:
    """The rows that `--where` asks for, with one row for each forecast."""
    where = conditions(settings.where, "--where")
    sheet = open_sheet(source, settings, [*wanted_names(settings), *where])
    return widened(selected(sheet, where, "--where"), settings)


def read_sheet(
    sheet: Sheet, settings: TableSettings, *needs: Needs, join: JoinSettings | None = None
) -> Table:
    join = join or JoinSettings()
    by_id, revised = join.join_by == "id", join.label_revisions is not None
    settings, columns, reading, apart = _read_input(sheet, settings, needs, join)
    fields, rows = reading.fields, reading.rows
    if revised and not columns.time:
        raise InputError("--label-revisions counts in event time, so it needs --time COLUMN")
    number = identity.in_time_order(fields, rows)
    if not len(number):
        rows.refuse()
    variant_fields = columns.variant
    if columns.target_time:
        variant_fields = identity.add_targets(reading, number, columns, by_id)
    labels = apart
    again = identity.repeats(fields, number, by_id)
    if not apart and "id" in fields and (len(again) or "variant" in fields):
        labels = _own_labels(reading, number, again, by_id, revised)
    _drop_repeats(reading, again, revised and not apart)
    number = number[rows.kept[number]]
    for name in fields:
        # One at a time, so that a large table is not held twice.
        fields |= taken({name: fields[name]}, number)
    if "variant" in fields and "id" in fields:
        fields["first"] = equal_rows(*_names(fields, by_id).values())
    matched = match(fields, len(number), labels) if labels else None
    facts: dict[str, Any] = {"variant_fields": variant_fields}
    if labels and matched:
        take_labels(fields, labels, matched)
        if apart:
            facts["unmatched"], note = unmatched(labels, matched, sheet.name)
            rows.notes.append(note)
        if not revised:
            rows.notes += conflict_notes(labels, matched, not apart and "variant" in fields)
    facts |= encode_names(fields, columns, rows)
    stated = _time_labels(fields, number, settings, rows, labels, matched)
    if labels and matched and revised and len(matched.later):
        facts["revisions"] = revisions(labels, matched, fields["label_time"])
    fields.pop("target_time", None)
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
        **facts,
        **fields,
    )
    table.notes.extend(delay_notes(table, columns, settings))
    return replace(table, arrival=arrival(table, sheet, columns, settings, stated))


def _read_input(
    sheet: Sheet, settings: TableSettings, needs: Sequence[Needs], join: JoinSettings
) -> _Input:
    by_id = join.join_by == "id"
    file = None if settings.labels is None else LabelFile(settings)
    settings = file.completed(sheet, settings) if file else settings
    columns = _choose(sheet, settings, needs)
    cells = read_cells(sheet, columns)
    lines = label_lines(sheet, cells, columns)
    if lines is not None and (completed := as_messages(sheet, settings, join)) != settings:
        settings, columns = completed, _choose(sheet, completed, needs)
        cells = read_cells(sheet, columns)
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


def _names(fields: Fields, by_id: bool) -> Fields:
    """What a label is addressed by."""
    return {role: fields[role] for role in ("key", "id")[by_id:] if role in fields}


def _own_labels(reading: Reading, number: Ints, again: Ints, by_id: bool, revised: bool) -> Labels:
    """The labels in the predictions' own rows. Those of repeated rows can only be revisions."""
    fields = reading.fields
    number = number[fields["labelled"][number]]
    if not revised:
        group = equal_rows(*taken(_names(fields, by_id), number).values())
        number = number[np.isin(group, group[~np.isin(number, again)])]
    wanted = ("key", "id", "label", "label_class", "label_time", "time")
    own = taken({name: fields[name] for name in wanted if name in fields}, number)
    on, time = _names(own, by_id), own.get("label_time")
    return Labels(reading.rows, number, label_values(own), on, time, own.get("time"))


def _drop_repeats(reading: Reading, again: Ints, are_revisions: bool) -> None:
    rows, total = reading.rows, int(reading.rows.kept.sum())
    if are_revisions:
        rows.set_aside(again[reading.fields["labelled"][again]])
    rows.skip("repeated_id", again)
    if "repeated_id" in rows.skipped and 3 * len(again) >= total > 20:
        rows.notes.append(
            "many rows repeat an id; if they are of other series, horizons or models, "
            "name that column with --key or --variant"
        )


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


def _time_labels(
    fields: Fields,
    number: Ints,
    settings: TableSettings,
    rows: RowFilter,
    labels: Labels | None,
    matched: Matched | None,
) -> str | None:
    """Add when each label arrives. Returns what labels that stand apart said of that."""
    stream = streams(fields["key"], fields.get("variant"))
    if "time" in fields:
        stated = labels.source if labels and labels.time is not None else None
        if "label_time" in fields:
            _drop_untimed(fields, number, rows)
            early = number[fields["labelled"] & (fields["label_time"] < fields["time"])]
            outcome = "each was taken to follow it at once"
            rows.note(early, "labels timed before their prediction", outcome)
            if not settings.label_time and not (fields["label_time"] > fields["time"]).any():
                stated = None
        fields["label_time"] = label_times(fields, stream, settings)
        return stated
    in_lines = labels and labels.source and settings.labels is None
    if labels and matched and in_lines and settings.delay is None:
        fields["label_place"] = np.maximum(labels.number[matched.label], number)
        return labels.source
    if "variant" in fields:
        after = number[rows_later(stream, settings.label_delay.rows)]
        fields["label_place"] = latest(after, fields["first"]) if "first" in fields else after
    return None


def _drop_untimed(fields: Fields, number: Ints, rows: RowFilter) -> None:
    """A label from a second table can't be used if its prediction's row doesn't say when."""
    untimed = fields["labelled"] & np.isnan(fields["label_time"])
    rows.note(number[untimed], "labels without a time", "they were left out")
    fields["labelled"] = fields["labelled"] & ~untimed
    fields["label"] = np.where(untimed, np.nan, fields["label"])
