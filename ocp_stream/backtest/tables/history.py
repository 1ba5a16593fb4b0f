"""A table of the past, which a method learns before its first live message."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ocp_stream.backtest.tables.columns import choose_columns, wanted_names
from ocp_stream.backtest.tables.finder import Finder
from ocp_stream.backtest.tables.formats import open_sheet
from ocp_stream.backtest.tables.messages import batches
from ocp_stream.backtest.tables.reader import read_sheet
from ocp_stream.backtest.tables.schedule import schedule
from ocp_stream.backtest.tables.settings import TableSettings
from ocp_stream.backtest.tables.sheet import Sheet
from ocp_stream.backtest.tables.table import Table
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.events import Rejected
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError

_NO_FLAGS = (
    " (this command has no table flags: save the file as UTF-8 with ISO 8601 times, decimal points "
    "and columns named as the fields of a message, such as label, prediction and features.0)"
)


def read_history(path: Path, columns: TableSettings | None, needs: Sequence[Needs]) -> Table:
    """Columns are those of `columns` if the file has them all, else named as a message's fields."""
    # Where the main table's header is says nothing about this file.
    given = replace(columns or TableSettings(), header_line=None, sheet=None)
    try:
        sheet = open_sheet(path, given, [*wanted_names(given), *wanted_names(TableSettings())])
        fits = columns is not None and _has_columns(sheet, given, needs)
        table = read_sheet(sheet, given if fits else _standard(sheet, columns), *needs)
    except InputError as error:
        if columns is None and " --" in str(error):
            raise InputError(f"{error}{_NO_FLAGS}") from None
        raise
    if not table.labelled.any():
        raise InputError(f"{table.name} has no labels to learn from")
    return table


def learn_history(table: Table, settings: MethodSettings) -> Work[Warm]:
    """The state of each key after the table. A table without keys gives that of the default key."""
    limits = JoinSettings(max_pending=len(table), max_settled=0, max_keys=len(table.key_names))
    engine = Engine(settings, limits)
    for batch in batches(table, schedule(table)):
        for event in (yield from engine.work(batch.messages)):
            if isinstance(event, Rejected):
                raise InputError(f"{table.name}: {event.detail}")
    return engine.export()


def _has_columns(sheet: Sheet, settings: TableSettings, needs: Sequence[Needs]) -> bool:
    try:
        choose_columns(sheet, settings, needs)
    except InputError:
        return False
    return True


def _standard(sheet: Sheet, columns: TableSettings | None) -> TableSettings:
    finder = Finder(sheet)
    find = finder.find
    if columns is None:
        return TableSettings(key=find("key"), time=find("time"))
    names = ["label", "prediction", "scale", "lower", "upper", "score_column", "id", "label_time"]
    return replace(
        columns,
        **dict.fromkeys(names),  # type: ignore[arg-type]
        # A backtest without keys is one stream, and so is its past.
        key=find("key") if columns.key else None,
        time=find("time"),
        delay=0,
        features=None if finder.matching("features.*") else columns.features,
        probabilities=None if finder.matching("probabilities.*") else columns.probabilities,
    )
