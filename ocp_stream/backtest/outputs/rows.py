"""The input's rows with their bounds, as a frame, CSV or Parquet."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import orjson
import polars as pl
import polars.selectors as cs

from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Kind, Trace
from ocp_stream.errors import InputError
from ocp_stream.frames.columns import KINDS, alpha_suffix, at_rows, set_columns
from ocp_stream.frames.planning import path_columns, quantile_columns

# A spreadsheet runs a cell that starts with one of these, unless it is a plain number.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"  # noqa: RUF001 (full-width forms count too)
_NUMBER = r"^[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?$"
_CSV_ROWS = 100_000


def bound_columns(results: Results) -> list[pl.Series]:
    """Columns in the input's order, null in a skipped row."""
    levels, added = results.methods[0].quantiles, []
    parts = [(trace, [*_columns(trace)], results.alphas) for trace in results.traces]
    parts += [(trace, path_columns(trace.sets.paths), results.alphas) for trace in results.traces]
    parts += [
        (trace, quantile_columns(levels, trace.sets.quantiles), ())
        for trace in results.traces
        if trace.alpha == results.alphas[0]
    ]
    for trace, columns, alphas in filter(lambda part: part[1], parts):
        suffix = _suffix(trace, results) + alpha_suffix(trace.alpha, alphas)
        placed = at_rows(columns, trace.rows.number, results.rows)
        added += [column.alias(column.name + suffix) for column in placed]
    return added


def _suffix(trace: Trace, results: Results) -> str:
    prediction = "" if trace.prediction is None else f"_{trace.prediction}"
    method = f"_{trace.method}" if len(results.methods) > 1 else ""
    return prediction + method


def _columns(trace: Trace) -> Iterable[pl.Series]:
    sets = trace.sets
    kind = pl.Series([kind.name.lower() for kind in Kind], dtype=KINDS).gather(sets.kind)
    covered = pl.Series(sets.covered).set(pl.Series(~trace.rows.labelled), None)
    return set_columns(trace.task.value, kind, sets.lower, sets.upper, sets.members, covered)


def check_output_name(name: Path) -> None:
    if name.suffix.lower() not in ("", ".csv", ".parquet"):
        raise InputError(f"--output writes CSV or Parquet, so {name} must end in .csv or .parquet")


def write_output(frame: pl.DataFrame, file: BinaryIO, name: Path) -> None:
    if name.suffix.lower() == ".parquet":
        frame.write_parquet(file)
        return
    for start in range(0, max(len(frame), 1), _CSV_ROWS):
        for_spreadsheets(frame.slice(start, _CSV_ROWS)).write_csv(file, include_header=start == 0)


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """Flat columns, with an apostrophe before any text that would be run as a formula."""
    flat = frame.with_columns(
        *(_as_json(frame[name]) for name, dtype in frame.schema.items() if _is_compound(dtype)),
        (cs.categorical() | cs.enum()).cast(pl.String),
        cs.duration().dt.to_string("iso"),
        cs.binary().bin.encode("hex"),
    )
    safe = flat.with_columns(_defuse(cs.string()).name.keep())
    names = pl.DataFrame({"name": frame.columns}).select(_defuse(pl.col("name"))).to_series()
    return safe.rename(dict(zip(frame.columns, names, strict=True)))


def _is_compound(dtype: pl.DataType) -> bool:
    return dtype.is_nested() or dtype.is_object()


def _as_json(column: pl.Series) -> pl.Series:
    values = column.to_list()
    texts = [None if v is None else orjson.dumps(v, default=str).decode() for v in values]
    return pl.Series(column.name, texts, dtype=pl.String)


def _defuse(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text)
