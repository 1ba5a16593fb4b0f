"""A call's keywords as table settings, and its arrays as columns."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Integral
from typing import Any

import polars as pl

from ocp_stream.errors import InputError, suggest
from ocp_stream.frames.libraries import is_pandas
from ocp_stream.tables.pairing import paired
from ocp_stream.tables.settings import COLUMN_SETTINGS, TableSettings

_TABLE_OPTIONS = [field.name for field in fields(TableSettings)]
_MANY_FORMS = ("labels", "delay", "where", "labels_where")


def check_names(options: Mapping[str, Any], caller: str, named: Iterable[str] = ()) -> None:
    """`named` are the caller's keywords, by default the table's."""
    known = list(named) or _TABLE_OPTIONS
    if unknown := next((name for name in options if name not in known), None):
        raise InputError(f'{caller} has no option "{unknown}"{suggest(unknown, known)}')


def table_and_settings(data: Any, options: Mapping[str, Any]) -> tuple[Any, TableSettings]:
    """A table that also holds the columns given as arrays, and the settings that name them."""
    given = {name: value for name, value in options.items() if name in _TABLE_OPTIONS}
    _check_forms(given)
    arrays = {name: value for name, value in given.items() if _is_array(name, value, data)}
    if not arrays:
        if data is None:
            raise InputError(
                "give a table, or arrays as in run_backtest(prediction=..., label=...)"
            )
        return data, TableSettings(**given)
    columns = _columns_of(data)
    if is_pandas(data):
        arrays = paired(arrays, like=data.index)
    for option, values in arrays.items():
        name = option
        while name in columns:
            name += "_"
        columns[name], given[option] = values, name
    return columns, TableSettings(**given)


def _check_forms(options: Mapping[str, Any]) -> None:
    """The types of the options that name no column. `TableSettings` checks the values."""
    for field in fields(TableSettings):
        value = options.get(field.name, field.default)
        if value is field.default or field.name in (*COLUMN_SETTINGS, *_MANY_FORMS):
            continue
        if (least := field.metadata["setting"].minimum) is None:
            if not isinstance(value, str):
                raise InputError(f"{field.name} must be text, not {value!r}")
        elif not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{field.name} must be a number, at least {least}, not {value!r}")


def _is_array(option: str, value: Any, data: Any) -> bool:
    if option not in COLUMN_SETTINGS or value is None or isinstance(value, str):
        return False
    names_columns = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value)
    return data is None or not names_columns


def _columns_of(data: Any) -> dict[Any, Any]:
    if data is None or isinstance(data, Mapping):
        return dict(data or {})
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return dict(data.lazy().collect().to_dict())
    if is_pandas(data):
        return dict((data.reset_index() if any(data.index.names) else data).items())
    raise InputError("arrays can be added to a frame or a dict of arrays; for a file, name columns")
