"""A table of the past, which a method learns before its first live message."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import Field, fields, replace
from typing import Any, NamedTuple

from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.events import Rejected
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError
from ocp_stream.tables.columns.finder import Finder, split_names
from ocp_stream.tables.columns.long import widened
from ocp_stream.tables.columns.roles import choose_columns, wanted_names
from ocp_stream.tables.columns.selection import selected
from ocp_stream.tables.delays import read_delay
from ocp_stream.tables.messages import batches
from ocp_stream.tables.reader import read_sheet
from ocp_stream.tables.schedule import schedule
from ocp_stream.tables.settings import COLUMN_SETTINGS, TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet
from ocp_stream.tables.sheets.sheet import Sheet, listed, quoted
from ocp_stream.tables.table import Table
from ocp_stream.tables.unused import unused_flags

Chosen = dict[str, Any]
"""Some fields of `TableSettings`. None for the key or the time means that there is none."""

_NO_FORM = ("delay", "labels", "labels_columns", "period")
_FLAGS = "|".join(field.name.replace("_", "-") for field in fields(TableSettings))
# Finds a table flag in an error message. The space after it is matched too if a value follows,
# rather than the next word of the sentence.
_ADVICE = re.compile(
    rf"--({_FLAGS})(?![\w-])( (?!(?:and|are|both|from|holds|if|is|names|needs) ))?"
)


class WarmTable(NamedTuple):
    table: Table
    chosen: Chosen
    """What `--warm-table` must say for a command without table flags to read the same table."""
    remarks: list[str]


def read_history(
    source: Any,
    named: Mapping[str, Any],
    columns: TableSettings | None,
    needs: Sequence[Needs],
    variant: Sequence[str] = (),
    join: JoinSettings | None = None,
) -> WarmTable:
    """Read the table by `named`, which is `--warm-table`, and else by a backtest's `columns`.

    Each flag of the backtest applies if the file has its columns. Any other column is named as
    the field of a message. `variant` are the fields that make the variant of a live message.
    """
    inherited = _inherited(columns, named, needs) if columns else {}
    try:
        sheet = _open(source, {**inherited, **named})
        remarks = _drop_absent_where(inherited, Finder(sheet))
        sheet = _shaped(sheet, {**inherited, **named}, needs)
        finder = Finder(sheet)
        remarks += _drop_absent(inherited, finder, "labels" in named)
        chosen = {**inherited, **named}
        one_stream = columns is not None and not columns.key
        # A backtest without keys is one stream, and so is its past.
        if one_stream and "key" not in chosen and finder.find("key"):
            chosen["key"] = None
        usual: Chosen = {name: finder.find(name) for name in ("key", "time") if name not in chosen}
        if "variant" not in chosen and (found := _variant_columns(variant, finder)):
            usual["variant"] = found
            if "id" not in chosen and not chosen.get("target_time"):
                usual["id"] = finder.find("id")
        if not (usual | chosen)["time"]:
            remarks += _drop_timed(chosen, inherited)
            join = join and replace(join, label_revisions=None, label_window=None)
        settings = TableSettings(**usual, **chosen)
        table = read_sheet(sheet, settings, *needs, join=join)
    except InputError as error:
        raise InputError(_respelt(str(error))) from None
    if not table.labelled.any():
        raise InputError(f"{table.name} has no labels to learn from")
    if len(table.predictions) > 1:
        raise InputError("it takes one prediction; give --warm-table prediction=COLUMN")
    if one_stream and settings.key:
        remarks.append("its rows have keys, but the backtest has no --key to match them with")
    elif not one_stream and not settings.key and "key" not in named:
        remarks.append(_pooled(sheet, settings, needs))
    if columns is None or not (columns.variant or columns.target_time):
        remarks += _variant_remarks(table, variant)
    return WarmTable(table, chosen, [*remarks, *map(_respelt, table.remarks())])


def learn_history(
    table: Table, settings: MethodSettings, join: JoinSettings | None = None
) -> Work[Warm]:
    """The state of each key after the table. A table without keys gives that of the default key."""
    join = join or JoinSettings()
    limits = JoinSettings(
        max_pending=len(table),
        max_held=len(table),
        max_settled=len(table) if table.revisions or table.late().any() else 0,
        max_keys=len(table),
        join_by=join.join_by,
        label_revisions=None if table.time is None else join.label_revisions,
        label_window=None if table.time is None else join.label_window,
        default_label=join.default_label,
    )
    engine = Engine(settings, limits)
    for batch in batches(table, schedule(table)):
        for event in (yield from engine.work(batch.messages)):
            if isinstance(event, Rejected):
                raise InputError(f"{table.name}: {event.detail}")
    engine.finish()
    return engine.export()


def _variant_columns(paths: Sequence[str], finder: Finder) -> list[str]:
    """A column for each field, named as its path or as the path's last step."""
    found = [finder.find(path) or finder.find(re.split("[.:]", path)[-1]) for path in paths]
    whole = found if all(found) else [finder.find("variant")]
    return [name for name in whole if name]


def _variant_remarks(table: Table, live: Sequence[str]) -> list[str]:
    if table.variant is None:
        advice = "to keep variants apart, give --warm-table variant=COLUMN"
        return [f"no variant column, so each variant starts from all; {advice}"] * bool(live)
    if not live:
        return ["its rows have variants, but there is no --variant to match them with"]
    return [f"its variants are {listed(table.variant_names)}"]


def _inherited(columns: TableSettings, named: Mapping[str, Any], needs: Sequence[Needs]) -> Chosen:
    # Where the main table's header is says nothing about this file.
    left_out = {"header_line", "sheet", *named, *unused_flags(columns, needs)}
    if "labels" in named:
        left_out |= {"labels_columns", "labels_where"}
    if left_out & {"delay", "label_time"}:
        left_out |= {"delay", "label_time"}
    return {
        field.name: value
        for field in fields(columns)
        if field.name not in left_out and _is_given(value := getattr(columns, field.name), field)
    }


def _is_given(value: Any, field: Field[Any]) -> bool:
    return value is not None and (field.default is None or value != field.default)


def _open(source: Any, chosen: Chosen) -> Sheet:
    form = {name: chosen[name] for name in chosen.keys() - {*COLUMN_SETTINGS, *_NO_FORM}}
    wanted = [column for name in COLUMN_SETTINGS for column in split_names(chosen.get(name))]
    return open_sheet(source, TableSettings(**form), wanted + wanted_names(TableSettings()))


def _shaped(sheet: Sheet, chosen: Chosen, needs: Sequence[Needs]) -> Sheet:
    sheet = selected(sheet, conditions(chosen.get("where"), "--where"), "--where")
    columns: Chosen = {
        name: chosen.get(name) for name in COLUMN_SETTINGS if not name.endswith("_time")
    }
    return widened(sheet, TableSettings(**columns), needs[0].label if needs else None)


def _drop_absent_where(inherited: Chosen, finder: Finder) -> list[str]:
    if absent := finder.absent(list(conditions(inherited.get("where"), "--where"))):
        del inherited["where"]
        return [f"no column {quoted(absent[0])}, so it is read without --where"]
    return []


def _drop_absent(inherited: Chosen, finder: Finder, labels_apart: bool) -> list[str]:
    """Take out each flag whose columns the file lacks, with a remark."""
    remarks = []
    # The backtest's table of labels serves a past that has none of its own.
    if "labels" in inherited and finder.find(inherited.get("label") or "label"):
        del inherited["labels"]
        inherited.pop("labels_columns", None)
        inherited.pop("labels_where", None)
    elsewhere = ("label", "label_time") if labels_apart or "labels" in inherited else ()
    for name in COLUMN_SETTINGS:
        if name in elsewhere:
            continue
        if absent := finder.absent(inherited.get(name)):
            del inherited[name]
            remarks.append(f"no column {quoted(absent[0])}, so it is read without {_flag(name)}")
    return remarks


def _drop_timed(chosen: Chosen, inherited: Chosen) -> list[str]:
    """Take out the backtest's flags for late labels, if they need times."""
    timed = ["target_time", "label_time", "period"]
    timed += ["delay"] * read_delay(inherited.get("delay")).is_duration
    dropped = [name for name in timed if name in inherited]
    for name in dropped:
        del chosen[name]
    return [f"no times, so it is read without {_flag(name)}" for name in dropped]


def _pooled(sheet: Sheet, settings: TableSettings, needs: Sequence[Needs]) -> str:
    used = choose_columns(sheet, settings, needs).all()
    others = [column for column in sheet.columns if column not in used]
    advice = f"; to keep keys apart, give --warm-table key=COLUMN, from {listed(others)}"
    return f"no key column, so every key starts from all rows pooled{advice if others else ''}"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _respelt(message: str) -> str:
    """The reader advises table flags, which for this file are given through `--warm-table`."""
    return _ADVICE.sub(lambda m: f"--warm-table {m[1]}={'' if m[2] else '...'}", message)
