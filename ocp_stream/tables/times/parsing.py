"""Tells how a column writes its times, and splits them into dates and times of day."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, holds_no_value
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words
from ocp_stream.tables.settings import Period, TableSettings
from ocp_stream.tables.sheets.sheet import first_line, quoted
from ocp_stream.tables.table import Flags
from ocp_stream.tables.times.clocks import Written, instants, split_times
from ocp_stream.tables.times.counts import read_counts
from ocp_stream.tables.times.dates import ORDERS, day_span
from ocp_stream.tables.times.periods import range_starts, read_periods
from ocp_stream.tables.times.zones import with_offsets

# Those without a fraction come first, because polars reads them several times faster.
_ISO = [
    f"%Y-%m-%d{gap}%H:%M:%S{fraction}{zone}"
    for fraction in ("", "%.f")
    for zone in ("", "Z", "%#z")
    for gap in "T "
]
_HOURS = r"^(\d\d?(?::\d\d)?)\s*[-\u2013]\s*(\d\d?(?::\d\d)?)$"
# In 14:00-15:00, the second part could be a UTC offset. A zone has at most this many offsets, so a
# column with more distinct values there holds ranges.
_MOST_OFFSETS = 3


class TimeColumn(NamedTuple):
    cells: pl.Series
    written: Written
    absent: Flags


def parse(
    groups: Sequence[list[pl.Series]], settings: TableSettings, rows: RowFilter
) -> list[TimeColumn]:
    """Each group of columns is one time a row."""
    columns = [_joined(group) for group in groups]
    found = [_parse_one(cells, settings, rows) for cells in columns]
    numbers = [each for each in found if isinstance(each, pl.Series)]
    counts = iter(read_counts(numbers, settings, rows) if numbers else ())
    return [
        TimeColumn(cells, next(counts), holds_no_value(each))
        if isinstance(each, pl.Series)
        else each
        for cells, each in zip(columns, found, strict=True)
    ]


def _joined(group: list[pl.Series]) -> pl.Series:
    """One column from a date and an hour, or from year, month, day, hour, minute and second."""
    if len(group) == 1:
        return group[0]
    parts = [as_words(cells).str.strip_chars() for cells in group]
    parts = [part.set(pl.Series(holds_no_value(part)), None) for part in parts]
    if 2 * parts[0].str.contains(r"^\d{1,4}$").sum() > parts[0].count():
        day, clock = _glued(parts[:3], "-"), parts[3:]
    else:
        day, clock = parts[0].str.replace(r"[T ]00:00:00(\.0+)?$", ""), parts[1:]
    if clock:
        # A spreadsheet keeps a time of day as a time on its day zero.
        hour = clock[0].str.replace(r"^1899-12-3[01] ", "")
        if hour.str.extract(_HOURS, 2).n_unique() > _MOST_OFFSETS or " - " in str(hour[0]):
            hour = hour.str.replace(_HOURS, "${1}")
        rest = [part.str.zfill(2) for part in clock[1:]]
        text = _glued([hour, *rest], ":").str.replace(r"^(\d\d?)(\d\d)$", "${1}:${2}")
        day = _glued([day, text.str.replace(r"^(\d\d?)$", "${1}:00")], " ")
    return day.alias(",".join(cells.name for cells in group))


def _glued(parts: list[pl.Series], glue: str) -> pl.Series:
    return pl.select(pl.concat_str([pl.lit(part) for part in parts], separator=glue)).to_series()


def _parse_one(
    cells: pl.Series, settings: TableSettings, rows: RowFilter
) -> TimeColumn | pl.Series:
    """A column of numbers comes back as text, to be read with the others of its kind."""
    if cells.dtype in (pl.Datetime, pl.Date):
        return TimeColumn(cells, _typed(cells), flags(cells.is_null()))
    text, form = as_words(cells), settings.time_format
    if form and "%" in form:
        return TimeColumn(cells, _patterned(text.str.strip_chars(), form), holds_no_value(text))
    if iso := _all_iso(text):
        return TimeColumn(cells, iso, flags(cells.is_null()))
    if rows.sheet.typed and not form:
        text = _without_epochs(text)
    if _mostly(text, r"^\s*-?\d+([.,]\d+)?([eE][+-]?\d+)?\s*$"):
        return text
    absent = holds_no_value(text)
    starts, first = range_starts(text), text[int(absent.argmin())] or ""
    # A range of whole days is read with the other periods, which keeps its end.
    is_range = starts is not None and not any(day_span(first, order) for order in ORDERS)
    if starts is not None and is_range:
        text = starts
    elif periods := read_periods(text, settings.period):
        if periods.unit != "months":
            rows.notes.append(
                f"read {quoted(text.name)}, such as {quoted(first)}, as {periods.unit}"
            )
        text = periods.text
    if settings.timezone:
        text = with_offsets(text, settings.timezone)
    written = split_times(text)._replace(period="range" if is_range else None)
    return TimeColumn(cells, written, absent)


def _without_epochs(text: pl.Series) -> pl.Series:
    """Messages may give one time as text and the next in seconds or milliseconds."""
    if not text.str.contains(r"^\d{4}-\d\d-\d\dT").any():
        return text
    number = text.str.extract(r"^(\d{9,13}(?:\.\d+)?)$").cast(pl.Float64).to_numpy()
    microseconds = pl.Series(np.round(number * np.where(number < 1e11, 1e6, 1e3)), nan_to_null=True)
    times = microseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
    return times.dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ").fill_null(text).alias(text.name)


def _patterned(text: pl.Series, pattern: str) -> Written:
    if not re.search("%-?[dejFDsxc+uwaAv]", pattern):
        # A week or a month stands at its first day.
        first_day = "%u" if re.search("%[VWU]", pattern) else "%d"
        months = "" if re.search("%-?[VWUmbBh]", pattern) else " %m"
        day = " 7" if "%U" in pattern else " 1"
        whole = _by_pattern(text + day + " 1" * bool(months), f"{pattern} {first_day}{months}")
        if whole.count():
            period: Period = "year" if months else "week" if first_day == "%u" else "month"
            # A pattern with neither a year nor a month holds times of day.
            return _typed(whole)._replace(period=period if re.search("%[YyGg]", pattern) else None)
    times = _by_pattern(text, pattern)
    if not times.count() and (starts := range_starts(text)) is not None:
        return _typed(_by_pattern(starts, pattern))._replace(period="range")
    return _typed(times)


def _typed(times: pl.Series, zoned: bool = False) -> Written:
    zoned = zoned or getattr(times.dtype, "time_zone", None) is not None
    return instants(times.dt.epoch("us").cast(pl.Float64).to_numpy(), zoned)


def _by_pattern(text: pl.Series, pattern: str) -> pl.Series:
    try:
        return text.str.to_datetime(pattern, time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"--time-format {quoted(pattern)}: {first_line(error)}") from None


def _all_iso(text: pl.Series) -> Written | None:
    """The usual case, which polars reads by itself."""
    first = text.drop_nulls().head(1)
    if not first.str.contains(r"^\d{4}-").all():
        return None
    for pattern in _ISO:
        if _by_pattern(first, pattern).count() == 1:
            times = _by_pattern(text, pattern)
            if times.count() == text.count():
                return _typed(times, pattern.endswith("Z"))
    return None


def _mostly(text: pl.Series, pattern: str) -> bool:
    return bool(2 * text.str.contains(pattern).sum() > text.str.contains(r"\d").sum())
