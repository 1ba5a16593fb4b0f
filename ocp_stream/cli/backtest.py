"""`ocp-stream backtest`."""

from dataclasses import dataclass, replace
from pathlib import Path

import click

from ocp_stream.backtest.outputs.rows import (
    bound_columns,
    check_output_name,
    write_output,
)
from ocp_stream.backtest.play.handover import final_engine
from ocp_stream.backtest.play.table import backtest_table
from ocp_stream.backtest.play.trial import Callbacks, writing_to
from ocp_stream.backtest.trace import full_name
from ocp_stream.cli import options
from ocp_stream.cli.candidates import candidates, chosen_methods
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.progress import progress_bar
from ocp_stream.cli.results import ResultFlags, open_outlets
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.frames.columns import renamed_apart
from ocp_stream.pool import Pool
from ocp_stream.settings import setting
from ocp_stream.state_file import StateWriter
from ocp_stream.tables.reader import read_table
from ocp_stream.tables.settings import TableSettings


@dataclass(frozen=True)
class BacktestFlags(ResultFlags):
    """Results"""

    output: Path | None = setting(
        None, "Write the input's rows with their bounds.", metavar="FILE.csv|FILE.parquet"
    )
    save_state: Path | None = setting(
        None, "Write the best method's final state, for `state import` and Stream.load."
    )
    workers: int | None = setting(
        None,
        "Processes that share the methods and the keys.",
        minimum=1,
        shown="one for each core, up to 4, if the table is long",
    )

    def __post_init__(self) -> None:
        if self.output:
            check_output_name(self.output)


@options.command(TableSettings, MethodFlags, BacktestFlags, JoinSettings)
@click.argument("file")
def command(
    columns: TableSettings,
    methods: MethodFlags,
    flags: BacktestFlags,
    limits: JoinSettings,
    file: str,
) -> None:
    """Try methods on a table of past predictions and labels, and say which did best.

    FILE is CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not; - is stdin.
    Without --method, driftocp, adaptive, split and contextual are compared.
    """
    written = flags.paths | {"--output": flags.output, "--save-state": flags.save_state}
    read = {"the input": Path(file), "--warm-start": methods.warm_start}
    read["--labels"] = Path(columns.labels) if columns.labels else None
    with open_outlets(flags, written, read) as outlets, Pool(methods.pool) as pool:
        with progress_bar("Backtesting", hidden=outlets.streams_to_terminal) as progress:
            table = read_table(file, columns, *map(needs, chosen_methods(methods)), join=limits)
            names = list(table.predictions) if len(table.predictions) > 1 else [None]
            by_column = {name: candidates(methods, limits, columns, name) for name in names}
            tried = [candidate for own, _ in by_column.values() for candidate in own]
            watch = Callbacks(writing_to(outlets.files.get("--events")), progress)
            results = backtest_table(table, tried, pool, watch, flags.workers)
        warm_flags = {name: same for name, (_, same) in by_column.items()}
        results = replace(results, warm_flags=warm_flags, alarm=methods.shift_settings())
        outlets.deliver(results)
        if flags.save_state:
            best = results.best
            chosen = (c for c in tried if full_name(c.settings.method, c.prediction) == best.name)
            state = StateWriter(outlets.files["--save-state"])
            state.add(final_engine(table, next(chosen), pool))
            state.close()
            outlets.last_words.append((f"State of {best.name}: {flags.save_state}\n", True))
        if flags.output:
            added, read_again = bound_columns(results), table.source
            # The input with all its columns can take as much memory as these do.
            del results, table
            rows = read_again()
            rows = rows.hstack(renamed_apart(added, rows.columns))
            write_output(rows, outlets.files["--output"], flags.output)
