"""The keywords of `run_backtest` as settings."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

from ocp_stream.backtest.lineup import default_methods
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.settings import from_keywords

_JOIN_OPTIONS = [field.name for field in fields(JoinSettings)]


def described(*groups: Any) -> str:
    """The flags' own help, as lines of a docstring."""
    wrapper = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8)
    lines = (f"{f.name}: {f.metadata['setting'].help}" for group in groups for f in fields(group))
    return "\n" + "\n".join(map(wrapper.fill, lines))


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
