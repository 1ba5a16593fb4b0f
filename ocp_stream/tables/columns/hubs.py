"""The long form of the forecast hubs, a row for each quantile, as a row for each forecast."""

from dataclasses import replace

import numpy as np
import polars as pl

from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.finder import split_names
from ocp_stream.tables.columns.roles import wanted_names
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Cells, Sheet, check_width, listed

# The kind of output and its level: in the hubverse's names, and in those of the earlier hubs.
_LAYOUTS = (("output_type", "output_type_id"), ("type", "quantile"))
_POINTS = ("median", "q0.5", "point", "mean")


def widened(sheet: Sheet, settings: TableSettings) -> Sheet:
    """Quantiles become columns such as `q0.05`, and the median is the prediction."""
    layout = next((pair for pair in _LAYOUTS if {*pair, "value"} <= {*sheet.columns}), None)
    if layout is None or {*layout} & {*wanted_names(settings)}:
        return sheet
    cells = sheet.read(sheet.columns)
    outputs = _outputs(*(cells.frame[name] for name in layout))
    names = sorted(outputs.drop_nulls().unique())
    asks_value = "value" in map(folded, split_names(settings.prediction))
    task = cells.frame.drop(*layout, "value")
    if len(names) < 1 + asks_value or not task.width or {*names} & {*task.columns}:
        return sheet
    check_width(sheet.name, task.width + len(names))
    used = np.flatnonzero(outputs.is_not_null().to_numpy())
    task, outputs, values = task[used], outputs.gather(used), cells.frame["value"].gather(used)
    # A forecast that stands twice stays two rows, to be counted as a repeat.
    long = pl.DataFrame({"task": equal_rows(*task), "output": outputs, "value": values})
    turn = long.select(pl.int_range(pl.len()).over("task", "output")).to_series()
    long = long.with_columns(task=equal_rows(long["task"], turn))
    wide = long.pivot("output", index="task", values="value", maintain_order=True)
    first = wide["task"].to_numpy()
    frame = task[first].hstack(wide.select(names))
    note = f"read a row for each forecast, with the columns {listed(names, 5)}"
    point = [name for name in _POINTS if name in names]
    if point and "prediction" not in frame.columns:
        name = "value" if asks_value else "prediction"
        frame = frame.with_columns(pl.coalesce(point).alias(name))
        note += f"; {listed([name])} is {listed(point[:1])}"
    if others := len(cells.lines) - len(used):
        note += f"; left out {others:,} rows that hold no quantile, median or mean"
    lines = cells.lines[used[first]]

    def read(columns: list[str]) -> Cells:
        return Cells(frame.select(columns), lines, {}, cells.notes)

    rows = used[first] if sheet.input_rows is None else sheet.input_rows[used[first]]
    notes = [*sheet.notes, note]
    return replace(sheet, columns=frame.columns, read=read, notes=notes, input_rows=rows)


def _outputs(kind: pl.Series, level: pl.Series) -> pl.Series:
    """The column that each row's value belongs in, if any."""
    frame = pl.DataFrame(
        {
            "kind": as_words(kind).str.strip_chars().str.to_lowercase(),
            "level": as_words(level).str.strip_chars().cast(pl.Float64, strict=False).round(9),
        }
    )
    return frame.select(
        pl.when(pl.col("kind") == "quantile")
        .then("q" + pl.col("level").cast(pl.String))
        .when(pl.col("kind").is_in(_POINTS))
        .then("kind")
    ).to_series()
