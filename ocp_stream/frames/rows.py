"""A caller's frame as messages. A backtest skips a bad row; here it stops the whole call."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from ocp_stream.arguments import plain_sets
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Prediction
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.served import served_sets
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.formats.limits import Invalid
from ocp_stream.frames.columns import issued_columns
from ocp_stream.frames.keywords import check_names, table_and_settings
from ocp_stream.frames.libraries import is_pandas, like, with_columns
from ocp_stream.frames.planning import PlanningRecord
from ocp_stream.tables.columns.fields import NoRows
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.messages import batches
from ocp_stream.tables.reader import open_table
from ocp_stream.tables.schedule import Schedule
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Ints, SkippedRows, Table
from ocp_stream.tables.unjoined import LabelRows, read_labels, read_predictions

_BATCH = 16_384


def requests(table: Table, rows: Ints) -> Iterator[list[Features]]:
    """The messages that ask for the sets of these rows, a batch at a time."""
    for batch in batches(table, Schedule(rows, np.zeros(len(rows), dtype=np.bool_)), _BATCH):
        yield cast(list[Features], batch.messages)


def labels_for(engine: Engine, source: Any, columns: TableSettings) -> LabelRows:
    kind, join = needs(engine.settings).label, engine.join
    # The oldest predictions that wait show whether a word such as `none` is a class.
    memos = [ticket.memo for ticket in islice(join.pending.values(), 1000) if kind == "class"]
    classes = {name for memo in memos if memo for name in memo.basis}
    return read_labels(source, columns, kind, classes, join.limits)


class FrameRequests:
    """The rows of a frame as `messages`. `variants` gives those that the engine has."""

    def __init__(
        self,
        frame: Any,
        options: Mapping[str, Any],
        settings: MethodSettings,
        limits: JoinSettings,
        variants: Callable[[], Collection[str]],
        *,
        needs_id: bool,
    ) -> None:
        self._frame, self._settings = frame, settings
        self._table: Table | None = None
        self.messages: list[Features] = []
        self.notes: list[str] = []
        source, columns = _table_and_settings(frame, options)
        sheet = open_table(source, columns, needs(settings))
        known = variants() if columns.target_time else ()
        by_id, needed = limits.join_by == "id", needs(settings)
        try:
            table = read_predictions(
                sheet, _with_id(sheet, columns), needed, known, by_id=by_id, needs_id=needs_id
            )
        except NoRows:
            return
        _refuse_skipped(frame, table.skipped, table.place)
        self._table, every = table, np.arange(len(table))
        self.messages = [message for batch in requests(table, every) for message in batch]
        self.notes = [note for note in table.notes if note.startswith("all rows are one stream")]

    def add_served(self, served: Any) -> None:
        """`served` names a column, or has an entry for each row: its sets, their JSON, or None."""
        if self._table is None:
            return
        if isinstance(served, str):
            if served not in getattr(self._frame, "columns", self._frame):
                raise InputError(f'served: the frame has no column "{served}"')
            served = self._frame[served]
        entries, rows = list(served), self._table.input_rows
        if len(entries) != len(self.messages) and (rows is None or len(entries) <= max(rows)):
            raise InputError(f"served needs an entry for each row, and has {len(entries):,}")
        for position, message in enumerate(self.messages):
            entry = entries[position if rows is None else rows[position]]
            try:
                message.served = served_sets(plain_sets(entry), "served", mapped=True)
            except Invalid as error:
                raise self.refusal(position, error.detail) from None

    def refusal(self, position: int, cause: str) -> InputError:
        assert self._table is not None
        rows = self._table.input_rows
        line = 1 + (position if rows is None else int(rows[position]))
        return InputError(f"{_row(self._frame, line, 'row')}: {cause}; no row was taken")

    def with_sets(self, events: Sequence[Event]) -> Any:
        """The frame with its columns, from events that have one prediction for each message."""
        added = issued_columns(self._settings, [e.sets for e in events if type(e) is Prediction])
        added += PlanningRecord(self._settings, events).columns()
        return like(self._frame, with_columns(self._frame, self._table, added))


def frame_labels(frame: Any, options: Mapping[str, Any], engine: Engine) -> list[Label]:
    """A label for each row."""
    if options.get("time") is None:
        # A table's settings want the time of the prediction beside these, which a label lacks.
        times = (options.get(name) for name in ("target_time", "label_time"))
        options = {**options, "time": next((each for each in times if each is not None), None)}
    source, columns = _table_and_settings(frame, options)
    columns = _with_id(open_sheet(source, columns, []), columns)
    columns = replace(columns, labels_where=columns.labels_where or columns.where)
    try:
        labels = labels_for(engine, source, columns)
    except NoRows:
        return []
    rows, limits = labels.rows, engine.join.limits
    # With either setting, a row without a label is expected.
    if limits.no_label is None and limits.default_label is None:
        rows.skip("missing_label", np.setdiff1d(np.arange(len(rows.kept)), labels.number))
    _refuse_skipped(frame, rows.skipped, rows.sheet.place)
    return [label for batch in labels.messages(np.arange(len(labels.number))) for label in batch]


def _table_and_settings(frame: Any, options: Mapping[str, Any]) -> tuple[Any, TableSettings]:
    check_names(options, "this call")
    if options.get("labels") is not None:
        raise InputError("labels go to label_many, as its frame")
    return table_and_settings(frame, options)


def _with_id(sheet: Sheet, columns: TableSettings) -> TableSettings:
    """As in a message, `id` is the id, unless the rows are known by their targets."""
    unnamed = not (columns.id or columns.target_time)
    return replace(columns, id="id") if unnamed and Finder(sheet).find("id") else columns


def _refuse_skipped(frame: Any, skipped: Mapping[str, SkippedRows], place: str) -> None:
    if skipped:
        line, reason = min((own.lines[0], reason) for reason, own in skipped.items())
        others = sum(own.count for own in skipped.values()) - 1
        more = f", and {others:,} more {'is' if others == 1 else 'are'} unusable" if others else ""
        cause = reason.replace("_", " ")
        raise InputError(f"{_row(frame, line, place)}: {cause}{more}; no row was taken")


def _row(frame: Any, line: int, place: str) -> str:
    """Lines count from 1, as in every message about a table. The index says how to look it up."""
    if is_pandas(frame):
        return f"{place} {line} (index {frame.index[line - 1 : line].tolist()[0]!r})"
    return f"{place} {line} (index {line - 1})" if place == "row" else f"{place} {line}"
