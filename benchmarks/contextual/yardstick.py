"""How sets are judged on a table whose keys differ in size, at alpha = 0.1.

A key's *unit* is its mean absolute error over the whole table. Keys whose unit is 0, and the first
fifth of the rows, are not judged. The *score* is the mean of each row's interval score over its
unit. The *worst fifth* is the lowest coverage among the fifths of the rows, sorted by prediction.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.quality.play import ALPHA, Sets

OPEN_END = 20
"""An open end counts as this many units from the prediction."""


class Marks(NamedTuple):
    score: float
    coverage: float
    worst_fifth: float


def covered(table: pl.DataFrame, sets: Sets) -> np.ndarray:
    labels = table["label"].to_numpy()
    return (sets.lower <= labels) & (labels <= sets.upper)


def by_period(table: pl.DataFrame, sets: Sets) -> tuple[float, float]:
    """The coverage of all bounded sets, and its mean distance from the level over the periods.

    The whole table counts. Periods are those of a backtest's verdict: 12 runs of equally many
    times, or as few as 6 where a run would have under 4.
    """
    bounded = np.isfinite(sets.upper - sets.lower)
    held = covered(table, sets)[bounded]
    times, step = np.unique(table["time"].to_numpy()[bounded], return_inverse=True)
    period = step * min(max(len(times) // 4, 6), 12, len(times)) // len(times)
    coverage = np.bincount(period, held) / np.bincount(period)
    return float(held.mean()), float(np.abs(coverage - (1 - ALPHA)).mean())


def judge(table: pl.DataFrame, sets: Sets) -> Marks:
    """`table` is in time order. An empty set is scored as the prediction alone."""
    error = (pl.col("label") - pl.col("prediction")).abs()
    unit = table.select(error.mean().over("key")).to_series().to_numpy()
    judged = (unit > 0) & (np.arange(len(table)) >= len(table) // 5)
    prediction, label = table["prediction"].to_numpy(), table["label"].to_numpy()
    prediction, label, unit, held, lower, upper = (
        column[judged] for column in (prediction, label, unit, covered(table, sets), *sets)
    )
    lower, upper = np.where(lower > upper, prediction, (lower, upper))
    lower = np.where(np.isinf(lower), prediction - OPEN_END * unit, lower)
    upper = np.where(np.isinf(upper), prediction + OPEN_END * unit, upper)
    beyond = np.maximum(lower - label, 0) + np.maximum(label - upper, 0)
    scores = (upper - lower + 2 / ALPHA * beyond) / unit
    fifths = np.array_split(held[np.argsort(prediction, kind="stable")], 5)
    return Marks(float(scores.mean()), float(held.mean()), float(min(map(np.mean, fifths))))
