"""Quantiles and paths as columns, with a row for each prediction."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from math import inf, nan
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.events import Event, Path, PathOutcome, Prediction
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.frames.columns import alpha_suffix, bound_column

_BOUNDS = ("band_lower", "band_upper", "total_lower", "total_upper")
_COVERED = ("band_covered", "total_covered")
PATH_ROW = np.dtype([(name, float) for name in (*_BOUNDS, *_COVERED, "total", "place")])
"""A row's path at one alpha. The band is the row's own, `total` is the sum of the path's labels,
and `place` counts its rows from 0. What is not known, or not issued, is NaN."""
PathRows = NDArray[Any]

_WIDTH = PATH_ROW.itemsize // 8


class PlanningRecord:
    """Takes the events of one engine, in order. Each prediction among them is a row."""

    def __init__(self, settings: MethodSettings, events: Iterable[Event] = ()) -> None:
        self._levels = settings.quantiles
        self._quantiles, self._count = array("d"), 0
        self._paths = {alpha: array("d") for alpha in settings.alphas if settings.path_length}
        self._positions: dict[tuple[str, str, str | None], int] = {}
        self.add(events)

    def add(self, events: Iterable[Event]) -> None:
        for event in events if self._levels or self._paths else ():
            if type(event) is Prediction:
                self._add_row(event)
            elif type(event) is Path:
                self._add_path(event)
            elif type(event) is PathOutcome:
                self._add_outcome(event)

    def _add_row(self, event: Prediction) -> None:
        values = [quantile.value for quantile in event.quantiles or ()]
        self._quantiles.fromlist(values or [nan] * len(self._levels))
        for cells in self._paths.values():
            cells.fromlist([nan] * _WIDTH)
            self._positions[event.key, str(event.id), event.variant] = self._count
        self._count += 1

    def _starts(self, event: Path | PathOutcome) -> Iterator[tuple[int, int]]:
        """The place in the path, and the first cell, of each of its rows that is here."""
        find = self._positions.get if type(event) is Path else self._positions.pop
        for place, (id, variant) in enumerate(zip(event.ids, event.variants, strict=True)):
            if (position := find((event.key, str(id), variant), None)) is not None:
                yield place, position * _WIDTH

    def _add_path(self, event: Path) -> None:
        for place, start in self._starts(event):
            for issued in event.sets:
                if (cells := self._paths.get(issued.alpha)) is not None:
                    band, total = issued.band[place], issued.total
                    row = band.lower, band.upper, total.lower, total.upper, nan, nan, nan, place
                    cells[start : start + _WIDTH] = array("d", row)

    def _add_outcome(self, event: PathOutcome) -> None:
        for _, start in self._starts(event):
            for result in event.results:
                if (cells := self._paths.get(result.alpha)) is not None:
                    row = result.band_covered, result.total_covered, event.total
                    cells[start + len(_BOUNDS) : start + _WIDTH - 1] = array("d", row)

    def quantiles(self) -> Floats | None:
        """A column for each level."""
        return np.asarray(self._quantiles).reshape(-1, len(self._levels)) if self._levels else None

    def paths(self, alpha: float) -> PathRows | None:
        return np.asarray(self._paths[alpha]).view(PATH_ROW) if self._paths else None

    def columns(self) -> list[pl.Series]:
        """What `--output` adds for these rows. Nothing can be added afterwards."""
        of_paths = [
            column.alias(column.name + alpha_suffix(alpha, [*self._paths]))
            for alpha in self._paths
            for column in path_columns(self.paths(alpha))
        ]
        return of_paths + quantile_columns(self._levels, self.quantiles())


def quantile_columns(levels: Sequence[float], values: Floats | None) -> list[pl.Series]:
    if values is None:
        return []
    return [bound_column(f"q{level!r}", values[:, at]) for at, level in enumerate(levels)]


def path_columns(rows: PathRows | None) -> list[pl.Series]:
    if rows is None:
        return []
    covered = [bound_column(name, rows[name]).cast(pl.Boolean) for name in _COVERED]
    return [*(bound_column(name, rows[name]) for name in _BOUNDS), *covered]


def probability_above(frame: Any, x: Any, *, method: str | None = None) -> Any:
    """For each row of a frame with quantile columns, the chance that its label exceeds `x`.

    `x` is a number, the name of a column, or an array. Where a backtest compared several methods,
    name one. The result is a pandas or polars series, as the frame is. It is null in a row without
    quantiles. `Prediction.probability_above` says what it is beyond the outermost levels.

    >>> frame = pl.DataFrame({"q0.25": [2.0, 2.0], "q0.75": [4.0, 6.0], "stock": [3, 3]})
    >>> probability_above(frame, "stock").to_list()
    [0.5, 0.625]
    """
    if not hasattr(frame, "columns"):
        raise InputError(f"probability_above takes a frame, not {type(frame).__name__}")
    names = _quantile_names(frame.columns, method)
    if isinstance(x, str):
        if x not in frame.columns:
            raise InputError(f'the frame has no column "{x}"')
        x = frame[x]
    try:
        values = np.column_stack([_floats(frame[name]) for name in names.values()])
        limits = np.broadcast_to(_floats(x), len(values))
    except (TypeError, ValueError):
        raise InputError("probability_above needs a number, or one for each row") from None
    chances = _probabilities(np.array(list(names)), values, limits)
    if isinstance(frame, pl.DataFrame):
        return pl.Series("probability_above", chances, nan_to_null=True)
    return frame.assign(probability_above=chances)["probability_above"]


def _floats(values: Any) -> Floats:
    if hasattr(values, "isna"):
        values = values.to_numpy(dtype=float, na_value=nan)
    return np.asarray(values, dtype=float)


def _quantile_names(columns: Iterable[Any], method: str | None) -> dict[float, str]:
    """By level. Where the input had such columns too, ours are those that begin with `ocp_`."""
    pattern = re.compile(r"((?:ocp_)*)q(0\.[0-9]+)(?:_(.+))?")
    found = [match for name in columns if (match := pattern.fullmatch(str(name)))]
    longest = max((len(match[1]) for match in found), default=0)
    found = [match for match in found if len(match[1]) == longest]
    methods = list(dict.fromkeys(match[3] for match in found))
    if not found:
        raise InputError("the frame has no columns such as q0.5; ask for them with quantiles=")
    if method is not None and methods not in ([None], [method]) and method not in methods:
        raise InputError(f"the frame has no quantiles of {method}")
    if len(methods) > 1 and method is None:
        named = ", ".join(filter(None, methods))
        raise InputError(f"the frame has quantiles of {named}; choose one with method=")
    chosen = method if len(methods) > 1 else methods[0]
    return dict(sorted((float(match[2]), match[0]) for match in found if match[3] == chosen))


def _probabilities(levels: Floats, values: Floats, limits: Floats) -> Floats:
    """`conformal.planning.quantiles.probability_above` for each row. NaN is an open quantile."""
    values = np.where(np.isfinite(values), values, np.where(levels > 0.5, inf, -inf))
    first, end = (values == -inf).sum(axis=1), (values < inf).sum(axis=1)
    at = (values <= limits[:, None]).sum(axis=1).clip(first, end)
    last = len(levels) - 1
    low, high = np.maximum(at - 1, first).clip(0, last), np.minimum(at, end - 1).clip(0, last)
    rows = np.arange(len(values))
    with np.errstate(invalid="ignore", divide="ignore"):
        along = (limits - values[rows, low]) / (values[rows, high] - values[rows, low])
        below = levels[low] + np.where(high > low, along * (levels[high] - levels[low]), 0.0)
    return np.where((first < end) & ~np.isnan(limits), 1 - below, nan)
