"""The numbers of a table, held to the same limits as those of a message."""

from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.messages import (
    MAX_CLASS_NAMES_BYTES,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    MAX_PROBABILITY_SUM,
)
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import read_both_ways, settle
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.columns.features import as_features, is_mostly_text, text_cells
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.sheet import listed, quoted
from ocp_stream.tables.table import Flags

_ANY = (-MAX_MAGNITUDE, MAX_MAGNITUDE)
_RANGES = {"scale": (1 / MAX_MAGNITUDE, MAX_MAGNITUDE), "probabilities": (0.0, 1.0)}
_ZERO_SCALE = (
    "give the scale a small floor, as in max(scale, 0.1), or use --method contextual with "
    "--score absolute, which needs no scale"
)

# With fewer rows, the last could well equal the sum of the others by chance.
_ROWS_BEFORE_A_TOTAL = 6


def read_values(
    cells: dict[str, pl.Series], columns: Columns, settings: TableSettings, rows: RowFilter
) -> dict[str, Any]:
    """The numeric fields of a `Table`, for every row of the file."""
    numbers = _Numbers(cells, columns, settings, rows)
    fields: dict[str, Any] = {}
    for role, name in columns.numbers.items():
        fields[role] = (
            numbers.optional(role, name) if role in columns.optional else numbers.read(role, name)
        )
    if len(columns.predictions) > 1:
        read = numbers.optional if "prediction" in columns.optional else numbers.read
        others = [read("prediction", name) for name in columns.predictions[1:]]
        fields["other_predictions"] = np.column_stack(others)
    if columns.features:
        fields["features"] = numbers.features(columns.features, "features" in columns.optional)
    if columns.classes:
        fields["probabilities"] = numbers.probabilities(columns.classes)
    if columns.label and columns.label_kind != "class":
        role = "score" if columns.label_kind == "score" else "label"
        fields["label"] = numbers.read(role, columns.label, may_be_absent=True)
    _check_percent(columns, numbers.percent, cells, rows)
    if not rows.sheet.typed:
        _skip_totals([fields[role] for role in fields if fields[role].ndim == 1], rows)
    return fields


class _Numbers:
    def __init__(
        self,
        cells: dict[str, pl.Series],
        columns: Columns,
        settings: TableSettings,
        rows: RowFilter,
    ) -> None:
        names = columns.values()
        names += [columns.label] if columns.label and columns.label_kind != "class" else []
        readings = {name: read_both_ways(cells[name]) for name in dict.fromkeys(names)}
        optional = columns.features if "features" in columns.optional else []
        self._text = {name: text_cells(readings[name]) for name in optional}
        others = {*columns.numbers.values(), *columns.predictions, columns.label}
        self._words = {n for n in optional if n not in others and is_mostly_text(readings[n])}
        numeric = {name: column for name, column in readings.items() if name not in self._words}
        self._values, self._settings = settle(numeric, settings.decimal, rows), settings
        self._absent = {name: column.absent for name, column in readings.items()}
        for name in columns.classes.values():
            self._values[name] = self._values[name] / (100 if readings[name].percent else 1)
        self.percent = {name for name, column in readings.items() if column.percent}
        self._cells = cells
        self._rows = rows
        self._advice = "; check --decimal" if settings.decimal else ""

    def read(self, role: str, name: str, may_be_absent: bool = False) -> Floats:
        invalid = self._check_readable(role, name)
        if not may_be_absent:
            self._rows.skip(f"missing_{role}", self._absent[name])
        if role == "scale":
            zero = self._rows.kept & (self._values[name] == 0)
            self._rows.note(zero, "rows whose scale is 0", f"they get no set; {_ZERO_SCALE}")
        self._rows.skip(f"invalid_{role}", invalid)
        return self._values[name]

    def _check_readable(self, role: str, name: str) -> Flags:
        """The cells that hold something unusable, unless they are most."""
        values, absent = self._values[name], self._absent[name]
        invalid = ~absent & ~self._in_range(role, name)
        if np.isnan(values[invalid][:1]).all():
            fault = f"is not a number, nor are most others{self._advice}"
        else:
            fault = "is outside {:g} to {:g}, as are most others".format(*_RANGES.get(role, _ANY))
            fault += f"; {_ZERO_SCALE}" * (role == "scale")
        self._rows.check_readable(self._cells[name], invalid, absent, fault)
        return invalid

    def optional(self, role: str, name: str) -> Floats:
        valid = self._in_range(role, name)
        self._rows.note(~valid & ~self._absent[name], f"unusable cells for {role}", "left out")
        return np.where(valid, self._values[name], np.nan)

    def features(self, names: list[str], optional: bool) -> NDArray[Any]:
        if optional:
            return np.column_stack([self._optional_feature(name) for name in names])
        # If only a few rows have a longer list, skip those rather than all the others.
        while self._nested(names) and len(names) > 1 and self._absent[names[-1]].mean() > 0.5:
            self._rows.skip("too_many_features", ~self._absent[names[-1]])
            names = names[:-1]
        return np.column_stack([self.read("features", name) for name in names])

    def _optional_feature(self, name: str) -> NDArray[Any]:
        cells, text = self._cells[name], self._text[name]
        if name in self._words:
            return as_features(cells, self._settings, self._rows)
        # Text among numbers is a category, as it is in a message.
        self._absent[name] = self._absent[name] | text
        self._check_readable("features", name)
        found = self.optional(quoted(name), name)
        if text.any():
            self._rows.note(text, f"text among the numbers of {quoted(name)}", "read as categories")
            return np.where(text, as_features(cells, self._settings, self._rows), found)
        return found

    def probabilities(self, classes: dict[str, str]) -> Floats:
        too_long = any(len(name) > MAX_NAME_LENGTH for name in classes)
        if too_long or len(orjson.dumps(list(classes))) > MAX_CLASS_NAMES_BYTES:
            raise InputError(
                f"the class names pass the limit of {MAX_NAME_LENGTH} characters each, "
                f"or of {MAX_CLASS_NAMES_BYTES:,} bytes together"
            )
        # An object may list only its likeliest classes.
        sparse = self._rows.sheet.typed and all("." in name for name in classes.values())
        matrix = np.column_stack([self.read("probabilities", n, sparse) for n in classes.values()])
        if len(classes) == 1:
            matrix = np.column_stack([matrix, 1 - matrix])
        self._rows.skip("missing_probabilities", np.flatnonzero(np.isnan(matrix).all(axis=1)))
        with np.errstate(invalid="ignore", over="ignore"):
            totals = np.nansum(matrix, axis=1)
        self._rows.skip("invalid_probability_sum", (totals <= 0) | (totals > MAX_PROBABILITY_SUM))
        return matrix

    def _nested(self, names: list[str]) -> bool:
        return self._rows.sheet.typed and names[-1].endswith(f".{len(names) - 1}")

    def _in_range(self, role: str, name: str) -> Flags:
        low, high = _RANGES.get(role, _ANY)
        return (low <= self._values[name]) & (self._values[name] <= high)


def _check_percent(
    columns: Columns, percent: set[str], cells: dict[str, pl.Series], rows: RowFilter
) -> None:
    """The columns in the label's unit must all be percentages, or none."""
    alike = [*columns.numbers.values(), *columns.predictions]
    alike += [columns.label] if columns.label and columns.label_kind != "class" else []
    marked = [name for name in dict.fromkeys(alike) if name in percent]
    plain = [name for name in alike if name not in percent and cells[name].count()]
    if marked and plain:
        raise InputError(unlike_units(f"{quoted(marked[0])} of {rows.sheet.name}", plain[0]))
    rows.percent = bool(marked)
    if marked:
        rows.notes.append(f"{listed(marked)}: read in percent, so 5% is 5, and so are the bounds")


def unlike_units(in_percent: str, plain: str) -> str:
    return (
        f"{in_percent} is in percent but {quoted(plain)} is not, so 5% could be 5 or 0.05; "
        "write both with the sign, or neither"
    )


def _skip_totals(columns: list[Floats], rows: RowFilter) -> None:
    """Leave out a last row that is the sum of all above it, as spreadsheets add."""
    kept = np.flatnonzero(rows.kept)
    if len(kept) <= _ROWS_BEFORE_A_TOTAL:
        return
    last = kept[-1]
    filled = [values for values in columns if not np.isnan(values[last])]
    if filled and all(_is_total(values[:last], float(values[last])) for values in filled):
        rows.skip("totals_row", kept[-1:])


def _is_total(above: Floats, total: float) -> bool:
    above = above[np.abs(above) <= MAX_MAGNITUDE]
    # A column of zeros with a single 1, and another 1 at its end, is data and no total.
    stands_out = np.count_nonzero(above) >= _ROWS_BEFORE_A_TOTAL and total not in above
    return bool(stands_out and total and abs(above.sum() - total) <= 1e-4 * abs(total))
