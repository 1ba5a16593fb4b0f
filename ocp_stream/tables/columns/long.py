"""Long tables, with a row for each quantile or class, as a row for each forecast or label.

The forecast hubs and scoringutils write them so.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, holds_no_value
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.finder import Finder, split_names
from ocp_stream.tables.columns.roles import wanted_names
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Cells, Sheet, check_width, listed, quoted
from ocp_stream.tables.table import Flags, Ints

# The names that each column of a long table goes by, the likeliest first.
_TYPES = ("output_type", "type")
_LEVELS = ("output_type_id", "quantile_level", "quantile", "quantiles")
_CLASSES = ("output_type_id", "predicted_label", "predicted_class", "class", "category")
_VALUES = ("value", "predicted", "prediction", "probability", "prob")
_POINTS = ("median", "q0.5", "point", "mean")
#: The columns of classes are named as the reader expects them by default.
_CLASS = "probabilities."


def widened(sheet: Sheet, settings: TableSettings, kind: LabelKind | None) -> Sheet:
    """Quantiles become columns such as `q0.05`, with the median as the prediction.

    For labels of the `kind` class, the classes become columns instead. None takes what there is.
    """
    asked = split_names(settings.prediction)
    taken = {*map(folded, wanted_names(settings))}
    if not _first(sheet, _LEVELS + _CLASSES):
        return sheet
    value = _first(sheet, (*asked[:1], *_VALUES))
    types = _first(sheet, _TYPES)
    for of_classes in {"class": [True], None: [False, True]}.get(kind, [False]):
        level = _first(sheet, _CLASSES if of_classes else _LEVELS)
        if (
            not value
            or not level
            or folded(level) in taken
            or (of_classes and settings.probabilities)
        ):
            continue
        if value in (level, types):
            continue
        parts = sheet.read([level, types] if types else [level]).frame
        given = parts[level], parts[types] if types else None
        outputs = _class_outputs(*given) if of_classes else _quantile_outputs(*given)
        if outputs.count() and (wide := _pivot(sheet, outputs, level, types, value, settings)):
            return wide
        if kind == "number" and types and (_tidy(parts[types]) == "pmf").all():
            raise InputError(
                f"{sheet.name} holds probabilities of classes; give --score lac or aps"
            )
    return sheet


def _pivot(
    sheet: Sheet, outputs: pl.Series, level: str, types: str | None, value: str, s: TableSettings
) -> Sheet | None:
    """None if the table only looks long."""
    names = sorted(outputs.drop_nulls().unique())
    check_width(sheet.name, len(sheet.columns) + len(names))
    cells, used = sheet.read(sheet.columns), np.flatnonzero(flags(outputs.is_not_null()))
    frame, outputs = cells.frame[used], outputs.gather(used)
    # A column called type may be the user's own, unless it names the kinds of output.
    is_typed = types is not None and _tidy(frame[types]).is_in(["quantile", "pmf"]).any()
    task = frame.drop(level, value, *([types] if types and is_typed else []))
    label = Finder(sheet).find(s.label or "label")
    ticks = _ticks(task[label]) if label and label in task and names[0].startswith(_CLASS) else None
    named = {*map(folded, wanted_names(s))}
    shared = [c for c in task if folded(c.name) in named or _may_name_forecasts(c, outputs)]
    forecast = _forecasts([c for c in shared if ticks is None or c.name != label], outputs)
    if ticks is not None and np.bincount(forecast, ticks).max() > 1:
        # They are the classes 0 and 1, and no marks on the row of the true class.
        ticks, forecast = None, _forecasts(shared, outputs)
    first = np.unique(forecast)
    # A table that merely has such a column has about one row for each forecast.
    is_long = is_typed or len(used) >= 1.5 * len(first)
    if not is_long or not shared or {*names} & {*task.columns}:
        return None
    long = pl.DataFrame({"forecast": forecast, "output": outputs, "value": frame[value]})
    wide = long.pivot("output", index="forecast", values="value").sort("forecast")
    result = task[first].hstack(wide.select(names))
    if ticks is not None and label:
        true = dict(
            zip(forecast[ticks], outputs.filter(ticks).str.strip_prefix(_CLASS), strict=True)
        )
        result = result.with_columns(pl.Series(label, map(true.get, first), pl.String))
    note = f"read a row for each forecast, with the columns {listed(names, 5)}"
    if points := [name for name in _POINTS if name in names]:
        name = value if folded(value) in map(folded, split_names(s.prediction)) else "prediction"
        if name not in result:
            result = result.with_columns(pl.coalesce(points).alias(name))
            note += f"; {quoted(name)} is {quoted(points[0])}"
    if others := len(cells.lines) - len(used):
        note += f"; left out {others:,} rows that hold no such output"
    return _of_rows(sheet, cells, result, used[first], note)


def _may_name_forecasts(column: pl.Series, outputs: pl.Series) -> bool:
    """Not if it has a value for each row, as R's row names do, or one for each level."""
    values, levels = column.n_unique(), outputs.n_unique()
    if levels < 2 or values < 2:
        return True
    return values < len(column) and len(np.unique(equal_rows(column, outputs))) > levels


def _forecasts(columns: list[pl.Series], outputs: pl.Series) -> Ints:
    """For each row, the first of its forecast. One that stands twice stays two, as a repeat."""
    task = equal_rows(*columns) if columns else np.zeros(len(outputs), np.int64)
    pairs = pl.DataFrame({"task": task, "output": outputs})
    return equal_rows(task, pairs.select(pl.int_range(pl.len()).over("task", "output"))[:, 0])


def one_label_each(sheet: Sheet, label: str | None, kind: LabelKind) -> Sheet:
    """A hub's oracle output has a row for each class, and marks that of the true class with 1."""
    finder = Finder(sheet)
    level, types = finder.find("output_type_id"), finder.find("output_type")
    value = finder.find(label or "label")
    if not value or not level or value == level:
        return sheet
    cells = sheet.read(sheet.columns)
    frame = cells.frame
    if kind != "class":
        if not types or (kept := ~flags(_tidy(frame[types]).is_in(["pmf", "cdf"]))).all():
            return sheet
        note = f"left out {np.count_nonzero(~kept):,} rows of classes"
        return _of_rows(sheet, cells, frame.filter(kept), np.flatnonzero(kept), note)
    outputs = _class_outputs(frame[level], frame[types] if types else None)
    rows = np.flatnonzero(flags(outputs.is_not_null()))
    ticks = _ticks(frame[value].gather(rows))
    if ticks is None:
        return sheet
    rows = rows[ticks]
    result = frame[rows].with_columns(pl.col(level).alias(value)).drop(level)
    note = f"took for each label the {quoted(level)} of the row whose {quoted(value)} is 1"
    return _of_rows(sheet, cells, result, rows, note)


def _of_rows(sheet: Sheet, cells: Cells, frame: pl.DataFrame, rows: Ints, note: str) -> Sheet:
    """A sheet of `frame`, whose rows begin at these `rows` of the old one."""
    broken = [
        f"left out {len(lines):,} rows: {why}" for why, lines in cells.broken.items() if lines
    ]

    def read(columns: list[str]) -> Cells:
        return Cells(frame.select(columns), cells.lines[rows], {}, cells.notes + broken)

    in_input = rows if sheet.input_rows is None else sheet.input_rows[rows]
    return replace(
        sheet, columns=frame.columns, read=read, notes=[*sheet.notes, note], input_rows=in_input
    )


def _quantile_outputs(level: pl.Series, kind: pl.Series | None = None) -> pl.Series:
    """The column that each row's value belongs in, if any."""
    text = _tidy(level).str.replace(",", ".")
    number = text.str.strip_suffix("%").str.strip_chars().cast(pl.Float64, strict=False)
    # Percentiles, unless they are the numbers of bins: 1, 2, 3.
    whole = (number >= 1).sum() > len(number) / 2 and (number == 50).any() and (number != 49).all()
    in_percent = whole or text.str.ends_with("%").any()
    number = (number.fill_nan(None) / (100 if in_percent else 1)).round(9)
    names = ("q" + number.cast(pl.String)).set(~number.is_between(0, 1).fill_null(False), None)
    kind = None if kind is None else _tidy(kind)
    if kind is None or not kind.is_in(["quantile", "pmf", "cdf", "sample", *_POINTS]).any():
        # Among the quantiles, scoringutils gives a point forecast no level.
        names = names.set(pl.Series(holds_no_value(text)), "point") if names.count() else names
        return names if names.count() >= 0.8 * len(names) else names.clear(len(names))
    outputs = pl.when(kind == "quantile").then(names).when(kind.is_in(_POINTS)).then(kind)
    return pl.select(outputs).to_series()


def _class_outputs(level: pl.Series, kind: pl.Series | None = None) -> pl.Series:
    names = _CLASS + as_words(level).str.strip_chars().replace("", None)
    if kind is None or folded(kind.name) != folded(_TYPES[0]):
        return names
    return names.set((_tidy(kind) != "pmf").fill_null(True), None)


def _ticks(cells: pl.Series) -> Flags | None:
    """The rows that are marked, if the column holds nothing but 0 and 1."""
    text = _tidy(cells).str.replace(r"[.,]0+$", "").replace({"true": "1", "false": "0"})
    return flags(text == "1") if {*text.unique()} - {None, "", "na"} == {"0", "1"} else None


def _tidy(cells: pl.Series) -> pl.Series:
    return as_words(cells).str.strip_chars().str.to_lowercase()


def _first(sheet: Sheet, names: tuple[str, ...]) -> str | None:
    columns = {folded(column): column for column in reversed(sheet.columns)}
    return next((columns[folded(name)] for name in names if folded(name) in columns), None)
