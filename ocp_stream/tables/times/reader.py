"""Columns of times as epoch seconds. The machine's own zone never plays a part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.messages import EARLIEST_TIME, LATEST_TIME
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.settings import DateOrder, Period, TableSettings
from ocp_stream.tables.sheets.sheet import listed
from ocp_stream.tables.table import Flags, Ints
from ocp_stream.tables.times.clocks import Written
from ocp_stream.tables.times.dates import day_number, day_span, likely_orders, spelt
from ocp_stream.tables.times.parsing import TimeColumn, parse
from ocp_stream.tables.times.periods import names_epiweeks
from ocp_stream.tables.times.spans import on_the_clock, period_ends, period_starts
from ocp_stream.tables.times.zones import from_local, note_repeated_hour

_DAY = 86_400e6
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
    """For periods, `seconds` has their starts, and this has the start of the period after each."""

    def as_periods(self, period: Period, zone: str | None) -> "Times":
        starts = period_starts(self.seconds, period, zone)
        return self._replace(seconds=starts, ends=period_ends(starts, period, zone))


def read_times(
    groups: Sequence[list[pl.Series]],
    settings: TableSettings,
    rows: RowFilter,
    key: pl.Series | None,
) -> list[Times]:
    """Each group of columns is one time a row. They share one order of day and month."""
    columns = parse(groups, settings, rows)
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


def _are_epiweeks(columns: list[TimeColumn], period: Period | None, rows: RowFilter) -> bool:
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


def _read(written: Written, order: DateOrder, epiweeks: bool) -> tuple[Floats, Floats]:
    """Each row's time in microseconds, and the length in days of each distinct date."""
    spans = [day_span(text, order, epiweeks) or (np.nan, np.nan) for text in written.dates]
    days, lengths = np.array(spans, dtype=np.float64).T
    return days[written.date] * _DAY + written.microseconds, lengths


def _date_order(columns: list[TimeColumn], rows: RowFilter) -> DateOrder:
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
    columns: list[TimeColumn], readings: Sequence[Floats], settings: TableSettings, rows: RowFilter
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
