"""Columns of times as epoch seconds. The machine's own zone never plays a part."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.engine.messages import EARLIEST_TIME, LATEST_TIME
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, holds_no_value
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.settings import DateOrder, Period, TableSettings
from ocp_stream.tables.sheets.sheet import first_line, listed, quoted
from ocp_stream.tables.table import Flags, Floats, Ints
from ocp_stream.tables.times.clocks import Written, instants, split_times
from ocp_stream.tables.times.counts import read_counts
from ocp_stream.tables.times.dates import ORDERS, day_number, day_span, likely_orders, spelt
from ocp_stream.tables.times.periods import names_epiweeks, range_starts, read_periods
from ocp_stream.tables.times.spans import on_the_clock, period_ends, period_starts
from ocp_stream.tables.times.zones import from_local, note_repeated_hour, with_offsets

_DAY = 86_400e6
# Those without a fraction come first, because polars reads them several times faster.
_ISO = [
    f"%Y-%m-%d{gap}%H:%M:%S{fraction}{zone}"
    for fraction in ("", "%.f")
    for zone in ("", "Z", "%#z")
    for gap in "T "
]
_HOURS = r"^(\d\d?(?::\d\d)?)\s*[-\u2013]\s*(\d\d?(?::\d\d)?)$"
# 14:00-15:00 is a range if there are more ends than a zone has offsets.
_MOST_OFFSETS = 3
_UNREADABLE = (
    "is not a time that can be read, nor are most others; "
    "check --date-order, or give a pattern with --time-format"
)


class Times(NamedTuple):
    """`seconds` is NaN where a cell is `absent` or unreadable."""

    seconds: Floats
    absent: Flags
    zoned: bool = False
    """Whether the cells name their zone."""
    counted: bool = False
    """Whether they are plain numbers, such as steps."""
    ends: Floats | None = None
    """If they are periods, which `seconds` are the starts of, where each next one would start."""

    def as_periods(self, period: Period, zone: str | None) -> "Times":
        starts = period_starts(self.seconds, period, zone)
        return self._replace(seconds=starts, ends=period_ends(starts, period, zone))


class _TimeColumn(NamedTuple):
    cells: pl.Series
    written: Written
    absent: Flags


def read_times(
    groups: Sequence[list[pl.Series]],
    settings: TableSettings,
    rows: RowFilter,
    key: pl.Series | None,
) -> list[Times]:
    """Each group of columns is one time a row. They share one order of day and month."""
    columns = _parse([_joined(group) for group in groups], settings, rows)
    order = settings.date_order or _date_order(columns, rows)
    epiweeks = _are_epiweeks(columns, settings.period, rows)
    readings, lengths = zip(*(_read(c.written, order, epiweeks) for c in columns), strict=True)
    _check_zones(columns, readings, settings, rows)
    times: list[Times] = []
    for (cells, written, absent), microseconds, days in zip(
        columns, readings, lengths, strict=True
    ):
        microseconds[(microseconds < EARLIEST_TIME * 1e6) | (microseconds > LATEST_TIME * 1e6)] = (
            np.nan
        )
        if settings.timezone and settings.timezone != "UTC":
            stream = _stream(key, times[0].seconds if times else None, len(cells))
            microseconds = from_local(microseconds, ~written.zoned, settings.timezone, stream, rows)
        elif not (settings.timezone or times or written.zoned.any()):
            note_repeated_hour(microseconds, rows)
        rows.check_readable(cells, np.isnan(microseconds) & ~absent, absent, _UNREADABLE)
        seconds = microseconds / 1e6
        ends = _ends(seconds, written, days, settings.timezone)
        times.append(Times(seconds, absent, bool(written.zoned.any()), written.counted, ends))
    if counted := [column.cells.name for column in columns if column.written.counted]:
        rows.notes.append(
            f"the times in {listed(counted)} are plain numbers, which order the rows and count as "
            "seconds; if they are dates, give --time-format"
        )
    return times


def times_if_any(
    cells: pl.Series, settings: TableSettings, rows: RowFilter, counted: bool = False
) -> Floats | None:
    """For a column that no flag names: its times, if it holds dates, or steps where `counted`."""
    for form in (settings, replace(settings, date_order="dmy", time_format=None)):
        try:
            (times,) = read_times([[cells]], form, rows, None)
        except InputError:
            continue
        if times.counted == counted and np.isfinite(times.seconds).any():
            return times.seconds
    return None


def _ends(starts: Floats, written: Written, days: Floats, zone: str | None) -> Floats | None:
    if written.period == "range":
        # Ranges of hours follow each other, so each lasts as long as the shortest step.
        steps = np.diff(np.unique(starts[~np.isnan(starts)]))
        return starts + steps.min() if len(steps) else None
    if written.period:
        return period_ends(starts, written.period, zone)
    if not np.nansum(days):
        return None
    length = pl.Series(np.nan_to_num(days)[written.date] * _DAY).cast(pl.Int64)
    ends = on_the_clock(starts, zone, lambda clock: clock + length.cast(pl.Duration("us")))
    # "1 Jan - 8 Jan" before "8 Jan - 15 Jan" does not include its last day.
    earlier = on_the_clock(ends, zone, lambda clock: clock.dt.offset_by("-1d"))
    overlaps = (np.isin(earlier, starts) & (earlier > starts)).any()
    return earlier if overlaps and not np.isin(ends, starts).any() else ends


def _are_epiweeks(columns: list[_TimeColumn], period: Period | None, rows: RowFilter) -> bool:
    """Which calendar numbered weeks follow. A week 53 that only one of them has decides."""
    if period in ("week", "epiweek"):
        return period == "epiweek"
    weeks = {text for column in columns for text in column.written.dates if "w" in text.lower()}
    spans = [(day_span(text, "ymd"), day_span(text, "ymd", True)) for text in weeks]
    if all(iso == epi for iso, epi in spans):
        return False
    only_epi, only_iso = (any(pair[a] and not pair[1 - a] for pair in spans) for a in (1, 0))
    epiweeks = any(names_epiweeks(column.cells.name) for column in columns) or only_epi > only_iso
    rows.notes.append(
        "read weeks as epidemiological (MMWR) weeks, from Sunday; for ISO weeks, give --period week"
        if epiweeks
        else "read weeks as ISO weeks, from Monday; for MMWR weeks, give --period epiweek"
    )
    return epiweeks


def _stream(key: pl.Series | None, made: Floats | None, count: int) -> Ints:
    """Rows that follow each other in time: a key's, or the targets of one of its forecasts."""
    stream = np.zeros(count, dtype=np.int64) if key is None else equal_rows(key)
    if made is None:
        return stream
    forecast = equal_rows(stream, made)
    return forecast if 2 * len(np.unique(forecast)) < count else stream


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


def _parse(columns: list[pl.Series], settings: TableSettings, rows: RowFilter) -> list[_TimeColumn]:
    found = [_parse_one(cells, settings, rows) for cells in columns]
    numbers = [each for each in found if isinstance(each, pl.Series)]
    counts = iter(read_counts(numbers, settings, rows) if numbers else ())
    return [
        _TimeColumn(cells, next(counts), holds_no_value(each))
        if isinstance(each, pl.Series)
        else each
        for cells, each in zip(columns, found, strict=True)
    ]


def _parse_one(
    cells: pl.Series, settings: TableSettings, rows: RowFilter
) -> _TimeColumn | pl.Series:
    """A column of numbers comes back as text, to be read with the others of its kind."""
    if cells.dtype in (pl.Datetime, pl.Date):
        return _TimeColumn(cells, _typed(cells), flags(cells.is_null()))
    text, form = as_words(cells), settings.time_format
    if form and "%" in form:
        return _TimeColumn(cells, _patterned(text.str.strip_chars(), form), holds_no_value(text))
    if iso := _all_iso(text):
        return _TimeColumn(cells, iso, flags(cells.is_null()))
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
    return _TimeColumn(cells, written, absent)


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


def _read(written: Written, order: DateOrder, epiweeks: bool) -> tuple[Floats, Floats]:
    """Each row's time in microseconds, and the length in days of each distinct date."""
    spans = [day_span(text, order, epiweeks) or (np.nan, np.nan) for text in written.dates]
    days, lengths = np.array(spans, dtype=np.float64).T
    return days[written.date] * _DAY + written.microseconds, lengths


def _date_order(columns: list[_TimeColumn], rows: RowFilter) -> DateOrder:
    texts = {text for column in columns for text in column.written.dates}
    orders = likely_orders(texts)
    best = orders[0]
    rival = orders[1] if len(orders) > 1 else ("mdy" if best == "dmy" else "dmy")
    for cells, written, _ in columns:
        days, others = (
            np.array([day_number(t, o) for t in written.dates], float) for o in (best, rival)
        )
        if (conflicting := np.isnan(days) & ~np.isnan(others)).any():
            raise InputError(
                f"{rows.cell(cells, int(conflicting[written.date].argmax()))} reads only as "
                f"{rival}, but other dates only as {best}; give --date-order {best} or "
                f"--date-order {rival} to skip the other kind"
            )
        if len(orders) > 1 and (differing := np.abs(days - others) > 0).any():
            row = int(differing[written.date].argmax())
            one, other = (spelt(int(values[written.date[row]])) for values in (days, others))
            raise InputError(
                f"{rows.cell(cells, row)} is ambiguous: it is {one} with --date-order {best} and "
                f"{other} with --date-order {rival}; give one of them"
            )
    return best


def _check_zones(
    columns: list[_TimeColumn], readings: Sequence[Floats], settings: TableSettings, rows: RowFilter
) -> None:
    """Times with and without a zone can be put in order only if the missing zone is named."""
    known = [
        (c.cells, c.written.zoned, ~np.isnan(r)) for c, r in zip(columns, readings, strict=True)
    ]
    if settings.timezone or not any((zoned & read).any() for _, zoned, read in known):
        return
    for cells, zoned, read in known:
        if (local := ~zoned & read).any():
            raise InputError(
                f"{rows.cell(cells, int(local.argmax()))} names no zone, but other times do; "
                "give its zone, as in --timezone UTC or --timezone Europe/Paris"
            )
