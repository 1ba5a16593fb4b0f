"""`ocp-stream update`."""

from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import click
import orjson

from ocp_stream.backtest.outputs.rows import check_output_name, write_output
from ocp_stream.cli import options
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.results import check_distinct
from ocp_stream.cli.warm_start import warm_starts
from ocp_stream.collector import rare_collections
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.known_spellings import known_variants
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.restore import check_learner
from ocp_stream.errors import InputError, printable
from ocp_stream.files import locked, replacing
from ocp_stream.frames.columns import renamed_apart
from ocp_stream.frames.rows import labels_for
from ocp_stream.nightly.backlog import Backlog, BacklogRestore
from ocp_stream.nightly.memory import Memory
from ocp_stream.nightly.night import Night
from ocp_stream.nightly.summary import Summary, summary_lines
from ocp_stream.pool import Pool
from ocp_stream.settings import setting
from ocp_stream.state_file import StateWriter, read_settings, read_state
from ocp_stream.tables.columns.fields import NoRows
from ocp_stream.tables.reader import open_table
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.sheet import Sheet
from ocp_stream.tables.table import Table
from ocp_stream.tables.unjoined import LabelRows, read_predictions

# A batch has all its rows at hand, so the bounds that protect a service would only lose some.
_ROOMY: dict[str, Any] = dict.fromkeys(("max_pending", "max_keys"), TableSettings.max_table_rows)

RENAMED_FLAGS = {"alphas": "alpha", "class_alphas": "class_alpha"}
"""The flag of each field of `MethodSettings` that is called otherwise."""


@dataclass(frozen=True)
class UpdateFlags:
    """Tonight"""

    predictions: Path | None = setting(None, "The table of tonight's predictions.")
    output: Path | None = setting(
        None, "Write its rows with their bounds.", metavar="FILE.csv|FILE.parquet"
    )
    json: bool = setting(False, "Print the summary as JSON, with every key.")

    def __post_init__(self) -> None:
        if self.output:
            check_output_name(self.output)


@options.command(UpdateFlags, TableSettings, MethodFlags, JoinSettings)
@click.argument("state", type=Path)
def command(
    flags: UpdateFlags,
    columns: TableSettings,
    method: MethodFlags,
    limits: JoinSettings,
    state: Path,
) -> None:
    """Learn the --labels, bound the --predictions, and replace the STATE file.

    The first call creates STATE from the method's flags, and later calls need only the table's.
    Running a night again gives the same output and learns nothing twice.
    """
    _check_paths(state, flags, columns)
    with ExitStack() as stack:
        stack.enter_context(rare_collections())
        stack.enter_context(locked(state, lambda: _say(f"waiting for another update of {state}")))
        # Files take their places in the opposite order. So the state never has predictions whose
        # output is missing, and a wrong path stops the command before the long work.
        state_file = stack.enter_context(replacing(state))
        output = stack.enter_context(replacing(flags.output)) if flags.output else None
        scratch = stack.enter_context(TemporaryFile(dir=state.resolve().parent))
        engine, backlog, notes = _open_state(state, method, limits, columns, scratch)
        memory = Memory(notes.get("update"), engine.join)
        night = Night(engine, backlog, memory, stack.enter_context(Pool(method.pool)))
        needed = needs(engine.settings)
        sheet = open_table(flags.predictions, columns, needed) if flags.predictions else None
        predictions = _read_predictions(sheet, columns, engine, night.summary) if sheet else None
        # The pending predictions show which classes there are.
        with backlog.sample_in_join() if needed.label == "class" else nullcontext():
            labels = _read_labels(columns, engine, night.summary)
        added = night.run(labels, predictions)
        if sheet and output and flags.output:
            rows = predictions.source() if predictions else sheet.read(sheet.columns).frame
            write_output(rows.hstack(renamed_apart(added, rows.columns)), output, flags.output)
        summary = night.summary.as_data(len(engine.join.pending) + backlog.count())
        writer = StateWriter(state_file)
        writer.add(engine, notes | {"update": memory.notes()}, backlog)
        writer.close()
    for warning in summary["warnings"]:
        _say(f"warning: {warning}")
    as_json = flags.json and orjson.dumps(summary, option=orjson.OPT_INDENT_2)
    click.echo(as_json or "\n".join(summary_lines(summary)))


def _say(line: str) -> None:
    click.echo(printable(line), err=True)


def _check_paths(state: Path, flags: UpdateFlags, columns: TableSettings) -> None:
    if flags.output and not flags.predictions:
        raise InputError("--output holds the bounds of --predictions FILE, which is not given")
    if str(flags.output) == "-" or str(state) == "-" or (state.exists() and not state.is_file()):
        raise InputError("STATE and --output must be files")
    if str(flags.predictions) == str(columns.labels) == "-":
        raise InputError("only one of --labels and --predictions can be stdin")
    labels = Path(columns.labels) if columns.labels else None
    read = {"--predictions": flags.predictions, "--labels": labels}
    check_distinct(read, {"STATE": state} | ({"--output": flags.output} if flags.output else {}))


def _open_state(
    path: Path, method: MethodFlags, limits: JoinSettings, columns: TableSettings, scratch: BinaryIO
) -> tuple[Engine, Backlog, dict[str, Any]]:
    """The engine and the file's notes. A flag that is given again replaces the stored one."""
    given = {name: getattr(limits, name) for name in options.given_fields(JoinSettings)}
    if not path.exists():
        settings, limits = method.one(), JoinSettings(**_ROOMY | given)
        # Tonight's labels are not those of the past.
        past = replace(columns, labels=None, labels_columns=None)
        (warm,) = warm_starts(method, [settings], past, join=limits).states
        _say(f"creating {path}")
        engine = Engine(settings, limits, warm)
        return engine, Backlog(engine, BacklogRestore(scratch)), {}
    stored, stored_limits = read_settings(path)
    check_learner(stored, method.model)
    settings, limits = _with_stored(method, stored).one(), replace(stored_limits, **given)
    restore = BacklogRestore(scratch)
    saved = settings.alphas == stored.alphas and read_state(path, None, settings, limits, restore)
    # To go on under other alphas, or to merge partitions, all predictions must be at hand.
    if not saved or len(saved.engines) > 1:
        saved, restore = read_state(path, None, settings, limits), BacklogRestore(scratch)
    engine, notes = saved.as_one()
    return engine, Backlog(engine, restore), notes


def _with_stored(flags: MethodFlags, stored: MethodSettings) -> MethodFlags:
    """The flags that were given, and for the others what the state was made with."""
    values = {RENAMED_FLAGS.get(name, name): value for name, value in vars(stored).items()}
    values |= {"method": (stored.method,), "shifts": bool(stored.shifts)}
    values |= vars(stored.shifts) if stored.shifts else {}
    left_out = {field.name for field in fields(flags)} - options.given_fields(MethodFlags)
    return replace(flags, **{name: values[name] for name in left_out & values.keys()})


def _read_predictions(
    sheet: Sheet, columns: TableSettings, engine: Engine, summary: Summary
) -> Table | None:
    by_id = engine.join.limits.join_by == "id"
    with suppress(NoRows):
        table = read_predictions(
            sheet, columns, needs(engine.settings), known_variants(engine.join), by_id=by_id
        )
        summary.predictions.read = table.rows_read
        summary.predictions.skipped = table.rows_read - len(table)
        summary.warnings += [f"{table.name}: {remark}" for remark in table.remarks()]
        return table
    summary.warnings.append(f"{sheet.name} has no rows")
    return None


def _read_labels(columns: TableSettings, engine: Engine, summary: Summary) -> LabelRows | None:
    if columns.labels is None:
        return None
    with suppress(NoRows):
        labels = labels_for(engine, columns.labels, columns)
        rows = labels.rows
        summary.labels.skipped = sum(skipped.count for skipped in rows.skipped.values())
        summary.labels.read = len(labels.number) + summary.labels.skipped
        summary.warnings += [f"{rows.sheet.name}: {remark}" for remark in rows.remarks()]
        return labels
    return None
