"""Gives a caller frames of the library that they came with. Inside, all frames are polars'."""

from typing import Any

import polars as pl

from ocp_stream.frames.columns import renamed_apart
from ocp_stream.tables.table import Table


def is_pandas(data: Any) -> bool:
    return hasattr(data, "assign") and hasattr(data, "index")


def with_columns(data: Any, table: Table | None, added: list[pl.Series]) -> Any:
    """The caller's own frame and these columns, if the table has its rows; else the table's."""
    whole = table is None or table.input_rows is None
    if is_pandas(data) and whole:
        added = renamed_apart(added, data.columns)
        return data.assign(**{column.name: _for_pandas(column) for column in added})
    if table is None or (whole and isinstance(data, pl.DataFrame)):
        rows = pl.DataFrame(data)
    else:
        rows = table.source()
    return rows.hstack(renamed_apart(added, rows.columns))


def like(data: Any, frame: Any) -> Any:
    """The frame, as pandas if `data` is pandas."""
    is_series = hasattr(data, "reset_index")
    return to_pandas(frame) if is_series and isinstance(frame, pl.DataFrame) else frame


def to_pandas(frame: pl.DataFrame) -> Any:
    import pandas

    return pandas.DataFrame({column.name: _for_pandas(column) for column in frame})


def _for_pandas(column: pl.Series) -> Any:
    """polars' own way to pandas needs pyarrow."""
    import pandas

    if column.dtype == pl.Boolean:
        return pandas.array(column.to_list(), dtype="boolean")
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        return pandas.to_datetime(column.to_numpy(), utc=True).tz_convert(column.dtype.time_zone)
    plain = column.dtype.is_numeric() or column.dtype in (pl.Date, pl.Datetime, pl.Duration)
    return column.to_numpy() if plain else column.to_list()
