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
from ocp_stream.tables.columns.long import widened
from ocp_stream.tables.columns.originals import original_rows
from ocp_stream.tables.columns.roles import Columns, choose_columns, unused_columns, wanted_names
from ocp_stream.tables.columns.selection import selected
from ocp_stream.tables.labels import identity
from ocp_stream.tables.labels.arrival import arrival, delay_notes
from ocp_stream.tables.labels.blanks import NO_TIME_FOR_DEFAULTS, fill_blanks, without_markers
from ocp_stream.tables.labels.due import Ends, label_times, latest
from ocp_stream.tables.labels.file import LabelFile
from ocp_stream.tables.labels.lines import as_messages, label_lines, read_label_lines
from ocp_stream.tables.labels.matching import (
    Labels,
    Matched,
    aligned,
    conflict_notes,
    label_values,
    match,
    revisions,
    take_labels,
    unmatched,
)
from ocp_stream.tables.labels.repeats import drop_repeats, judge_repeated_labels, note_hidden_series
from ocp_stream.tables.schedule import rows_later
from ocp_stream.tables.settings import TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Floats, Ints, Table, Unmatched, streams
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
    by_id, revised = join.join_by == "id", join.revisable
    settings, columns, reading, apart = _read_input(sheet, settings, needs, join)
    fields, rows = reading.fields, reading.rows
    if join.label_window and not columns.time:
        raise InputError(
            "--label-window counts in event time, so it needs --time COLUMN; in a table without "
            "times, --default-label alone fills the blank labels"
        )
    if revised and not columns.time:
        raise InputError("--label-revisions counts in event time, so it needs --time COLUMN")
    number = identity.in_time_order(fields, rows)
    if not len(number):
        rows.refuse()
    variant_fields = columns.variant
    if columns.target_time:
        variant_fields = identity.add_targets(reading, number, columns, by_id)
    labels = apart or _own_labels(reading, number, by_id, revised)
    drop_repeats(reading, number, settings, by_id, revised and not apart)
    number = number[rows.kept[number]]
    if "time" in fields and "id" not in fields:
        note_hidden_series(reading, number, settings)
    for name in fields:
        # One at a time, so that a large table is not held twice.
        fields |= taken({name: fields[name]}, number)
    if "variant" in fields and "id" in fields:
        fields["first"] = equal_rows(*_names(fields, by_id).values())
    ends = Ends(*(_period_ends(reading, role, number) for role in ("time", "target_time")))
    facts: dict[str, Any] = {"variant_fields": variant_fields}
    matched = None
    if labels:
        labels, matched, facts["unmatched"] = _join(reading, labels, ends, settings, revised)
        own_periods = ends.outcome if columns.target_time else ends.time
        if own_periods is None and labels.ends is not None:
            ends = ends._replace(outcome=np.append(labels.ends, np.nan)[matched.label])
    fill_blanks(fields, columns.label_kind, reading.classes, join)
    facts |= encode_names(fields, columns, rows)
    if "time" in fields:
        stated = _stated_times(fields, number, settings, rows, labels)
        fields["label_time"] = label_times(fields, ends, columns, settings, rows)
    else:
        stated = _place_labels(fields, number, settings, labels, matched)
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
    periods = bool(columns.target_time) and ends.outcome is not None
    return replace(table, arrival=arrival(table, sheet, columns, settings, stated, periods))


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


def _names(fields: Fields, by_id: bool) -> Fields:
    """What a label is addressed by."""
    return {role: fields[role] for role in ("key", "id")[by_id:] if role in fields}


def _own_labels(reading: Reading, number: Ints, by_id: bool, revised: bool) -> Labels | None:
    """The labels in the predictions' own rows, if rows share ids. Repeats can only revise them."""
    fields = reading.fields
    again, _ = identity.repeats(fields, number, by_id)
    if "id" not in fields or not (len(again) or "variant" in fields):
        return None
    number = number[fields["labelled"][number]]
    if not revised:
        group = equal_rows(*taken(_names(fields, by_id), number).values())
        number = number[np.isin(group, group[~np.isin(number, again)])]
    wanted = ("key", "id", "label", "label_class", "label_time", "time")
    own = taken({name: fields[name] for name in wanted if name in fields}, number)
    on, time = _names(own, by_id), own.get("label_time")
    return Labels(reading.rows, number, label_values(own), on, time, own.get("time"))


def _period_ends(reading: Reading, role: str, number: Ints) -> Floats | None:
    ends = reading.times[role].ends if role in reading.times else None
    return None if ends is None else ends[number]


def _join(
    reading: Reading, labels: Labels, ends: Ends, settings: TableSettings, revised: bool
) -> tuple[Labels, Matched, Unmatched | None]:
    """Give each prediction its label. The labels come back in the order that was matched."""
    fields, rows = reading.fields, reading.rows
    names, labels = aligned(fields, ends.outcome if settings.target_time else ends.time, labels)
    matched, left_over = match(names, labels), None
    if settings.labels is not None:
        ordered = judge_repeated_labels(labels, settings, revised, rows.sheet, matched.strays)
        labels, matched = ordered, matched if ordered is labels else match(names, ordered)
        rows.notes += [f"{labels.rows.sheet.name}: {remark}" for remark in labels.rows.remarks()]
    take_labels(fields, labels, matched)
    stand_apart = labels.rows is not rows
    if stand_apart:
        counted = any(times.counted for times in reading.times.values())
        left_over, notes = unmatched(names, labels, matched, rows.sheet.name, counted)
        rows.notes += notes
    if not revised:
        rows.notes += conflict_notes(labels, matched, not stand_apart and "variant" in fields)
    return labels, matched, left_over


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


def _stated_times(
    fields: Fields, number: Ints, settings: TableSettings, rows: RowFilter, labels: Labels | None
) -> str | None:
    """Check the labels' stated times. Returns what labels that stand apart said of them."""
    if "label_time" not in fields:
        return None
    # A label from a second table can't be used if its prediction's row doesn't say when.
    untimed = fields["labelled"] & np.isnan(fields["label_time"])
    rows.note(number[untimed], "labels without a time", "they were left out")
    fields["labelled"] = fields["labelled"] & ~untimed
    fields["label"] = np.where(untimed, np.nan, fields["label"])
    early = number[fields["labelled"] & (fields["label_time"] < fields["time"])]
    rows.note(early, "labels timed before their prediction", "each was taken to follow it at once")
    says_more = settings.label_time or (fields["label_time"] > fields["time"]).any()
    return labels.source if labels and labels.time is not None and says_more else None


def _place_labels(
    fields: Fields,
    number: Ints,
    settings: TableSettings,
    labels: Labels | None,
    matched: Matched | None,
) -> str | None:
    """Without times, add the row after which each label arrives, and say so if the file does."""
    in_lines = labels and labels.source and settings.labels is None
    if labels and matched and in_lines and settings.delay is None:
        if np.any(fields.get("defaulted")):
            raise InputError(NO_TIME_FOR_DEFAULTS)
        fields["label_place"] = np.maximum(labels.number[matched.label], number)
        return labels.source
    if "variant" in fields:
        stream = streams(fields["key"], fields["variant"])
        after = number[rows_later(stream, settings.label_delay.rows)]
        fields["label_place"] = latest(after, fields["first"]) if "first" in fields else after
    return None
