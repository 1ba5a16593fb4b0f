"""Finds the column that tells apart rows which the given flags take for the same."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import printable
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words, respelt
from ocp_stream.tables.columns.finder import split_names
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import listed, quoted
from ocp_stream.tables.table import Flags, Ints
from ocp_stream.tables.times.reader import times_if_any

#: The command stops if this many repeats disagree, and they are this share of the rows.
_MANY, _LARGE_SHARE = 10, 0.2
#: A column with more values than this, some of them fractions, is a measurement.
_MOST_LEVELS = 30
_MOST_COLUMNS = 100
_VERSION = re.compile(r"version|revision|vintage|release|^rev$")


class Difference(NamedTuple):
    """A column in which repeated rows differ."""

    column: str
    values: list[str]
    tells: Flags
    """For each repeat, whether it differs from its first row here."""
    times: Floats | None
    """The time in each row of the sheet, if the column holds dates."""
    versions: Floats | None
    """Those times, or else the column's numbers if it is named like `revision`."""

    def __str__(self) -> str:
        return f"they differ in {quoted(self.column)} ({listed(self.values, 4)})"

    def flag(self, name: str, given: Any = None) -> str:
        """The flag with this column added to those that it was `given`."""
        return f"{name} {typed(','.join([*split_names(given), self.column]))}"

    def choice(self, name: str, value: str | None = None) -> str:
        return f"{name} {typed(f'{self.column}={value or self.values[0]}')}"


def difference(
    rows: RowFilter, again: Ints, first: Ints, settings: TableSettings
) -> Difference | None:
    """The unused column that tells most rows of `again` from their `first`, in fewest values."""
    unused = [name for name in rows.sheet.columns if name not in rows.columns][:_MOST_COLUMNS]
    if not unused:
        return None
    cells = rows.sheet.read(unused)
    plain = cells.frame.select(pl.selectors.exclude(pl.selectors.nested(), pl.Binary, pl.Object))
    texts = {column.name: as_words(column).fill_null("").str.strip_chars() for column in plain}
    tells = {name: flags(text.gather(again) != text.gather(first)) for name, text in texts.items()}
    largest_group = int(np.bincount(first).max()) + 1
    for name in sorted(texts, key=lambda name: (-tells[name].sum(), texts[name].n_unique())):
        if not tells[name].any():
            break
        text, count, times = texts[name], texts[name].n_unique(), None
        # Numbers such as 2023 may read as years, but are as likely to be shops.
        whole_numbers = text.str.contains(r"^\d{0,6}$").all()
        if not whole_numbers:
            times = times_if_any(cells.frame[name], settings, RowFilter(rows.sheet, cells))
        measured = count > _MOST_LEVELS and text.str.contains(r"^-?\d*[.,]\d+$").any()
        # A row's own number tells any two rows apart, and explains nothing.
        numbers_rows = count > max(len(text) / 2, largest_group)
        if times is not None or not (measured or numbers_rows):
            example = int(tells[name].argmax())
            values = pl.concat([text.gather([first[example], again[example]]), text])
            shown = respelt(values.unique(maintain_order=True)).to_list()
            return Difference(name, shown, tells[name], times, _versions(text, times))
    return None


def _versions(text: pl.Series, times: Floats | None) -> Floats | None:
    if times is not None or not _VERSION.search(folded(text.name)):
        return times
    numbers = text.str.extract(r"^\D*([0-9]{1,15})$").cast(pl.Float64)
    return None if numbers.has_nulls() else numbers.to_numpy()


def are_many(repeats: int, total: int) -> bool:
    return repeats >= max(_MANY, _LARGE_SHARE * total)


def clauses(*parts: object) -> str:
    return "; ".join(str(part) for part in parts if part)


def typed(text: str) -> str:
    """A user's text as it is typed in a shell."""
    return shlex.quote(printable(text[:200]))
