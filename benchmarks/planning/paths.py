"""Bands and totals under `contextual`, on six-step forecasts that are made from a table's labels.

The forecast is the exponential mean, at rate 0.3, of the labels so far. A key's *unit* is its mean
absolute error: of a row for bands, and of a path's total for totals. Widths and interval scores are
over that unit. The first third of the paths is not judged.
"""

from collections.abc import Mapping
from statistics import geometric_mean

import numpy as np
import polars as pl

from benchmarks.contextual.yardstick import OPEN_END
from benchmarks.quality.play import ALPHA
from benchmarks.quality.tables import Table
from ocp_stream import run_backtest

HORIZONS = 6


def forecasts(table: pl.DataFrame, most_labels: int | None = None) -> pl.DataFrame:
    """The paths that have every label, in time order. `most_labels` takes every n-th key."""
    keys = table["key"].unique().sort()
    keys = keys.gather_every(-(-len(table) // most_labels)) if most_labels else keys
    labels = table.filter(pl.col("key").is_in(keys.implode())).group_by("key", "time")
    labels = labels.agg(pl.col("label").mean()).with_columns(step=pl.col("time").rank("dense"))
    smoothed = pl.col("label").ewm_mean(alpha=0.3, min_samples=3).round(3).over("key")
    origins = labels.sort("time").select("key", "time", "step", prediction=smoothed).drop_nulls()
    horizons = pl.DataFrame({"horizon": range(1, HORIZONS + 1)})
    rows = origins.join(horizons, how="cross").with_columns(pl.col("step") + pl.col("horizon"))
    targets = labels.rename({"time": "target_time"}).cast({"step": pl.Int64})
    rows = rows.cast({"step": pl.Int64}).join(targets, on=["key", "step"]).drop("step")
    return rows.filter(pl.len().over("key", "time") == HORIZONS).sort("time", "key", "horizon")


def _run(rows: pl.DataFrame, **options: object) -> pl.DataFrame:
    columns = {"key": "key", "time": "time", "variant": "horizon", "label_time": "target_time"}
    return run_backtest(rows, method="contextual", workers=1, **columns, **options).to_frame()


class _Judge:
    """Of values that are one to a row, or `summed` over each path."""

    def __init__(self, rows: pl.DataFrame, *, summed: bool) -> None:
        self._summed = summed
        self._label, self._prediction = (self.by_path(rows[n]) for n in ("label", "prediction"))
        key = rows["key"].rank("dense").to_numpy()[::HORIZONS] - 1
        errors = np.abs(self._label - self._prediction).mean(axis=1)
        self._unit = (np.bincount(key, errors) / np.bincount(key))[key, None]
        self._judged = (np.arange(len(key)) >= len(key) // 3) & (self._unit[:, 0] > 0)

    def by_path(self, column: pl.Series) -> np.ndarray:
        values = column.to_numpy().reshape(-1, HORIZONS)
        return values.sum(axis=1, keepdims=True) if self._summed else values

    def marks(self, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float, float]:
        """Coverage of whole paths, width and interval score. NaN is an open end."""
        label, unit, judged = self._label, self._unit, self._judged
        held = ~((label < lower) | (label > upper)).any(axis=1)
        lower = np.where(np.isnan(lower), self._prediction - OPEN_END * unit, lower)
        upper = np.where(np.isnan(upper), self._prediction + OPEN_END * unit, upper)
        beyond = np.maximum(lower - label, 0) + np.maximum(label - upper, 0)
        width, beyond = (each[judged] / unit[judged] for each in (upper - lower, beyond))
        return held[judged].mean(), width.mean(), np.mean(width + 2 / ALPHA * beyond)


def path_table(tables: Mapping[str, pl.DataFrame], most_labels: int | None) -> Table:
    yield [
        *("Table", "Paths", "Own sets all hold", "Bonferroni holds", "Band holds"),
        *("Its width over Bonferroni's", "Summed bounds hold", "Total holds"),
        "Its score over theirs",
    ]
    ratios = []
    for name, table in tables.items():
        rows = forecasts(table, most_labels)
        ours, wide = _run(rows, path_length=HORIZONS), _run(rows, alpha=ALPHA / HORIZONS)
        each, summed = _Judge(rows, summed=False), _Judge(rows, summed=True)
        own, bonferroni, band = (
            each.marks(each.by_path(frame[f"{part}lower"]), each.by_path(frame[f"{part}upper"]))
            for frame, part in ((ours, ""), (wide, ""), (ours, "band_"))
        )
        sums = summed.marks(summed.by_path(ours["lower"]), summed.by_path(ours["upper"]))
        total = summed.marks(
            *(each.by_path(ours[f"total_{end}"])[:, :1] for end in ("lower", "upper"))
        )
        ratios.append(total[2] / sums[2])
        yield [
            *(name, f"{len(rows) // HORIZONS:,}"),
            *(f"{marks[0]:.3f}" for marks in (own, bonferroni, band)),
            *(f"{band[1] / bonferroni[1]:.2f}", f"{sums[0]:.3f}", f"{total[0]:.3f}"),
            f"{ratios[-1]:.2f}",
        ]
    yield ["Geometric mean", *[""] * 7, f"{geometric_mean(ratios):.3f}"]
