"""The backtest from Python, on arrays and on pandas or polars frames."""

import inspect
import io
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
import polars as pl
from rich.console import Console

from ocp_stream.arguments import Ends, Levels, method_settings, plain, shift_settings, with_planning
from ocp_stream.backtest import keywords
from ocp_stream.backtest.measures.groups import Grouping
from ocp_stream.backtest.measures.keys import key_figures
from ocp_stream.backtest.outputs.rows import bound_columns
from ocp_stream.backtest.outputs.summary import shift_entries, summarise
from ocp_stream.backtest.outputs.terminal import print_results
from ocp_stream.backtest.play.handover import final_engine
from ocp_stream.backtest.play.table import backtest_table
from ocp_stream.backtest.play.trial import Candidate
from ocp_stream.backtest.report.page import render_report, render_snippet
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Floats, Task, Trace
from ocp_stream.conformal.calibrator import check_alpha
from ocp_stream.conformal.shifts.events import check_arguments
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings, Side
from ocp_stream.errors import InputError
from ocp_stream.files import replacing
from ocp_stream.frames.keywords import check_names, table_and_settings
from ocp_stream.frames.libraries import with_columns
from ocp_stream.pool import Pool
from ocp_stream.stream import Stream
from ocp_stream.tables.reader import read_table
from ocp_stream.tables.table import Table
from ocp_stream.tables.unused import unused_flag_notes


class Backtest:
    """What `run_backtest` found. Printing it gives the table of the command line.

    Where a `method` and a `prediction` column are asked for, the default is the best one.
    """

    def __init__(self, results: Results, table: Table, data: Any, limits: JoinSettings) -> None:
        self._results = results
        self._table = table
        self._data = data
        self._limits = limits

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `ocp-stream backtest --json` prints."""
        return summarise(self._results)

    @property
    def winner(self) -> str | None:
        """The best method at the first alpha, or None if none held the level."""
        return self._results.rankings[0].winner

    def bounds(
        self, method: str | None = None, alpha: float | None = None, prediction: str | None = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds in the order of the input; by default at the first alpha.

        An open end is infinite, a skipped row NaN, and an empty set has lower above upper.
        """
        if self._results.task is Task.CLASSES:
            raise InputError('sets of classes have no bounds; to_frame() lists them as "classes"')
        trace = self._trace(method, alpha, prediction)
        lower, upper = np.full((2, self._results.rows), np.nan)
        lower[trace.rows.number], upper[trace.rows.number] = trace.sets.lower, trace.sets.upper
        return lower, upper

    def by_key(self) -> pl.DataFrame:
        """Coverage, mean width and drift events: a row for each method, alpha, key and variant."""
        return pl.concat(map(_key_frame, self._results.traces))

    def by_group(self, by: Grouping | None = None) -> pl.DataFrame:
        """The summary's `groups`: coverage by variant, delay, class, size or age."""
        if by is not None and by not in get_args(Grouping):
            raise InputError(f"by must be one of {', '.join(get_args(Grouping))}, not {by!r}")
        entries = [entry for entry in self.summary["groups"] if by in (None, entry["by"])]
        return pl.DataFrame(entries, infer_schema_length=None)

    def shifts(self) -> pl.DataFrame:
        """When the errors' bias or spread changed, the largest change first."""
        return pl.json_normalize(shift_entries(self._results), infer_schema_length=None)

    def to_frame(self) -> Any:
        """The input's rows with the columns of `--output`: pandas for pandas, else polars."""
        return with_columns(self._data, self._table, bound_columns(self._results))

    def to_stream(self, method: str | None = None, prediction: str | None = None) -> Stream:
        """A stream that has learnt the whole table, and goes on from its last row."""
        trace = self._trace(method, None, prediction)
        settings = self._results.settings(trace.method)
        candidate = Candidate(settings, self._limits, prediction=trace.prediction)
        return Stream.from_engine(final_engine(self._table, candidate, Pool(0)))

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of `--report`."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"save_report takes a path, not {path!r}")
        with replacing(Path(path)) as file:
            file.write(render_report(self._results))

    def _trace(self, method: str | None, alpha: float | None, prediction: str | None) -> Trace:
        results = self._results
        level = results.alphas[0] if alpha is None else check_alpha(alpha)
        only = next(iter(self._table.predictions), None)
        for trace in results.best_first(level):
            if method in (None, trace.method, trace.name) and (
                prediction in (None, trace.prediction or only)
            ):
                return trace
        wanted = (method or "a method") + (f" on {prediction}" if prediction else "")
        tried = f"{', '.join(results.names)} at {', '.join(map(str, results.alphas))}"
        raise InputError(f"{wanted} at alpha {level} was not tried, only {tried}")

    def __repr__(self) -> str:
        text = io.StringIO()
        print_results(self._results, Console(file=text, color_system=None, force_jupyter=False))
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        return render_snippet(self._results)


def run_backtest(
    data: Any = None,
    *,
    method: str | Iterable[str] | None = None,
    alpha: float | Iterable[float] = 0.1,
    class_alpha: Mapping[Any, float] | None = None,
    model: str | None = None,
    score: str = "absolute",
    support: Ends = None,
    side: Side = "both",
    quantiles: Levels = None,
    path_length: int | None = None,
    whole_numbers: bool = False,
    shifts: bool = False,
    labels_per_false_alarm: float = ShiftSettings.labels_per_false_alarm,
    min_shift: float = ShiftSettings.min_shift,
    pool: int = 0,
    workers: int | None = None,
    **options: Any,
) -> Backtest:
    """Try methods on past predictions and labels, as `ocp-stream backtest` does.

    `data` is a pandas or polars frame, a dict of arrays or a path. `options` are the table and
    join flags, with underscores. A column is given by its name in `data`, or as an array.

    >>> found = run_backtest(prediction=[10] * 5, label=[9, 12, 10, 11, 15], method="driftocp")
    >>> found.summary["results"][0]["coverage"]
    0.8
    >>> found.bounds()
    (array([-inf, -inf, -inf,   8.,   8.]), array([inf, inf, inf, 12., 12.]))
    """
    named = [*inspect.signature(run_backtest).parameters, *keywords.JOIN_OPTIONS]
    check_names(options, "run_backtest", named)
    keywords.check_count("pool", pool, 0)
    keywords.check_count("workers", 1 if workers is None else workers, 1)
    alarm = ShiftSettings(plain(labels_per_false_alarm), plain(min_shift))
    check_arguments(alarm.labels_per_false_alarm, alarm.min_shift)
    watched = shift_settings(shifts, labels_per_false_alarm, min_shift)
    shared = method_settings(
        MethodSettings.method, model, score, alpha, support, side, watched, class_alpha
    )
    shared = with_planning(shared, quantiles, path_length, whole_numbers)
    methods, limits = keywords.chosen_methods(method, shared), keywords.join_settings(options)
    source, columns = table_and_settings(data, options)
    needed = [needs(settings) for settings in methods]
    table = read_table(source, columns, *needed, join=limits)
    # The notes are seen only by a caller who prints the result.
    for note in unused_flag_notes(columns, needed):
        warnings.warn(note, stacklevel=2)
    if table.arrival.advice and not table.arrival.given:
        warnings.warn(f"Labels were taken to arrive at once. {table.arrival.advice}", stacklevel=2)
    with Pool(pool) as processes:
        tried = [Candidate(settings, limits) for settings in methods]
        results = backtest_table(table, tried, processes, workers=workers)
    return Backtest(replace(results, alarm=alarm), table, data, limits)


def _key_frame(trace: Trace) -> pl.DataFrame:
    rows = trace.rows
    stream, streams = rows.stream
    first = np.unique(stream, return_index=True)[1]
    names = {"key": pl.Series(rows.key_names, dtype=pl.String).gather(rows.key[first])}
    if rows.variant:
        names["variant"] = pl.Series(rows.variant.names).gather(rows.variant.code[first])
    figures = vars(key_figures(trace, stream, len(streams)))
    frame = pl.DataFrame(figures | names, nan_to_null=True).select(
        pl.lit(trace.method).alias("method"),
        *([] if trace.prediction is None else [pl.lit(trace.prediction).alias("prediction")]),
        pl.lit(trace.alpha).alias("alpha"),
        *names,
        pl.col("predictions", "labelled").cast(pl.Int64),
        "coverage",
        "mean_width",
        pl.col("drift_events").cast(pl.Int64),
    )
    # In the order of their first rows, however the keys were shared among processes.
    return frame[np.argsort(rows.order[first])]
