"""Long tables, with a row for each quantile or class, as a row for each forecast.

The forecast hubs and scoringutils write them so.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, holds_no_value, read_both_ways
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.finder import Finder, split_names
from ocp_stream.tables.columns.roles import wanted_names
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Sheet, check_width, listed, quoted, reshaped
from ocp_stream.tables.table import Flags, Ints

# The names that each column of a long table goes by, the likeliest first.
_TYPES = ("output_type", "type")
_LEVELS = ("output_type_id", "quantile_level", "quantile", "quantiles")
_CLASSES = ("output_type_id", "predicted_label", "predicted_class", "class", "category")
_VALUES = ("value", "predicted", "prediction", "probability", "prob")
_POINTS = ("median", "q0.5", "point", "mean")
_KINDS = ("quantile", "pmf", "cdf", "sample", *_POINTS)
#: The columns of classes are named as the reader expects them by default.
_CLASS = "probabilities."


class _Layout(NamedTuple):
    """The columns of a long table."""

    of_classes: bool
    level: str
    """Holds the quantile's level, or the class."""
    value: str
    types: str | None
    """Says which kind of output each row is, in the files of hubs."""


def widened(sheet: Sheet, settings: TableSettings, kind: LabelKind | None) -> Sheet:
    """Quantiles become columns such as `q0.05`, with the median as the prediction.

    For labels of the `kind` class, the classes become columns instead. None takes what there is.
    """
    for of_classes in [False, True] if kind is None else [kind == "class"]:
        if not (layout := _layout(sheet, settings, of_classes)):
            continue
        parts = sheet.read([layout.level, *filter(None, [layout.types])]).frame
        types = tidy(parts[layout.types]) if layout.types else None
        outputs = (class_outputs if of_classes else _quantile_outputs)(parts[layout.level], types)
        if outputs.count() and (wide := _pivot(sheet, layout, outputs, settings)):
            return wide
        if kind == "number" and types is not None and (types == "pmf").all():
            raise InputError(f"{sheet.name} holds probabilities of classes; give --score lac")
    return sheet


def _layout(sheet: Sheet, settings: TableSettings, of_classes: bool) -> _Layout | None:
    level = _first(sheet, _CLASSES if of_classes else _LEVELS)
    value = _first(sheet, (*split_names(settings.prediction)[:1], *_VALUES))
    if not level or not value or folded(level) in map(folded, wanted_names(settings)):
        return None
    if of_classes and (settings.probabilities or Finder(sheet).matching("probabilities*")):
        return None
    types = _first(sheet, _TYPES)
    # A column called type may be the user's own.
    if types and not tidy(sheet.read([types]).frame[:, 0]).is_in(_KINDS).any():
        types = None
    return None if value in (level, types) else _Layout(of_classes, level, value, types)


def _pivot(
    sheet: Sheet, layout: _Layout, outputs: pl.Series, settings: TableSettings
) -> Sheet | None:
    """`outputs` has the new column of each row. None if the table only looks long."""
    names = sorted(outputs.drop_nulls().unique())
    cells, used = sheet.read(sheet.columns), np.flatnonzero(flags(outputs.is_not_null()))
    frame, outputs = cells.frame[used], outputs.gather(used)
    task = frame.drop(layout.level, layout.value, *filter(None, [layout.types]))
    if not task.width or {*names} & {*task.columns}:
        return None
    if layout.of_classes:
        task = _with_marked_class(
            task, outputs, settings, Finder(sheet).find(settings.label or "label")
        )
    forecast = _forecasts(task, outputs, settings)
    first = np.unique(forecast)
    if not layout.types and not _is_long(frame[layout.value], forecast, outputs, layout):
        return None
    check_width(sheet.name, task.width + len(names))
    long = pl.DataFrame({"forecast": forecast, "output": outputs, "value": frame[layout.value]})
    wide = long.pivot("output", index="forecast", values="value").sort("forecast")
    result = task[first].hstack(wide.select(names))
    note = f"read a row for each forecast, with the columns {listed(names, 5)}"
    asked = folded(layout.value) in map(folded, split_names(settings.prediction))
    name, points = layout.value if asked else "prediction", [n for n in _POINTS if n in names]
    if points and name not in result:
        result = result.with_columns(pl.coalesce(points).alias(name))
        note += f"; {quoted(name)} is {quoted(points[0])}"
    if others := len(cells.lines) - len(used):
        note += f"; left out {others:,} rows that hold no such output"
    return reshaped(sheet, cells, result, used[first], note)


def _is_long(values: pl.Series, forecast: Ints, outputs: pl.Series, layout: _Layout) -> bool:
    """In most forecasts, probabilities add up to 1, and quantiles rise with their level."""
    read = read_both_ways(values)
    numbers = np.where(np.isnan(read.point), read.comma, read.point) / (100 if read.percent else 1)
    rows = pl.DataFrame(
        {"forecast": forecast, "output": outputs, "value": numbers}, nan_to_null=True
    )
    value = pl.col("value")
    rising = (value.sort_by("output").diff() >= 0).mean() >= 0.8
    fits = (pl.len() > 1) & ((value.sum() - 1).abs() <= 0.05 if layout.of_classes else rising)
    # A point forecast need not lie in order with the quantiles.
    each = rows.filter(pl.col("output") != "point").group_by("forecast").agg(fits=fits)["fits"]
    return bool(each.sum() >= 0.8 * len(each))


def _with_marked_class(
    task: pl.DataFrame, outputs: pl.Series, settings: TableSettings, label: str | None
) -> pl.DataFrame:
    """A label column that marks the row of the true class with 1 becomes that class."""
    if not label or label not in task or (marked := marks(task[label])) is None:
        return task
    forecast = _forecasts(task.drop(label), outputs, settings)
    # With two marks in a forecast, 0 and 1 are the classes themselves.
    if np.bincount(forecast, marked).max() > 1:
        return task
    true = dict(zip(forecast[marked], outputs.filter(marked).str.strip_prefix(_CLASS), strict=True))
    return task.with_columns(pl.Series(label, map(true.get, forecast), pl.String))


def _may_name_forecasts(column: pl.Series, outputs: pl.Series) -> bool:
    """Whether a column can tell forecasts apart.

    It can't if it differs in every row, as R's row names do, or if it only follows the level.
    """
    values, levels = column.n_unique(), outputs.n_unique()
    if levels < 2 or values < 2:
        return True
    return values < len(column) and len(np.unique(equal_rows(column, outputs))) > levels


def _forecasts(others: pl.DataFrame, outputs: pl.Series, settings: TableSettings) -> Ints:
    """For each row, the first row of its forecast. A forecast given twice counts as two."""
    named = {*map(folded, wanted_names(settings))}
    columns = [c for c in others if folded(c.name) in named or _may_name_forecasts(c, outputs)]
    task = equal_rows(*columns) if columns else np.zeros(len(outputs), np.int64)
    pairs = pl.DataFrame({"task": task, "output": outputs})
    return equal_rows(task, pairs.select(pl.int_range(pl.len()).over("task", "output"))[:, 0])


def _quantile_outputs(level: pl.Series, kind: pl.Series | None) -> pl.Series:
    """The column that each row's value belongs in, if any."""
    text = tidy(level).str.replace(",", ".")
    number = text.str.strip_suffix("%").str.strip_chars().cast(pl.Float64, strict=False)
    # Percentiles, unless they are the numbers of bins: 1, 2, 3.
    whole = (number >= 1).sum() > len(number) / 2 and (number == 50).any() and (number != 49).all()
    in_percent = whole or text.str.ends_with("%").any()
    number = (number.fill_nan(None) / (100 if in_percent else 1)).round(9)
    names = ("q" + number.cast(pl.String)).set(~number.is_between(0, 1).fill_null(False), None)
    if kind is None:
        # Among the quantiles, scoringutils gives a point forecast no level.
        names = names.set(pl.Series(holds_no_value(text)), "point") if names.count() else names
        return names if names.count() >= 0.8 * len(names) else names.clear(len(names))
    outputs = pl.when(kind == "quantile").then(names).when(kind.is_in(_POINTS)).then(kind)
    return pl.select(outputs).to_series()


def class_outputs(level: pl.Series, kind: pl.Series | None) -> pl.Series:
    names = _CLASS + as_words(level).str.strip_chars().replace("", None)
    return names if kind is None else names.set((kind != "pmf").fill_null(True), None)


def marks(cells: pl.Series) -> Flags | None:
    """The rows that are marked, if the column holds nothing but 0 and 1."""
    text = tidy(cells).str.replace(r"[.,]0+$", "").replace({"true": "1", "false": "0"})
    return flags(text == "1") if {*text.unique()} - {None, "", "na"} == {"0", "1"} else None


def tidy(cells: pl.Series) -> pl.Series:
    return as_words(cells).str.strip_chars().str.to_lowercase()


def _first(sheet: Sheet, names: tuple[str, ...]) -> str | None:
    columns = {folded(column): column for column in reversed(sheet.columns)}
    return next((columns[folded(name)] for name in names if folded(name) in columns), None)
