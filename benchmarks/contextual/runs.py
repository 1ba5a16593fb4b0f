"""Reads a table, and gets a set for each of its rows from our methods and from crepes."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.contextual.yardstick import covered
from benchmarks.quality.play import ALPHA, Sets
from benchmarks.release import release_environment
from ocp_stream import run_backtest
from ocp_stream.errors import InputError

COLUMNS = ("key", "time", "prediction", "label", "label_time")
FIRST_LABELS = 5
_CREPES_BINS, _CREPES_FITS = 10, 40


def read_tables(folder: Path) -> dict[str, pl.DataFrame]:
    paths = sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")])
    if not paths:
        raise InputError(f"no .csv or .csv.gz file in {folder}")
    return {path.name.partition(".csv")[0]: read_table(path) for path in paths}


def read_table(path: Path) -> pl.DataFrame:
    """The rows that have all of `COLUMNS`, in time order."""
    numbers = dict.fromkeys(("prediction", "label", "q05", "q95"), pl.Float64)
    try:
        table = pl.read_csv(
            path,
            try_parse_dates=True,
            schema_overrides={"key": pl.String, **numbers},
            infer_schema_length=None,
        )
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} can't be read: {str(error).splitlines()[0]}") from None
    if missing := [name for name in COLUMNS if name not in table.columns]:
        raise InputError(f"{path} has no column {', '.join(missing)}")
    table = table.drop_nulls(COLUMNS).sort("time", maintain_order=True)
    if (table["label"] != table["prediction"])[len(table) // 5 :].sum() < 5:
        raise InputError(f"{path} has too few errors to judge")
    return table


def ours(table: pl.DataFrame, method: str = "contextual", score: str = "absolute") -> Sets:
    """A backtest with the method's defaults."""
    columns = {name: name for name in COLUMNS}
    if "horizon" in table.columns:
        columns["variant"] = "horizon"
    if score == "quantile":
        columns |= {"lower": "q05", "upper": "q95"}
    features = [name for name in table.columns if name.startswith("f_")]
    if features and method == "contextual":
        columns["features"] = ",".join(features)
    found = run_backtest(table, method=method, score=score, alpha=ALPHA, workers=1, **columns)
    return Sets(*found.bounds())


_IN_THE_RELEASE = """
import sys, numpy, polars
from benchmarks.contextual.runs import ours
numpy.save(sys.argv[1], ours(polars.read_ipc(sys.argv[2])))
"""


def released(table: pl.DataFrame) -> Sets:
    """`ours`, as the earlier release gives it."""
    with tempfile.TemporaryDirectory() as folder:
        table.write_ipc(Path(folder, "table"))
        command = [sys.executable, "-c", _IN_THE_RELEASE, "sets.npy", "table"]
        subprocess.run(command, env=release_environment(), cwd=folder, check=True)
        return Sets(*np.load(Path(folder, "sets.npy")))


def crepes(table: pl.DataFrame) -> Sets:
    """Its Mondrian regressor on bins of the prediction, refitted on all the labels known so far."""
    from crepes import ConformalRegressor

    time, known_at, prediction, label = (
        table[name].to_numpy() for name in ("time", "label_time", "prediction", "label")
    )
    ends = np.tile([-np.inf, np.inf], (len(table), 1))
    for rows in np.array_split(np.arange(len(table)), min(_CREPES_FITS, len(table))):
        if (known := np.maximum(time, known_at) < time[rows[0]]).any():
            edges = np.quantile(prediction[known], np.arange(1, _CREPES_BINS) / _CREPES_BINS)
            bins = np.searchsorted(edges, prediction)
            # crepes gives a bin without labels the set [0, 0].
            rows = rows[np.isin(bins[rows], bins[known])]
            fitted = ConformalRegressor().fit((label - prediction)[known], bins=bins[known])
            with warnings.catch_warnings(action="ignore"):
                ends[rows] = fitted.predict_int(
                    prediction[rows], bins=bins[rows], confidence=1 - ALPHA
                )
    return Sets(*ends.T)


def with_late_keys(table: pl.DataFrame) -> pl.DataFrame:
    """Every fourth key starts late, each at its own point from 30% to 90% of the table."""
    number = pl.col("key").rank("dense")
    start = (0.3 + 0.6 * (number * (5**0.5 - 1) / 2 % 1)) * len(table)
    late = table.with_columns(late=number % 4 == 0)
    return late.filter(~pl.col("late") | (pl.int_range(pl.len()) >= start))


def first_labels_covered(table: pl.DataFrame) -> np.ndarray:
    """Whether each of the first rows of each late key was covered."""
    table = with_late_keys(table)
    series = ["key", "horizon"] if "horizon" in table.columns else ["key"]
    young = pl.int_range(pl.len()).over(series) < FIRST_LABELS
    first = table.select(pl.col("late") & young).to_series().to_numpy()
    return covered(table, ours(table))[first] if first.any() else first[:0]
