"""The backtest from Python, on arrays and on pandas or polars frames."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Never

from ocp_stream.arguments import Ends, Levels, method_settings, plain, shift_settings, with_planning
from ocp_stream.backtest import keywords
from ocp_stream.backtest.notebook import Backtest as Backtest
from ocp_stream.backtest.play.table import backtest_table
from ocp_stream.backtest.play.trial import Candidate
from ocp_stream.conformal.shifts.events import check_arguments
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import (
    JoinBy,
    JoinSettings,
    MethodSettings,
    ShiftSettings,
    Side,
    VariantStart,
)
from ocp_stream.frames.keywords import check_names, table_and_settings
from ocp_stream.peeking import Column
from ocp_stream.pool import Pool
from ocp_stream.tables.reader import read_table
from ocp_stream.tables.settings import DateOrder, DecimalMark, TableSettings
from ocp_stream.tables.unused import unused_flag_notes

Duration = str | float | timedelta
Where = str | Sequence[str] | Mapping[str, Any]


def run_backtest(
    data: Any = None,
    *,
    # Columns
    label: Column = None,
    prediction: Column = None,
    key: Column = None,
    id: Column = None,
    variant: Column = None,
    time: Column = None,
    target_time: Column = None,
    label_time: Column = None,
    features: Column = None,
    scale: Column = None,
    lower: Column = None,
    upper: Column = None,
    probabilities: Column = None,
    score_column: Column = None,
    # Rows and labels
    delay: str | int | timedelta | None = None,
    period: str | None = None,
    labels: Any = None,
    labels_columns: str | None = None,
    where: Where = (),
    labels_where: Where = (),
    no_label: Any = None,
    default_label: Any = None,
    label_window: Duration | None = None,
    label_revisions: Duration | None = None,
    # Methods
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
    # The join
    join_by: JoinBy = JoinSettings.join_by,
    label_grace: Duration = JoinSettings.label_grace,
    pending_ttl: Duration | None = None,
    key_ttl: Duration | None = None,
    max_held: int = JoinSettings.max_held,
    max_pending: int = JoinSettings.max_pending,
    max_settled: int = JoinSettings.max_settled,
    max_keys: int = JoinSettings.max_keys,
    wide_outcomes: bool = False,
    variant_start: VariantStart = "own",
    # How a file was written
    date_order: DateOrder | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    decimal: DecimalMark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    max_table_mb: int = TableSettings.max_table_mb,
    max_table_rows: int = TableSettings.max_table_rows,
    # Processes
    pool: int = 0,
    workers: int | None = None,
    # Refused, with the keyword that was likely meant.
    **misspelt: Never,
) -> Backtest:
    """Try methods on past predictions and labels, as `ocp-stream backtest` does.

    `data` is a pandas or polars frame, a dict of arrays or a path. The keywords are the
    command's flags, with underscores. A column is given by its name in `data`, or as an array.

    >>> found = run_backtest(prediction=[10] * 5, label=[9, 12, 10, 11, 15], method="driftocp")
    >>> found.summary["results"][0]["coverage"]
    0.8
    >>> found.bounds()
    (array([-inf, -inf, -inf,   8.,   8.]), array([inf, inf, inf, 12., 12.]))
    """
    # The table's and the join's settings are picked from these by name.
    options = {name: value for name, value in locals().items() if name != "misspelt"}
    check_names(misspelt, "run_backtest", options)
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


if run_backtest.__doc__:
    run_backtest.__doc__ += keywords.described(TableSettings, JoinSettings)
