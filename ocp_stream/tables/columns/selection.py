"""`--where` and `--labels-where`: a sheet with only the rows that were asked for."""

from dataclasses import replace

import numpy as np
import polars as pl

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.words import as_words
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.settings import Conditions
from ocp_stream.tables.sheets.sheet import Cells, Sheet, listed, quoted
from ocp_stream.tables.table import Flags


def selected(sheet: Sheet, conditions: Conditions, flag: str) -> Sheet:
    """The rows in which each column has one of its values. They keep their line numbers."""
    if not conditions:
        return sheet
    wanted: dict[str, list[str]] = {}
    for name, values in conditions.items():
        wanted.setdefault(Finder(sheet).one(name, flag), []).extend(values)
    cells = sheet.read(list(wanted))
    if not len(cells.lines):
        return sheet
    kept = np.ones(len(cells.lines), dtype=np.bool_)
    for name, values in wanted.items():
        kept &= _has_one_of(cells.frame[name], values, f"{flag}: no row of {sheet.name}")
    if not kept.any():
        raise InputError(f"{flag}: no row of {sheet.name} meets all the conditions together")
    note = f"{flag} kept {kept.sum():,} of {len(kept):,} rows"
    # A line that can't be split into cells may be a wanted row, so it is still reported.
    kept |= np.isin(cells.lines, [line for lines in cells.broken.values() for line in lines])
    rows = np.flatnonzero(kept)

    def read(columns: list[str]) -> Cells:
        whole = sheet.read(columns)
        return whole._replace(frame=whole.frame[rows], lines=whole.lines[rows])

    return replace(sheet, read=read, notes=[*sheet.notes, note], input_rows=rows)


def _has_one_of(cells: pl.Series, values: list[str], no_row: str) -> Flags:
    text = as_words(cells).fill_null("").str.strip_chars().str.normalize("NFC")
    present = text.unique(maintain_order=True)
    chosen: list[str] = []
    for value in values:
        # As with the names of columns, an exact match wins over one in another spelling.
        alike = present.filter(_loosely(present) == _loosely(pl.Series([value])))
        if alike.is_empty():
            raise InputError(
                f"{no_row} has {quoted(value)} in {quoted(cells.name)}, only {listed(present)}"
            )
        chosen += [value] if value in alike else alike.to_list()
    return flags(text.is_in(chosen))


def _loosely(text: pl.Series) -> pl.Series:
    """Without case, and without the zeros that end 1.0, 0.50 or a date's midnight."""
    text = text.str.normalize("NFC").str.to_lowercase().str.replace(r"[t ]00:00(:00)?(\.0+)?$", "")
    return text.str.replace(r"^(-?\d+)(?:\.0*|(\.\d*[1-9])0*)$", "${1}${2}")
