"""`--labels FILE`: the labels of a second table."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.classes import read_labels_as_given
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.columns.fields import Fields, Reading, read_cells, read_fields, taken
from ocp_stream.tables.columns.finder import Finder, Names, split_names
from ocp_stream.tables.columns.oracle import one_label_each
from ocp_stream.tables.columns.roles import Columns, label_column
from ocp_stream.tables.columns.selection import selected
from ocp_stream.tables.columns.values import unlike_units
from ocp_stream.tables.labels.blanks import fill_blanks, without_markers
from ocp_stream.tables.labels.matching import Labels, label_values
from ocp_stream.tables.settings import TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Cells, Sheet, listed, quoted

_TIME_NAMES = ("date", "time", "datetime", "timestamp", "ds")


class LabelFile:
    """Finds the predictions' key, id and time in the second table."""

    def __init__(self, settings: TableSettings, join: JoinSettings) -> None:
        self._join = join
        # Where the first table's header is says nothing about this one.
        self._settings = s = replace(settings, header_line=None, sheet=None)
        self._renamed = dict(map(_pair, split_names(s.labels_columns)))
        groups = (s.label or "label", s.key, s.id, s.time, s.target_time, s.label_time)
        wanted = [name for group in groups for name in split_names(group)]
        where = conditions(s.labels_where, "--labels-where")
        try:
            sheet = open_sheet(s.labels, s, [*wanted, *self._renamed.values(), *where])
        except InputError as error:
            raise InputError(f"--labels: {error}") from None
        sheet = replace(sheet, name="the labels") if sheet.name == "the table" else sheet
        self._sheet = selected(sheet, where, "--labels-where")
        self._finder = Finder(self._sheet)
        if not s.label and not self._finder.find("label") and self._finder.find("oracle_value"):
            self._settings = replace(s, label="oracle_value")

    def completed(self, predictions: Sheet, settings: TableSettings) -> TableSettings:
        """With `id` as the id, if nothing else is given to join by and both tables have it."""
        if settings.id or settings.time:
            return settings
        if Finder(predictions).find("id") and self._find(["id"]):
            return replace(settings, id="id")
        raise InputError("--labels needs --id COLUMN or --time COLUMN, to join the tables by")

    def read(self, columns: Columns, predictions: Reading, by_id: bool) -> Labels:
        own, notes = self._columns(columns, by_id)
        cells, rows = self._cells(own)
        settings = self._settings
        if own.time and not settings.period and _counts_epiweeks(predictions, settings.timezone):
            # Both tables number their weeks alike, though only one may show which calendar it is.
            settings = replace(settings, period="epiweek")
        reading = read_fields(cells, own, settings, rows, list(columns.classes))
        self._check_zones(reading, predictions)
        predictions.classes[:] = reading.classes
        if columns.numbers and rows.percent != predictions.rows.percent:
            names = [rows.sheet.name, predictions.rows.sheet.name]
            raise InputError(unlike_units(*(names if rows.percent else names[::-1])))
        number = np.flatnonzero(rows.kept & reading.fields["labelled"])
        fields = taken(reading.fields, number)
        on: Fields = {role: fields[role] for role in ("key", "id") if role in fields}
        ends = reading.times["time"].ends if own.time else None
        if own.time:
            on["target_time" if columns.target_time else "time"] = fields["time"]
        source = f"at the times in {listed(own.label_time)} of {self._sheet.name}"
        labels = Labels(rows, number, label_values(fields), on, fields.get("label_time"))
        labels = labels._replace(source=source, ends=None if ends is None else ends[number])
        predictions.rows.notes += notes
        return labels

    def has(self, name: str) -> bool:
        return bool(self._find([name]))

    def read_alone(
        self, kind: LabelKind, classes: Collection[str], by_id: bool
    ) -> tuple[Labels, bool]:
        """Without the predictions at hand. Also says whether its times are plain numbers."""
        s = self._settings
        key, time, target = map(self._names, (s.key, s.time, s.target_time))
        id = self._names(s.id) or ["id"] * (not time)
        own, notes = self._columns(Columns(None, kind, key, id, time, [], [], target), by_id)
        if id and not own.id:
            raise self._lacks(id)
        cells, rows = self._cells(own)
        rows.notes += notes
        if kind == "class":
            values = read_labels_as_given(cells.frame[own.label or ""], classes, rows)
            own.label = None
        reading = read_fields(cells, own, s, rows, [])
        fields = reading.fields
        if kind == "class":
            fields |= {"label_class": values, "labelled": flags(values.is_not_null())}
            if "label_time" in fields:
                rows.skip("missing_label_time", fields["labelled"] & np.isnan(fields["label_time"]))
        fill_blanks(fields, kind, list(classes), self._join)
        number = np.flatnonzero(rows.kept & fields["labelled"])
        fields = taken(fields, number)
        on: Fields = {role: fields[role] for role in ("key", "id", "time") if role in fields}
        counted = any(times.counted for times in reading.times.values())
        return Labels(rows, number, label_values(fields), on, fields.get("label_time")), counted

    def _cells(self, own: Columns) -> tuple[Cells, RowFilter]:
        cells = without_markers(read_cells(self._sheet, own), own.label, self._join)
        return cells, RowFilter(self._sheet, cells)

    def _names(self, given: Names) -> list[str]:
        """The columns that a flag names, though this table may call them otherwise."""
        if self._finder.absent(given):
            return split_names(given)
        return self._finder.several(given, "--labels")

    def _columns(self, columns: Columns, by_id: bool) -> tuple[Columns, list[str]]:
        settings, notes = self._settings, []
        self._sheet = one_label_each(self._sheet, settings.label, columns.label_kind)
        self._finder = Finder(self._sheet)
        known = {folded(name) for name in columns.all()}
        if stray := next((name for name in self._renamed if name not in known), None):
            raise InputError(f"--labels-columns: {quoted(stray)} is not the key, the id or a time")
        label = label_column(self._finder, settings, columns.label_kind)
        id, when = self._find(columns.id), columns.target_time or columns.time
        time = [] if id else self._find(when)
        if not id and not time and when:
            # A table of actuals has one time, whatever the forecasts call it.
            time = self._find(columns.time) or self._only_time()
            notes = [f"joined {listed(when)} to {listed(time)} of {self._sheet.name}"]
        if not id and not time:
            raise self._lacks(columns.id or when)
        key = [] if by_id and id else self._find(columns.key)
        if columns.key and not key and not (by_id and id):
            raise self._lacks(columns.key, ", or --join-by id if ids are unique alone" * bool(id))
        due = []
        if settings.label_time and not (
            columns.label_time and self._finder.absent(settings.label_time)
        ):
            due = self._finder.several(settings.label_time, "--label-time")
        elif id and not (settings.label_time or settings.delay is not None or columns.target_time):
            due = self._find(columns.time)
        return Columns(label, columns.label_kind, key, id, time, due), notes

    def _find(self, names: list[str]) -> list[str]:
        """These columns of the predictions as this table has them: all, or none."""
        found = [
            self._finder.one(self._renamed[folded(name)], "--labels-columns")
            if folded(name) in self._renamed
            else self._finder.find(name)
            for name in names
        ]
        return [name for name in found if name] if all(found) else []

    def _only_time(self) -> list[str]:
        stated = {folded(name) for name in split_names(self._settings.label_time)}
        found = [n for n in self._sheet.columns if folded(n) in {*_TIME_NAMES} - stated]
        return found if len(found) == 1 else []

    def _lacks(self, names: list[str], otherwise: str = "") -> InputError:
        name = next(name for name in names if not self._find([name]))
        return InputError(
            f"column {quoted(name)} not found in {self._sheet.name}, which has "
            f"{listed(self._sheet.columns)}; give --labels-columns {name}=COLUMN{otherwise}"
        )

    def _check_zones(self, labels: Reading, predictions: Reading) -> None:
        zoned = {times.zoned for each in (labels, predictions) for times in each.times.values()}
        if len(zoned) > 1 and not self._settings.timezone:
            raise InputError(
                f"of {predictions.rows.sheet.name} and {self._sheet.name}, only one has times "
                "with a zone; give the other's, as in --timezone UTC or --timezone Europe/Paris"
            )


def _counts_epiweeks(predictions: Reading, zone: str | None) -> bool:
    times = predictions.times.get("target_time") or predictions.times["time"]
    if times.ends is None:
        return False
    weeks = times.as_periods("epiweek", zone)
    return bool(((weeks.seconds == times.seconds) & (weeks.ends == times.ends)).any())


def _pair(text: str) -> tuple[str, str]:
    name, _, other = text.partition("=")
    if not (name.strip() and other.strip()):
        raise InputError(f"--labels-columns {quoted(text)} must read NAME=NAME, as in ds=date")
    return folded(name), other.strip()
