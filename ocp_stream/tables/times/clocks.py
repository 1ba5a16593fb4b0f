"""Times as text, split into a date that is still to be read, a time of day and a zone."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.tables.cells.words import codes
from ocp_stream.tables.settings import Period
from ocp_stream.tables.table import Flags, Ints

_TIME = (
    r"(?i)^(?<date>.*?)(?:(?:T|[\s,_]+(?:at\s+)?)(?<clock>\d\d?(?::\d\d){1,2}|\d\d?\s?[ap]m)"
    r"(?:[.,](?<fraction>\d+))?(?<half>\s*[ap]\.?m\.?)?\s*(?<zone>\S.*)?)?$"
)
_BASIC_ISO = r"^(\d{8})T(\d\d)(\d\d)(\d\d)"
_OFFSET = re.compile(r"(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?([0-5]\d)?)?(?:\s*utc|\[[\w/+-]+\])?")


class Written(NamedTuple):
    """A column of times. `date` indexes `dates`; `microseconds` is NaN where it is unreadable."""

    dates: list[str]
    date: Ints
    microseconds: Floats
    """Since the date's midnight, less the offset if there is one."""
    zoned: Flags
    counted: bool = False
    """Whether they are plain numbers, such as steps, that were taken for seconds."""
    period: Period | Literal["range"] | None = None
    """What each time is the start of, where `dates` no longer show it."""


def instants(microseconds: Floats, zoned: bool) -> Written:
    count = len(microseconds)
    return Written(["1970-01-01"], np.zeros(count, np.int64), microseconds, np.full(count, zoned))


def split_times(text: pl.Series) -> Written:
    text = text.fill_null("").str.strip_chars().str.replace(_BASIC_ISO, "${1}T${2}:${3}:${4}")
    parts = text.str.extract_groups(_TIME).struct.unnest().fill_null("")
    seconds = _each(parts["clock"] + parts["half"], _seconds_of_day)
    seconds -= _each(parts["zone"], _offset_seconds)
    fraction = parts["fraction"].str.head(6).str.pad_end(6, "0").cast(pl.Int64, strict=False)
    dates, date = codes(parts["date"])
    return Written(
        dates, date, seconds * 1e6 + fraction.to_numpy(), (parts["zone"] != "").to_numpy()
    )


def _each(text: pl.Series, read: Callable[[str], float]) -> Floats:
    distinct, index = codes(text)
    values: Floats = np.array([read(value.lower()) for value in distinct], dtype=np.float64)[index]
    return values


def _seconds_of_day(clock: str) -> float:
    hour, minute, second = [*map(int, re.findall(r"\d+", clock)), 0, 0, 0][:3]
    if "m" in clock:
        if hour > 12:
            return np.nan
        hour = hour % 12 + 12 * ("p" in clock)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second <= 60 and seconds <= 86_400 else np.nan


def _offset_seconds(zone: str) -> float:
    """NaN for a name such as CST, which means different zones in different countries."""
    match = _OFFSET.fullmatch(zone)
    if not match or int(match[2] or 0) > 23 or zone.startswith("["):
        return np.nan
    return (-60 if match[1] == "-" else 60) * (60 * int(match[2] or 0) + int(match[3] or 0))
