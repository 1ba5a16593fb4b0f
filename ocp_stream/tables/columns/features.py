"""Feature columns that hold text or dates, as a message would carry them."""

from copy import copy
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ocp_stream.engine import values
from ocp_stream.tables.cells.numbers import Readings, flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import as_words
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.table import Flags
from ocp_stream.tables.times.reader import times_if_any

Cells = NDArray[np.object_]

# As 31.12.2024 and 12/31/24. ISO 8601 needs no help: the method reads it.
_LOCAL_DATE = r"^\s*(\d{1,2}[./-]\d{1,2}[./-]\d{2,4}|\d{4}[./]\d{1,2}[./]\d{1,2})(\s|$)"


def text_cells(column: Readings) -> Flags:
    """Those that hold something, and no number under either decimal mark."""
    return np.isnan(column.point) & np.isnan(column.comma) & ~column.absent


def is_mostly_text(column: Readings) -> bool:
    return bool(2 * text_cells(column).sum() > (~column.absent).sum())


def as_features(cells: pl.Series, settings: TableSettings, rows: RowFilter) -> Cells:
    """Each cell as the parser reads that text. Here "none" is a category like any other."""
    text = as_words(cells).str.strip_chars().fill_null("")
    read = {each: values.feature(each) for each in text.unique()}
    found = np.array([read[each] for each in text], object)
    if (dated := flags(text.str.contains(_LOCAL_DATE))).sum() * 2 > (text != "").sum():
        # What is wrong with these times is no reason to leave a row out. The hour stays local.
        apart = copy(rows)
        apart.kept, apart.skipped = rows.kept.copy(), {}
        if (seconds := times_if_any(text, replace(settings, timezone=None), apart)) is not None:
            dated = dated & np.isfinite(seconds)
            found[dated] = [datetime.fromtimestamp(s, UTC).isoformat() for s in seconds[dated]]
    return found
