"""The arguments with which `run` does what a backtest did."""

from collections.abc import Iterator
from dataclasses import fields
from math import isfinite
from typing import Any

from ocp_stream.conformal.planning.quantiles import levels_text
from ocp_stream.engine.settings import MethodSettings, ShiftSettings
from ocp_stream.settings import duration, flag_duration


def method_flags(settings: MethodSettings, alpha: float) -> list[str]:
    """The arguments that select a method, leaving out what is the default anyway."""
    chosen = ["--method", settings.method, "--alpha", repr(alpha)]
    for named, own in settings.class_alphas:
        chosen += ["--class-alpha", f"{named}={own!r}"]
    for name in ("model", "score", "side", "feature_count", "path_length"):
        if (value := getattr(settings, name)) != getattr(MethodSettings, name):
            chosen += [_flag(name), str(value)]
    if settings.support != MethodSettings.support:
        ends = (_number(end) if isfinite(end) else "" for end in settings.support)
        chosen += [f"--support={':'.join(ends)}"]
    if settings.quantiles:
        chosen += ["--quantiles", levels_text(settings.quantiles)]
    if settings.whole_numbers:
        chosen += ["--whole-numbers"]
    if settings.shifts:
        chosen += ["--shifts"]
        for field in fields(ShiftSettings):
            if (value := getattr(settings.shifts, field.name)) != field.default:
                chosen += [_flag(field.name), _number(value)]
    return chosen


def run_flags(*groups: Any) -> list[str]:
    """Each setting of the groups that is not at its default."""
    return [word for group in groups for word in _changed(group)]


def _changed(group: Any) -> Iterator[str]:
    for field in fields(group):
        about, value = field.metadata["setting"], getattr(group, field.name)
        flag = _flag(about.flag or field.name)
        if value == field.default:
            continue
        if isinstance(value, bool):
            yield flag if value else f"--no-{flag[2:]}"
        elif isinstance(value, tuple):
            for item in value:
                yield from (flag, item if isinstance(item, str) else "=".join(item))
        elif about.parse is duration:
            yield from (flag, flag_duration(value))
        else:
            yield from (flag, str(value))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
