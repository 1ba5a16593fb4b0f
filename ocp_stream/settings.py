"""How a group of settings is declared.

A group is a frozen dataclass whose fields come from `setting`. The command line turns the field
`max_keys` into `--max-keys`, `OCP_MAX_KEYS` and the TOML key `max_keys`. The annotation gives the
type: str, int, float, bool (a switch with a `--no-` twin), Path or Literal, `X | None`, or
`tuple[X, ...]` for a repeatable flag. The first line of the group's docstring heads it in `--help`.
Checks across fields go in `__post_init__` and raise `InputError`.
"""

import dataclasses
import math
import re
import sys
import typing
from collections.abc import Callable, Mapping
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeVar

from ocp_stream.errors import InputError, suggest

T = TypeVar("T")

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MONTHS = {"mo": 1, "q": 3, "y": 12}
_UNIT_WORDS = {
    "ms": "millisecond",
    "s": "sec second",
    "m": "min minute",
    "h": "hr hour",
    "d": "day",
    "w": "wk week",
    "mo": "mo mon mth month",
    "q": "q quarter",
    "y": "y yr year",
}
_UNITS = {unit: unit for unit in _UNIT_WORDS} | {
    word + plural: unit
    for unit, words in _UNIT_WORDS.items()
    for word in words.split()
    for plural in ("", "s")
}
_DURATION_PART = re.compile(r"(\d{1,30}(?:\.\d+)?)\s*([A-Za-z]+)\s*")
_MOST_DAYS_IN_MONTHS = (0, 31, 62, 92, 123, 153, 184, 215, 245, 276, 306, 337)
MAX_MONTHS = 120_000


@dataclasses.dataclass(frozen=True)
class Setting:
    """What the command line needs to know about one field."""

    help: str
    parse: Callable[[str], Any] | None = None
    metavar: str | None = None
    flag: str | None = None
    minimum: float | None = None
    secret: bool = False
    shown: str | None = None


def setting(
    default: T,
    help: str,
    *,
    parse: Callable[[str], Any] | None = None,
    metavar: str | None = None,
    flag: str | None = None,
    minimum: float | None = None,
    secret: bool = False,
    shown: str | None = None,
) -> T:
    """Declare a field of a group.

    `parse` reads the text of one value and raises `ValueError` with the cause. `flag` replaces
    the field's name in the flag, variable and key. `shown` is the default as `--help` prints it.
    A `secret` stays out of `repr` and of errors.
    """
    about = Setting(help, parse, metavar, flag, minimum, secret, shown)
    return dataclasses.field(default=default, repr=not secret, metadata={"setting": about})


def from_keywords(group: type[T], given: Mapping[str, Any], caller: str) -> T:
    """Counts, durations and choices from a Python call, held to the rules of their flags."""
    fields = {field.name: field for field in dataclasses.fields(group)}  # type: ignore[arg-type]
    for name in given:
        if name not in fields:
            raise InputError(f'{caller} has no option "{name}"{suggest(name, fields)}')
    return group(**{name: _value(fields[name], value) for name, value in given.items()})


def _value(field: dataclasses.Field[Any], value: Any) -> Any:
    about: Setting = field.metadata["setting"]
    if value is None and field.default is None:
        return None
    if choices := typing.get_origin(field.type) is Literal and typing.get_args(field.type):
        if not (isinstance(value, str) and value in choices):
            raise InputError(f"{field.name} must be {' or '.join(choices)}, not {value!r}")
        return value
    if field.type is bool:
        if value not in (True, False):
            raise InputError(f"{field.name} must be True or False, not {value!r}")
        return bool(value)
    if field.type == str | None and not about.parse:
        if (about.metavar or "").endswith(",...") and isinstance(value, list | tuple | set):
            return ",".join(_value(field, each) or "" for each in value) or None
        if not (isinstance(value, str | Real | Decimal) or hasattr(value, "dtype")):
            raise InputError(f"{field.name} must be a number or a text, not {value!r}")
        return str(value)
    if about.parse is duration and isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, str) and about.parse:
        try:
            return about.parse(value)
        except ValueError as error:
            raise InputError(f"{field.name}: {error}") from None
    least = about.minimum or 0
    if not (isinstance(value, Real | Decimal) and float(value) >= least):
        raise InputError(f"{field.name} must be a number, at least {least}, not {value!r}")
    return float(value) if about.parse else int(min(float(value), sys.maxsize))


def calendar_duration(text: str) -> tuple[int, float]:
    """The months and the further seconds in a text such as `250ms`, `1h30m`, `2 days` or `1y6mo`.

    A bare number other than 0 is refused: seconds and milliseconds are too easily confused.
    """
    text = text.strip()
    if text == "0":
        return 0, 0.0
    parts = [(n, _UNITS.get(unit.lower(), "")) for n, unit in _DURATION_PART.findall(text)]
    known = all(unit in _SECONDS or (unit in _MONTHS and n.isdecimal()) for n, unit in parts)
    # 3M is months to some and minutes to others, and MS is a month's start in pandas.
    doubtful = re.search(r"MS?(?![A-Za-z])", text)
    if not parts or not known or doubtful or _DURATION_PART.sub("", text):
        raise InputError(
            f'"{text}" is not a duration; give a unit, as in 250ms, 30s, 90m, 2h, 7d, 2w, 3mo, 1y'
        )
    months = sum(int(n) * _MONTHS[unit] for n, unit in parts if unit in _MONTHS)
    if months > MAX_MONTHS:
        raise InputError(f'"{text}" is longer than the {MAX_MONTHS // 12:,} years allowed')
    return months, math.fsum(float(n) * _SECONDS[unit] for n, unit in parts if unit in _SECONDS)


def duration(text: str) -> float:
    """The same in seconds, for a limit that has no date to count its months from.

    Months are as long as they can be, so that a wait of `1mo` lasts through any calendar month.

    >>> [duration(text) / 86_400 for text in ("1mo", "3mo", "1y")]
    [31.0, 92.0, 366.0]
    """
    months, seconds = calendar_duration(text)
    return _longest_days(months) * 86_400 + seconds


def _longest_days(months: int) -> int:
    years, rest = divmod(months, 12)
    return 365 * years + math.ceil(years / 4) + _MOST_DAYS_IN_MONTHS[rest]


def flag_duration(seconds: float) -> str:
    """As a person would type it for a flag.

    >>> [flag_duration(duration(text)) for text in ("1y", "6 months", "30d", "90m", "250ms")]
    ['1y', '6mo', '30d', '1h30m', '250ms']
    """
    months = round(seconds / (30.44 * 86_400))
    if 1 < months <= MAX_MONTHS and seconds == _longest_days(months) * 86_400:
        return f"{months}mo" if months % 12 else f"{months // 12}y"
    return f"{seconds * 1000:g}ms" if 0.001 <= seconds < 1 else duration_text(seconds)


def duration_text(seconds: float) -> str:
    """In days at most. Keys and variants that are durations are named so, which must not change.

    >>> duration_text(7 * 86_400), duration_text(5400.25), duration_text(-60), duration_text(0)
    ('7d', '1h30m0.25s', '-1m', '0')
    """
    text, left = "", abs(seconds)
    for unit in "dhm":
        whole, left = divmod(left, _SECONDS[unit])
        text += f"{whole:.0f}{unit}" if whole else ""
    text += f"{left:.6f}".rstrip("0").rstrip(".") + "s" if left else ""
    return f"-{text}" if seconds < 0 else text or "0"


def switch(text: str) -> bool:
    """The truth value of a word such as `true` or `no`."""
    word = text.strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f'"{text}" is neither true nor false')
    return word in ("true", "yes", "on", "1")
