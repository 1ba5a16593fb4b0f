"""Keys, ids and variants. They are text, so `NA` is a name and `007` is not `7`."""

import re

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.messages import MAX_NAME_LENGTH
from ocp_stream.engine.spelling import MAY_DIFFER, spelling
from ocp_stream.settings import duration_text
from ocp_stream.tables.cells.numbers import as_text, flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.sheets.sheet import quoted
from ocp_stream.tables.table import Ints

# Up to 15 digits, which every JSON reader holds exactly.
_WHOLE_NUMBER = r"^(0|-?[1-9][0-9]{0,14})$"
# Letters that Unicode doesn't take apart into a letter and its accent.
_PLAIN_LETTERS = {"ß": "ss", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i"}


def as_words(cells: pl.Series) -> pl.Series:
    """As text. pandas turns whole numbers with a gap among them into floats; that is undone."""
    if cells.dtype.is_float():
        text = as_text(cells.fill_nan(None)).str.strip_suffix(".0")
        # Below this size Python writes an exponent, and polars may write zeros.
        tiny = text.filter((cells.abs() < 1e-4) & (cells != 0)).unique()
        return text.replace({each: repr(float(each)) for each in tiny}) if len(tiny) else text
    if cells.dtype == pl.Duration:
        lengths = cells.dt.total_microseconds()
        names = {n: duration_text(n / 1e6) for n in lengths.drop_nulls().unique()}
        return lengths.replace_strict(names, default=None, return_dtype=pl.String)
    return as_text(cells)


def codes(text: pl.Series) -> tuple[list[str], Ints]:
    """The distinct values in order of first use, and each cell's index among them."""
    distinct = text.unique(maintain_order=True)
    return distinct.to_list(), text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(
        np.int64
    )


def read_names(role: str, group: list[pl.Series], rows: RowFilter) -> pl.Series:
    """The keys or the ids. The parts of one are joined by `|`, escaped so that none collide."""
    parts = [respelt(trimmed(cells, rows)) for cells in group]
    for cells, part in zip(group, parts, strict=True):
        if cells.dtype.is_float():
            # Past 2^53 a float has lost the last digits, so that two ids may have become one.
            rows.skip(f"invalid_{role}", flags(cells.fill_nan(None).abs() >= 2**53))
        rows.skip(f"missing_{role}", flags(part.fill_null("") == ""))
    names = joined(parts)
    rows.skip(f"{role}_too_long", flags(names.str.len_chars() > MAX_NAME_LENGTH))
    return names


def respelt(names: pl.Series) -> pl.Series:
    """Each in its one `spelling`."""
    doubtful = names.filter(names.str.contains(MAY_DIFFER)).unique()
    changes = {name: new for name in doubtful.to_list() if (new := spelling(name)) != name}
    return names.replace(changes) if changes else names


def joined(parts: list[pl.Series]) -> pl.Series:
    if len(parts) == 1:
        return parts[0]
    escaped = [pl.lit(part.str.replace_all(r"[|\\]", r"\${0}")) for part in parts]
    return pl.select(pl.concat_str(escaped, separator="|")).to_series()


def natural_codes(text: pl.Series) -> tuple[list[str], Ints]:
    """As `codes`, but the values are sorted, with the numbers in them taken as numbers."""

    def order(name: str) -> list[str | float]:
        pieces = re.split(r"((?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?)", name)
        return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]

    names = sorted(text.unique(maintain_order=True), key=order)
    return names, text.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)


def equal_rows(*columns: pl.Series | Floats | Ints) -> Ints:
    """For each row, the first row that is equal to it in all these columns."""
    frame = pl.DataFrame({str(place): column for place, column in enumerate(columns)})
    first = frame.with_row_index().select(pl.col("index").first().over(frame.columns))
    return first.to_series().to_numpy().astype(np.int64)


def alike_names(what: str, names: list[str]) -> list[str]:
    """A note if some names differ only in case, spaces or accents."""
    plain = pl.Series(names, dtype=pl.String).str.normalize("NFKD").str.to_lowercase()
    first = equal_rows(
        plain.str.replace_all(r"[\s\p{Mn}\p{Cf}]", "").str.replace_many(_PLAIN_LETTERS)
    )
    again = np.flatnonzero(first != np.arange(len(names)))
    if not len(again):
        return []
    more = f", as do {len(again) - 1:,} more" if len(again) > 1 else ""
    pair = f"{quoted(names[first[again[0]]])} and {quoted(names[again[0]])}"
    return [f"the {what} {pair} differ only in case, spaces or accents{more}; each counts apart"]


def whole_if_all(ids: pl.Series) -> pl.Series:
    """Ids such as 7 stay numbers in events, whichever format they came in."""
    return ids.cast(pl.Int64) if ids.str.contains(_WHOLE_NUMBER).all() else ids


def trimmed(cells: pl.Series, rows: RowFilter) -> pl.Series:
    """Text files gain spaces after separators, and macOS splits accents from their letters."""
    text = as_words(cells)
    if rows.sheet.typed or not text.str.contains(r"^\s|\s$|[^\x00-\x7f]").any():
        return text
    return text.str.strip_chars().str.normalize("NFC")
