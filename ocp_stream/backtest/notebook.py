"""What `run_backtest` returns: a backtest's results as frames, arrays, a plot or a stream."""

import io
import os
from collections.abc import Hashable
from copy import copy
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
import polars as pl
from rich.console import Console

from ocp_stream.arguments import plain_name
from ocp_stream.backtest.measures.groups import Grouping
from ocp_stream.backtest.measures.keys import key_figures
from ocp_stream.backtest.outputs.rows import bound_columns
from ocp_stream.backtest.outputs.summary import shift_entries, summarise
from ocp_stream.backtest.outputs.terminal import print_results
from ocp_stream.backtest.play.handover import final_engine
from ocp_stream.backtest.play.trial import Candidate
from ocp_stream.backtest.report.page import render_report, render_snippet
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task, Trace
from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import check_alpha
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.engine.spelling import spelling
from ocp_stream.errors import InputError, OcpError
from ocp_stream.files import replacing
from ocp_stream.frames.libraries import to_pandas, with_columns
from ocp_stream.pool import Pool
from ocp_stream.stream import Stream
from ocp_stream.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Frame = Any
"""A polars frame, or a pandas one."""


class Backtest:
    """What `run_backtest` found. Printing it gives the table of the command line.

    Where a `method` and a `prediction` column are asked for, the default is the best one.
    """

    def __init__(self, results: Results, table: Table, data: Any, limits: JoinSettings) -> None:
        self._results = results
        self._table = table
        self._data = data
        self._limits = limits
        self._in_pandas = False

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

    def to_pandas(self) -> Self:
        """This result, with every frame that it gives as a pandas frame."""
        twin = copy(self)
        twin._in_pandas = True
        return twin

    def by_key(self) -> Frame:
        """Coverage, mean width and drift events: a row for each method, alpha, key and variant."""
        return self._frame(pl.concat(map(_key_frame, self._results.traces)))

    def by_group(self, by: Grouping | None = None) -> Frame:
        """The summary's `groups`: coverage by variant, delay, class, size or age."""
        if by is not None and by not in get_args(Grouping):
            raise InputError(f"by must be one of {', '.join(get_args(Grouping))}, not {by!r}")
        entries = [entry for entry in self.summary["groups"] if by in (None, entry["by"])]
        return self._frame(pl.DataFrame(entries, infer_schema_length=None))

    def shifts(self) -> Frame:
        """When the errors' bias or spread changed, the largest change first."""
        entries = shift_entries(self._results)
        return self._frame(pl.json_normalize(entries, infer_schema_length=None))

    def to_frame(self) -> Frame:
        """The input's rows with the columns of `--output`: pandas for pandas, else polars."""
        return self._frame(with_columns(self._data, self._table, bound_columns(self._results)))

    def plot(
        self,
        key: Hashable = None,
        *,
        variant: Hashable = None,
        method: str | None = None,
        alpha: float | None = None,
        prediction: str | None = None,
    ) -> "Figure":
        """One key's labels in their sets; or, of all keys, each method's coverage and width.

        A table of one key needs no `key`. Returns a matplotlib figure.
        """
        if not find_spec("matplotlib"):
            raise OcpError("plot needs matplotlib: pip install 'ocp-stream[plot]'")
        from ocp_stream.backtest.plot import plot_all, plot_key

        trace, dated = self._trace(method, alpha, prediction), self._results.dated
        keys = trace.rows.key_names
        if key is not None or len(keys) == 1:
            name = keys[0] if key is None else _spelt(key)
            return plot_key(trace, name, None if variant is None else _spelt(variant), dated)
        if variant is not None:
            raise InputError("variant chooses among the rows of one key; give key too")
        everyone = method is None and prediction is None
        return plot_all(self._results.best_first(trace.alpha) if everyone else [trace], dated)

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

    def _frame(self, frame: Any) -> Frame:
        return to_pandas(frame) if self._in_pandas and isinstance(frame, pl.DataFrame) else frame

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


def _spelt(name: Hashable) -> str:
    return spelling(str(plain_name(name)))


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
