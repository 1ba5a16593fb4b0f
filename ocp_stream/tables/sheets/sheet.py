"""What every format is read into: named columns of cells that are not yet interpreted."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from ocp_stream.errors import InputError, printable
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.table import Ints

MAX_COLUMNS = 16_384


class Cells(NamedTuple):
    """Some columns of all data rows. An empty row is no data row; a broken one holds nulls."""

    frame: pl.DataFrame
    lines: Ints
    broken: dict[str, list[int]]
    """By reason, the lines that could not be split into cells."""
    notes: list[str]
    no_label: tuple[float, ...] = ()
    """Numbers that mean that there is no label, however the file writes them."""


@dataclass(frozen=True)
class Sheet:
    """`read` takes some of the `columns`, which are unique. `place` is the word for a line."""

    name: str
    columns: list[str]
    read: Callable[[list[str]], Cells]
    place: str = "line"
    typed: bool = False
    """Whether the format tells text from numbers, so that its text is taken exactly."""
    separator: str | None = None
    repeated: frozenset[str] = frozenset()
    """Names that the header has more than once."""
    notes: list[str] = field(default_factory=list)
    input_rows: Ints | None = None
    """If it has only some of the input's rows, the position of each in the input."""


def reshaped(sheet: Sheet, cells: Cells, frame: pl.DataFrame, rows: Ints, note: str) -> Sheet:
    """A sheet of `frame`, whose rows begin at these `rows` of the `cells` of another."""
    lines, notes = cells.lines[rows], [*cells.notes]
    notes += [f"left out {len(bad):,} rows: {why}" for why, bad in cells.broken.items() if bad]
    return replace(
        sheet,
        columns=frame.columns,
        read=lambda columns: Cells(frame.select(columns), lines, {}, notes),
        notes=[*sheet.notes, note],
        input_rows=rows if sheet.input_rows is None else sheet.input_rows[rows],
    )


def unique_names(header: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """A name for every column, and those names that had to be numbered to tell them apart."""
    names: dict[str, None] = {}
    uses: dict[str, int] = {}
    for position, cell in enumerate(header, 1):
        name = first = cell.strip() or f"column_{position}"
        while name in names:
            uses[first] = uses.get(first, 1) + 1
            name = f"{first}_{uses[first]}"
        names[name] = None
    return list(names), frozenset(uses)


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit")


def check_height(name: str, rows: int, settings: TableSettings) -> None:
    if rows > settings.max_table_rows:
        raise InputError(
            f"{name} has more than {settings.max_table_rows:,} rows; "
            "raise --max-table-rows if there is memory for it"
        )


def check_size(name: str, size: int, settings: TableSettings) -> None:
    if size > settings.max_table_mb << 20:
        raise InputError(
            f"{name} holds more than {settings.max_table_mb:,} MiB; "
            "raise --max-table-mb if there is memory for it"
        )


def quoted(value: object) -> str:
    """A user's text as part of a one-line message: short, and with no control characters."""
    text = str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    return f'"{printable(text)}"'


def listed(values: Iterable[object], most: int = 12) -> str:
    texts = [quoted(value) for value in values]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def first_line(error: BaseException) -> str:
    """What a library said went wrong, without its advice to programmers."""
    return str(error).strip().partition("\n")[0][:200]
