"""Times that are numbers: since 1970, a spreadsheet's days, the digits of a date, or steps."""

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, read_both_ways
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.settings import EPOCH_UNITS, Period, TableSettings
from ocp_stream.tables.sheets.sheet import quoted
from ocp_stream.tables.times.clocks import Written, instants, split_times
from ocp_stream.tables.times.dates import spelt
from ocp_stream.tables.times.periods import Periods, read_periods

_EXCEL_EPOCH = 25_569
_EXCEL_LIKELY = (30_000, 60_000)  # 1982 to 2064
_YEARS_LIKELY = (1800, 2200)
# As seconds, smaller numbers are before March 1973.
_EPOCH_LIKELY = 1e8
_DIGITS_OF_DATES = (
    (
        r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?$",
        "${1} ${2}:${3}:${4}",
        "year, month, day and so on",
    ),
    (
        r"^(0?[1-9]|[12]\d|3[01])(0[1-9]|[12]\d|3[01])(19[7-9]\d|20[0-6]\d)$",
        "${1}/${2}/${3}",
        "a date that ends in its year",
    ),
)


def read_counts(
    columns: list[pl.Series], settings: TableSettings, rows: RowFilter
) -> list[Written]:
    """The columns are read alike if they can be: a cutoff and a target are in one unit."""
    values, unit = [_values(text) for text in columns], settings.time_format
    if unit is None and (periods := _periods(columns, values, settings.period, rows)):
        return periods
    return [_read(text, own, unit, rows) for text, own in zip(columns, values, strict=True)]


def _values(text: pl.Series) -> Floats:
    readings = read_both_ways(text)
    values = np.where(np.isnan(readings.point), readings.comma, readings.point)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _digits(text: pl.Series) -> pl.Series:
    """A frame with a gap among its whole numbers saves them as 201501.0."""
    return text.str.strip_chars().str.replace(r"[.,]0+$", "")


def _periods(
    columns: list[pl.Series], values: list[Floats], period: Period | None, rows: RowFilter
) -> list[Written] | None:
    known = np.concatenate([own[~np.isnan(own)] for own in values])
    if not len(known) or known.max() >= 1e6:
        return None
    text = pl.concat(columns).alias(",".join(column.name for column in columns))
    are_years = _YEARS_LIKELY[0] <= known.min() <= known.max() <= _YEARS_LIKELY[1]
    are_whole = not (known % 1).any()
    text = _digits(text) if are_whole else text
    found = Periods("FY" + text, "years") if are_years and are_whole else read_periods(text, period)
    if found is None:
        return None
    example = columns[0][int(np.isnan(values[0]).argmin())]
    rows.notes.append(
        f"read {quoted(columns[0].name)}, such as {quoted(example)}, as {found.unit}; "
        "if that is wrong, give --time-format, such as %Y%m, %G%V or seconds"
    )
    size = len(columns[0])
    return [split_times(found.text.slice(n * size, size)) for n in range(len(columns))]


def _read(text: pl.Series, values: Floats, unit: str | None, rows: RowFilter) -> Written:
    known = ~np.isnan(values)
    first, counted = int(known.argmax()), False
    if unit is None and known.any():
        digits = _digits(text)
        for pattern, spacing, meaning in _DIGITS_OF_DATES:
            if flags(digits.str.contains(pattern))[known].mean() > 0.9:
                rows.notes.append(
                    f"read {quoted(text[first])} in {quoted(text.name)} as {meaning}; "
                    "if it counts seconds, give --time-format seconds"
                )
                spaced = digits.str.replace(pattern, spacing).str.replace(r" ?:*$", "")
                return split_times(spaced.str.replace(r" (\d\d)$", " ${1}:00"))
        if _EXCEL_LIKELY[0] <= values[known].min() and values[known].max() <= _EXCEL_LIKELY[1]:
            raise InputError(
                f"{rows.cell(text, first)} is ambiguous: it is a spreadsheet's "
                f"{spelt(int(values[first]) - _EXCEL_EPOCH)} with --time-format excel, and a "
                "count with --time-format seconds; give one of them"
            )
        counted = bool(np.median(np.abs(values[known])) < _EPOCH_LIKELY)
    if unit == "excel":
        return instants(np.round((values - _EXCEL_EPOCH) * 86_400e3) * 1e3, zoned=False)
    # As in messages, a number too large for seconds is milliseconds. Larger ones still are
    # microseconds, and then nanoseconds.
    per_second = (
        EPOCH_UNITS[unit] if unit else 1e3 ** np.digitize(np.abs(values), [1e11, 1e14, 1e17])
    )
    return instants(np.round(values * (1e6 / per_second)), zoned=True)._replace(counted=counted)
