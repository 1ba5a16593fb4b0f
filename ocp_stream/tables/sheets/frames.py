"""Tables whose columns have types: Parquet, polars and pandas frames, and dicts of arrays."""

import io
import re
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from ocp_stream.engine.messages import MAX_FEATURES
from ocp_stream.errors import InputError
from ocp_stream.tables.pairing import paired
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.files import File
from ocp_stream.tables.sheets.sheet import (
    Cells,
    Sheet,
    check_height,
    check_width,
    first_line,
    quoted,
    unique_names,
)

_OF_NUMPY = (np.ndarray, np.number, np.bool_)
_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def parquet_sheet(file: File, settings: TableSettings) -> Sheet:
    try:
        return _lazy_sheet(file.name, pl.scan_parquet(io.BytesIO(file.content())), settings)
    except _FAILURES as error:
        raise InputError(f"{file.name} is not readable Parquet: {first_line(error)}") from None


def memory_sheet(data: Any, settings: TableSettings) -> Sheet:
    name = "the table"
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return _lazy_sheet(name, data.lazy(), settings)
    if hasattr(data, "reset_index") and not hasattr(data, "columns"):  # labels, by their index
        data = data.to_frame(settings.label or "label")
    if hasattr(data, "reset_index") and hasattr(data, "columns"):
        data = data.reset_index(allow_duplicates=True) if any(data.index.names) else data
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {field: data[field] for field in data.dtype.names}
    elif not isinstance(data, Mapping):
        raise InputError(
            "a table is a path, a polars or pandas frame or a dict of arrays, "
            f"not {type(data).__name__}"
        )
    given = list((paired(data) if isinstance(data, Mapping) else data).items())
    names, repeated = unique_names([str(column) for column, _ in given])
    columns = [_series(n, values) for n, (_, values) in zip(names, given, strict=True)]
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{quoted(column.name)} has {len(column):,}" for column in columns)
        raise InputError(f"the columns differ in length: {lengths}")
    return _lazy_sheet(name, pl.LazyFrame(columns), settings, repeated)


def _lazy_sheet(
    name: str, frame: pl.LazyFrame, settings: TableSettings, repeated: frozenset[str] = frozenset()
) -> Sheet:
    rows = frame.select(pl.len()).collect().item()
    check_height(name, rows, settings)
    leaves = [
        leaf
        for position, (column, dtype) in enumerate(frame.collect_schema().items())
        for leaf in _leaves(frame, column, pl.nth(position), dtype)
    ]
    check_width(name, len(leaves))
    names, twice = unique_names([column for column, _ in leaves])
    values = {column: value.alias(column) for column, (_, value) in zip(names, leaves, strict=True)}

    def read(columns: list[str]) -> Cells:
        try:
            cells = frame.select(values[column] for column in columns).collect()
        except _FAILURES as error:
            raise InputError(f"cannot read {name}: {first_line(error)}") from None
        return Cells(cells, np.arange(1, rows + 1), {}, [])

    return Sheet(name, names, read, place="row", typed=True, repeated=repeated | twice)


def _leaves(
    frame: pl.LazyFrame, name: str, value: pl.Expr, dtype: Any
) -> Iterator[tuple[str, pl.Expr]]:
    """A struct's fields and a list's numbers as columns of their own, as in JSON Lines."""
    if isinstance(dtype, pl.Struct):
        for position, inner in enumerate(dtype.fields):
            yield from _leaves(frame, f"{name}.{inner.name}", value.struct[position], inner.dtype)
    elif isinstance(dtype, pl.List | pl.Array) and dtype.inner.is_numeric():
        items = value.arr.to_list() if isinstance(dtype, pl.Array) else value
        longest = frame.select(items.list.len().max()).collect().item() or 0
        # One past the limit is enough to refuse a list that is used, and one that isn't is free.
        for position in range(min(longest, MAX_FEATURES + 1)):
            yield f"{name}.{position}", items.list.get(position, null_on_oob=True)
    else:
        yield name, value


def _series(name: str, values: Any) -> pl.Series:
    """One column. polars' own way from pandas needs pyarrow for all but plain numbers."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    if isinstance(values, pl.DataFrame):
        return values.to_struct(name)
    if hasattr(values, "columns"):
        return pl.DataFrame(_series(str(n), v) for n, v in values.items()).to_struct(name)
    if hasattr(values, "isna"):
        return _from_pandas(name, values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.dtype != object:
        return _from_numpy(name, values)
    if isinstance(values, str | bytes) or not hasattr(values, "__iter__"):
        raise InputError(f"column {quoted(name)} must be an array, not {type(values).__name__}")
    return _from_objects(name, list(values))


def _from_pandas(name: str, values: Any) -> pl.Series:
    if getattr(values.dtype, "tz", None) is not None:
        instants = np.asarray(values.to_numpy(dtype="datetime64[us]"))
        return pl.Series(name, instants).dt.replace_time_zone("UTC")
    if re.fullmatch(r"period\[\d*[QYA]-(?!DEC).*", str(values.dtype)):
        # A fiscal period starts at another time than its name says.
        return _from_numpy(name, values.array.start_time.to_numpy())
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return _from_numpy(name, values.to_numpy())
    cells = values.tolist()
    for place in np.flatnonzero(values.isna()).tolist():
        cells[place] = None
    return _from_objects(name, cells)


def _from_numpy(name: str, values: Any) -> pl.Series:
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if not 1 <= values.ndim <= 2:
        raise InputError(f"column {quoted(name)} has {values.ndim} dimensions; give one or two")
    if values.dtype.kind in "Mm":
        values = values.astype(f"{values.dtype.kind}8[us]")
    return pl.Series(name, values)


def _from_objects(name: str, values: list[Any]) -> pl.Series:
    plain = values
    if set(map(type, values)) - {str, type(None)}:
        plain = [v.tolist() if isinstance(v, _OF_NUMPY) else v for v in values]
        plain = [None if isinstance(v, float) and v != v else v for v in plain]
    kinds = set(map(type, plain)) - {type(None)}
    try:
        if kinds <= {list, tuple} and kinds:
            return pl.Series(name, plain, pl.List(pl.Float64))
        if kinds == {dict}:
            fields = dict.fromkeys(field for value in plain for field in value or ())
            inner = (
                _from_objects(str(f), [v.get(f) if v else None for v in plain]) for f in fields
            )
            return pl.DataFrame(inner).to_struct(name)
        if kinds and all(issubclass(kind, timedelta) for kind in kinds):
            return pl.Series(name, plain, pl.Duration("us"))
        if kinds in ({str}, {int}, {float}, {bool}, {int, float}):
            return pl.Series(name, plain, pl.Float64 if float in kinds else None)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        pass
    # Dates, decimals and mixtures are read as a file's text is.
    return pl.Series(name, [None if v is None else str(v) for v in plain], pl.String)
