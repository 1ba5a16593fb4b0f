"""How well quantiles, and the totals and bands of paths, held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.backtest.measures.metrics import mean
from ocp_stream.backtest.trace import Flags, Ints, Trace
from ocp_stream.conformal.arrays import Floats


@dataclass(frozen=True)
class LevelMetrics:
    """Over the labelled rows whose quantile was finite.

    The level is met if it lies between the two shares, which differ where labels equal their
    quantile. `gap` is how far the nearer share lies above the level, or below it if negative.
    """

    level: float
    labelled: int
    share_below: float | None
    share_at_or_below: float | None
    gap: float | None
    pinball_loss: float | None


@dataclass(frozen=True)
class QuantileMetrics:
    """One entry of the summary's `quantiles`. `pinball_loss` is the mean of the levels'."""

    method: str
    prediction: str | None
    pinball_loss: float | None
    unbounded_share: float | None
    levels: list[LevelMetrics]

    @property
    def worst(self) -> LevelMetrics | None:
        judged = [each for each in self.levels if each.gap is not None]
        return max(judged, key=lambda each: abs(each.gap or 0.0), default=None)


@dataclass(frozen=True)
class PathMetrics:
    """One entry of the summary's `paths`. Figures are over the `bounded` ones of the `settled`.

    The last two are what the rows' own sets give without `--path-length`: how often all of a
    path's held, and how often their summed bounds held its total.
    """

    method: str
    prediction: str | None
    alpha: float
    issued: int
    settled: int
    bounded: int
    rows_in_no_path: int
    band_coverage: float | None
    total_coverage: float | None
    band_mean_width: float | None
    total_mean_width: float | None
    separate_sets_coverage: float | None
    summed_bounds_coverage: float | None


def pinball(levels: Floats, quantiles: Floats, labels: Floats) -> Floats:
    """For each row and level: the level times a shortfall, or 1 - level times an excess."""
    errors = labels[:, None] - quantiles
    return np.maximum(levels * errors, (levels - 1) * errors)


def measure_level(level: float, quantiles: Floats, labels: Floats) -> LevelMetrics:
    judged = np.isfinite(quantiles) & ~np.isnan(labels)
    if not judged.any():
        return LevelMetrics(level, 0, None, None, None, None)
    quantiles, labels = quantiles[judged], labels[judged]
    below, up_to = float(np.mean(labels < quantiles)), float(np.mean(labels <= quantiles))
    loss = float(pinball(np.array([level]), quantiles[:, None], labels).mean())
    return LevelMetrics(
        level, len(labels), below, up_to, min(max(below, level), up_to) - level, loss
    )


def measure_quantiles(trace: Trace, levels: Sequence[float]) -> QuantileMetrics:
    values = trace.sets.quantiles
    assert values is not None
    each = [measure_level(p, values[:, at], trace.rows.label) for at, p in enumerate(levels)]
    loss = mean(np.array([own.pinball_loss for own in each if own.pinball_loss is not None]))
    unbounded = mean(np.isinf(values).any(axis=1).astype(float))
    return QuantileMetrics(trace.method, trace.prediction, loss, unbounded, each)


def path_numbers(trace: Trace) -> Ints:
    """For each row, a number that it shares with the rows of the same key and time."""
    times, moment = np.unique(trace.rows.time, return_inverse=True)
    numbers: Ints = np.unique(trace.rows.key * len(times) + moment, return_inverse=True)[1]
    return numbers


def judged_paths(trace: Trace) -> Flags:
    """The rows of the paths that settled, and whose sets had every end that was asked for."""
    paths, path = trace.sets.paths, path_numbers(trace)
    assert paths is not None
    sides = ("lower", "upper") if trace.side == "both" else (trace.side,)
    ends = [paths[f"{part}_{side}"] for part in ("band", "total") for side in sides]
    unbounded = np.bincount(path, np.isinf(ends).any(axis=0)) > 0
    judged: Flags = ~np.isnan(paths["total"]) & ~unbounded[path]
    return judged


def measure_paths(trace: Trace) -> PathMetrics:
    sets, paths = trace.sets, trace.sets.paths
    assert paths is not None
    first, judged = paths["place"] == 0, judged_paths(trace)
    path, rows, heads = path_numbers(trace), paths[judged], judged & first

    def sums(values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(path, np.where(judged, values, 0.0))[path[heads]])

    def width(of: NDArray[Any], part: str) -> float | None:
        both = trace.side == "both"
        return mean(of[f"{part}_upper"] - of[f"{part}_lower"]) if both else None

    totals = paths["total"][heads]
    # An empty set counts as the point that was predicted.
    lower, upper = np.where(
        sets.lower > sets.upper, trace.rows.prediction, (sets.lower, sets.upper)
    )
    return PathMetrics(
        trace.method,
        trace.prediction,
        trace.alpha,
        issued=int(first.sum()),
        settled=int((first & ~np.isnan(paths["total"])).sum()),
        bounded=int(heads.sum()),
        rows_in_no_path=int(np.isnan(paths["place"]).sum()),
        band_coverage=mean(paths["band_covered"][heads]),
        total_coverage=mean(paths["total_covered"][heads]),
        band_mean_width=width(rows, "band"),
        total_mean_width=width(paths[heads], "total"),
        separate_sets_coverage=mean(1.0 * (sums(~sets.covered) == 0)),
        summed_bounds_coverage=mean(1.0 * ((sums(lower) <= totals) & (totals <= sums(upper)))),
    )
