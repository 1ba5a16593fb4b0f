"""The keywords of `run_backtest` as settings, and its arrays as columns."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

import polars as pl

from ocp_stream.backtest.lineup import default_methods
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError, suggest
from ocp_stream.settings import from_keywords
from ocp_stream.tables.pairing import paired
from ocp_stream.tables.settings import COLUMN_SETTINGS, TableSettings

_TABLE_OPTIONS = [field.name for field in fields(TableSettings)]
_JOIN_OPTIONS = [field.name for field in fields(JoinSettings)]
_MANY_FORMS = ("labels", "delay", "where", "labels_where")


def check_names(options: Mapping[str, Any], named: Iterable[str]) -> None:
    known = [*_TABLE_OPTIONS, *_JOIN_OPTIONS]
    if unknown := next((name for name in options if name not in known), None):
        hint = suggest(unknown, [*named, *known])
        raise InputError(f'run_backtest has no option "{unknown}"{hint}')


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def chosen_methods(method: Any, shared: MethodSettings) -> list[MethodSettings]:
    several = isinstance(method, Iterable) and not isinstance(method, str | bytes)
    names = list(method) if several else [] if method is None else [method]
    if wrong := [name for name in names if not isinstance(name, str)]:
        raise InputError(f'method must be a name such as "driftocp", not {wrong[0]!r}')
    return [replace(shared, method=n) for n in dict.fromkeys(names)] or default_methods(shared)


def join_settings(options: Mapping[str, Any]) -> JoinSettings:
    given = {name: value for name, value in options.items() if name in _JOIN_OPTIONS}
    return from_keywords(JoinSettings, given, "run_backtest")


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


def is_pandas(data: Any) -> bool:
    return hasattr(data, "assign") and hasattr(data, "index")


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
