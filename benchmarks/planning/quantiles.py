"""`contextual`'s quantiles against crepes' Mondrian predictive system.

A key's *unit* is its mean absolute error. The *loss* is the mean pinball loss at `LEVELS`, each row
over its unit. The *gap* is the largest distance between one of the hub's 23 levels and its share
of labels; labels that equal a quantile count on whichever side is nearer. Keys whose unit is 0 are
left out of the loss, and the first fifth of the rows out of both.
"""

import warnings
from collections.abc import Mapping
from statistics import geometric_mean

import numpy as np
import polars as pl

from benchmarks.contextual.runs import COLUMNS
from benchmarks.contextual.yardstick import OPEN_END
from benchmarks.quality.tables import Table
from ocp_stream import run_backtest
from ocp_stream.backtest.measures.planning import measure_level, pinball
from ocp_stream.conformal.planning.quantiles import HUB_LEVELS

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.95, 0.99])
_HUB = np.array(HUB_LEVELS)
_BINS, _FITS = 10, 40


def ours(table: pl.DataFrame) -> np.ndarray:
    columns = {name: name for name in COLUMNS}
    if "horizon" in table.columns:
        columns["variant"] = "horizon"
    if features := [name for name in table.columns if name.startswith("f_")]:
        columns["features"] = ",".join(features)
    found = run_backtest(table, method="contextual", quantiles="hub", workers=1, **columns)
    values = found.to_frame().select(f"q{level}" for level in HUB_LEVELS).to_numpy()
    return np.where(np.isnan(values), np.where(_HUB > 0.5, np.inf, -np.inf), values)


def crepes(table: pl.DataFrame) -> np.ndarray:
    """On bins of the prediction, refitted on all the labels known so far."""
    from crepes import ConformalPredictiveSystem

    time, known_at, prediction, label = (
        table[name].to_numpy() for name in ("time", "label_time", "prediction", "label")
    )
    values = np.tile(np.where(_HUB > 0.5, np.inf, -np.inf), (len(table), 1))
    percents = {
        "lower_percentiles": list(100 * _HUB[_HUB <= 0.5]),
        "higher_percentiles": list(100 * _HUB[_HUB > 0.5]),
    }
    for rows in np.array_split(np.arange(len(table)), min(_FITS, len(table))):
        if (known := np.maximum(time, known_at) < time[rows[0]]).any():
            edges = np.quantile(prediction[known], np.arange(1, _BINS) / _BINS)
            bins = np.searchsorted(edges, prediction)
            # A system for each bin: its own `bins` fail where a bin is too small for a level.
            for number in np.intersect1d(bins[rows], bins[known]):
                own, errors = (
                    rows[bins[rows] == number],
                    (label - prediction)[known & (bins == number)],
                )
                with warnings.catch_warnings(action="ignore"):
                    fitted = ConformalPredictiveSystem().fit(errors)
                    values[own] = fitted.predict(prediction[own], **percents)
    return values


def judge(table: pl.DataFrame, values: np.ndarray) -> tuple[float, float]:
    """The loss and the gap. An open quantile lies `OPEN_END` units from the prediction."""
    error = (pl.col("label") - pl.col("prediction")).abs()
    late = table.with_columns(unit=error.mean().over("key"))[len(table) // 5 :]
    label, prediction, unit = (late[name].to_numpy() for name in ("label", "prediction", "unit"))
    values = values[len(table) // 5 :]
    far = prediction[:, None] + np.sign(values) * OPEN_END * unit[:, None]
    values = np.where(np.isinf(values), far, values)
    gaps = [measure_level(p, values[:, at], label).gap or 0.0 for at, p in enumerate(HUB_LEVELS)]
    losses = pinball(LEVELS, values[:, np.isin(_HUB, LEVELS)], label).mean(axis=1)
    return float(np.mean(losses[unit > 0] / unit[unit > 0])), max(map(abs, gaps))


def quantile_table(tables: Mapping[str, pl.DataFrame]) -> Table:
    yield ["Table", "Our loss over crepes'", "Our gap", "crepes' gap"]
    ratios = []
    for name, table in tables.items():
        (loss, gap), (peer_loss, peer_gap) = judge(table, ours(table)), judge(table, crepes(table))
        ratios.append(loss / peer_loss)
        yield [name, f"{ratios[-1]:.2f}", f"{gap:.3f}", f"{peer_gap:.3f}"]
    yield ["Geometric mean", f"{geometric_mean(ratios):.3f}", "", ""]
