"""Keeps count of the rows that are left out, and says where in the file a cell is."""

from typing import NoReturn

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.sheets.sheet import Cells, Sheet, quoted
from ocp_stream.tables.table import Flags, Ints, SkippedRows, remarks

FIRST_LINES = 5

# Fewer bad cells than this are skipped even if they are most of a column.
_MANY = 20


class RowFilter:
    """A row is counted once, under the first reason that is found."""

    def __init__(self, sheet: Sheet, cells: Cells) -> None:
        self.sheet = sheet
        self.lines = cells.lines
        self.columns = cells.frame.columns
        """Those of the sheet that are in use."""
        self.kept = np.ones(len(cells.lines), dtype=np.bool_)
        self.percent = False
        """Whether the label's unit is percent."""
        self.skipped: dict[str, SkippedRows] = {}
        self.notes = [*sheet.notes, *cells.notes]
        for reason, lines in cells.broken.items():
            self.skip(reason, np.isin(self.lines, lines))
        if self._is_most(int((~self.kept).sum()), len(self.kept)):
            self.refuse()

    def skip(self, reason: str, rows: Flags | Ints) -> None:
        chosen = np.zeros_like(self.kept)
        chosen[rows] = True
        lines = self.lines[chosen & self.kept]
        if len(lines):
            self.count(reason, SkippedRows(len(lines), lines[:FIRST_LINES].tolist()))
            self.kept &= ~chosen

    def count(self, reason: str, more: SkippedRows) -> None:
        count, first = self.skipped.get(reason, SkippedRows(0, []))
        self.skipped[reason] = SkippedRows(
            count + more.count, sorted(first + more.lines)[:FIRST_LINES]
        )

    def remarks(self) -> list[str]:
        return remarks(self.skipped, self.sheet.place, self.notes)

    def set_aside(self, rows: Flags | Ints) -> None:
        """Leave out rows that are not at fault: they serve as labels, or only as predictions."""
        self.kept[rows] = False

    def check_readable(self, cells: pl.Series, bad: Flags, absent: Flags, fault: str) -> None:
        """Stop if a column is mostly unreadable: then the column or a setting is wrong."""
        if self._is_most(int(bad.sum()), int((~absent).sum())):
            raise InputError(f"{self.cell(cells, int(bad.argmax()))} {fault}")

    def cell(self, cells: pl.Series, row: int) -> str:
        """The start of a message about one cell."""
        return f"{self.sheet.name}, {self.place(row)}: {quoted(cells[row])} in {quoted(cells.name)}"

    def place(self, row: int) -> str:
        return f"{self.sheet.place} {self.lines[row]}"

    def note(self, rows: Flags | Ints, what: str, outcome: str) -> None:
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        if len(chosen):
            first = self.place(int(chosen.min()))
            self.notes.append(f"{what}: {len(chosen):,}, first on {first}; {outcome}")

    def refuse(self) -> NoReturn:
        reasons = ", ".join(
            f"{count:,} {reason} (first on {self.sheet.place} {lines[0]})"
            for reason, (count, lines) in self.skipped.items()
        )
        advice = ""
        if "too_many_fields" in self.skipped:
            advice = "; check --separator and --header-line, and that cells with one are in quotes"
        most = "most rows" if self.kept.any() else "every row"
        raise InputError(f"{self.sheet.name}: {most} would be skipped: {reasons}{advice}")

    @staticmethod
    def _is_most(count: int, total: int) -> bool:
        return count > 0 and (count == total or (count >= _MANY and 2 * count > total))
