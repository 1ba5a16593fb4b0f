"""Numbers as people write them.

Each cell is read twice, with a decimal point and with a decimal comma. Cells that have only one
reading show which mark a column uses; if it has none, the other columns do.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.settings import DecimalMark
from ocp_stream.tables.sheets.sheet import quoted
from ocp_stream.tables.table import Flags

NO_VALUE = ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "(null)", "none"]
NO_VALUE += ["nil", "missing", "\\n", "-", "--", "\u2013", "\u2014", "?", "."]

_PERCENT = r"\s*[%\uff05](\)?)\s*$|^\s*%"
_THOUSANDS_OR_DECIMALS = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"


class Readings(NamedTuple):
    """A column's values under each decimal mark, NaN where the mark doesn't fit."""

    cells: pl.Series
    point: Floats
    comma: Floats
    absent: Flags
    percent: bool = False
    """Whether the cells end in a percent sign. 4.9% reads as 4.9."""

    def votes(self) -> tuple[Flags, Flags]:
        """The cells that read only with a point, and only with a comma."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        return no_comma & ~no_point, no_point & ~no_comma

    def doubtful(self) -> Flags:
        return (self.point < self.comma) | (self.point > self.comma)


def read_both_ways(cells: pl.Series) -> Readings:
    if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
        values = cells.cast(pl.Float64).to_numpy()
        return Readings(cells, values, values, np.isnan(values))
    cells = as_text(cells)
    point = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
    comma = np.where(flags(cells.str.contains(".", literal=True)), np.nan, point)
    absent = flags(cells.is_null()).copy()
    plain = ~np.isnan(point) & ~flags(cells.str.contains(_THOUSANDS_OR_DECIMALS))
    others = np.flatnonzero(~plain & ~absent)
    if not len(others):
        return Readings(cells, point, comma, absent)
    text = cells.gather(others)
    absent[others] = holds_no_value(text)
    marked = np.zeros_like(absent)
    marked[others] = flags(text.str.contains(_PERCENT))
    percent = bool(2 * marked.sum() > (~absent & (point != 0)).sum())
    text = _tidied(text.str.replace(_PERCENT, "${1}") if percent else text)
    point[others], comma[others] = _read(text, ".", ","), _read(text, ",", ".")
    if percent:
        # Among percentages a bare 0.05 may be 5% or 0.05%.
        unmarked = ~marked & (point != 0)
        point[unmarked] = comma[unmarked] = np.nan
    return Readings(cells, point, comma, absent, percent)


def settle(
    columns: Mapping[str, Readings], given: DecimalMark | None, rows: RowFilter
) -> dict[str, Floats]:
    """Each column's values, NaN where a cell is empty or unreadable."""
    marks = {name: given or _own_mark(column, rows) for name, column in columns.items()}
    seen = {mark for mark in marks.values() if mark}
    values = {}
    for name, column in columns.items():
        mark = marks[name] or _borrowed_mark(column, seen, rows)
        values[name] = column.point if mark == "point" else column.comma
    return values


def as_text(cells: pl.Series) -> pl.Series:
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"column {quoted(cells.name)} holds {cells.dtype.base_type()} values, "
            "which are neither numbers, times nor text"
        ) from None


def holds_no_value(text: pl.Series) -> Flags:
    return flags(text.fill_null("").str.strip_chars().str.to_lowercase().is_in(NO_VALUE))


def flags(truths: pl.Series) -> Flags:
    return truths.fill_null(False).to_numpy()


def _tidied(text: pl.Series) -> pl.Series:
    """Without spaces around, currency signs, and the other ways to write a minus."""
    return (
        text.str.normalize("NFKC")
        .str.replace_all(r"[\u2212\u2013]", "-")
        .str.replace_all(r"^[\s\p{Sc}]+|[\s\p{Sc}\x00\x1a]+$", "")
        .str.replace(r"^\((.*)\)$|^([^-]*)-$", "-${1}${2}")
        .str.replace(r"^-\s*\p{Sc}?\s*", "-")
    )


def _read(text: pl.Series, decimal: str, thousands: str) -> Floats:
    gap = rf"[{thousands} '\u2019]"
    # Groups of three, or the lakhs and crores of 12,34,567.
    whole = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}|\d*"
    fits = flags(text.str.contains(rf"^[+-]?(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?$"))
    bare = text.str.replace_all(gap, "").str.replace(decimal, ".", literal=True)
    return np.where(fits, bare.cast(pl.Float64, strict=False).to_numpy(), np.nan)


def _own_mark(column: Readings, rows: RowFilter) -> DecimalMark | None:
    for_point, for_comma = column.votes()
    points, commas = int(for_point.sum()), int(for_comma.sum())
    # A few cells with the other mark are typos, and are skipped. Many mean that files were joined.
    if 10 * min(points, commas) > max(points, commas):
        point, comma = int(for_point.argmax()), int(for_comma.argmax())
        raise InputError(
            f"{rows.cell(column.cells, comma)} has a decimal comma, but "
            f"{quoted(column.cells[point])} on {rows.place(point)} has a point; "
            "give --decimal point or --decimal comma to skip the other kind"
        )
    if points == commas == 0:
        return None
    return "point" if points > commas else "comma"


def _borrowed_mark(column: Readings, seen: set[DecimalMark], rows: RowFilter) -> DecimalMark:
    """The mark of a column whose every cell is a whole number or looks like 1,234 or 1.234."""
    doubtful = column.doubtful()
    if not doubtful.any():
        return "point"
    row = int(doubtful.argmax())
    has_comma = flags(column.cells.str.contains(",", literal=True)) & doubtful
    mark: DecimalMark = "point"
    if len(seen) == 1:
        (mark,) = seen
    elif has_comma.any() or _may_count_thousands(column, doubtful, rows):
        row = int(has_comma.argmax()) if has_comma.any() else row
        raise InputError(
            f"{rows.cell(column.cells, row)} is ambiguous: it is {column.point[row]:g} with "
            f"--decimal point and {column.comma[row]:g} with --decimal comma; give one of them"
        )
    if has_comma.any() or mark == "comma" or (not seen and rows.sheet.separator == ";"):
        value = (column.point if mark == "point" else column.comma)[row]
        rows.notes.append(
            f"read {quoted(column.cells[row])} in {quoted(column.cells.name)} as {value:g}; "
            "if that is wrong, give --decimal"
        )
    return mark


def _may_count_thousands(column: Readings, doubtful: Flags, rows: RowFilter) -> bool:
    """Whether 1.234 may mean 1234: whole numbers stand beside it, and the separator is no comma.

    Countries with a decimal comma write their files so.
    """
    whole = ~doubtful & (np.abs(column.point) > 0)
    return rows.sheet.separator not in (None, ",") and bool(whole.any())
