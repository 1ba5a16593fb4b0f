"""What is typical of the rows of all keys: the size of an error, and the range of each feature.

Both rest on medians and other quantiles of a sample, which a few wild rows can't move.
"""

from collections.abc import Mapping, Sequence
from itertools import chain, repeat
from math import nan
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.elementwise import Arithmetic, Value, Values
from ocp_stream.conformal.contextual.sample import Sample

TINY = 1e-100
"""Stands for a size or an error of 0, so that every ratio is finite."""

MAX_COLUMNS = 192
"""The names that are read, over all rows. A text takes two, and a date six: 32 dates fit."""

Numbers = Mapping[str, float]
"""A row's features as numbers, by name."""

_BINS = 8
# Added to the variance of the log sizes: sizes within some 20% of each other show no slope.
_RIDGE = 0.05
# In winsorised deviations: half the range of the middle 80% of a normal law.
_SPREAD = 1.5


class Guess(NamedTuple):
    """|error| is about `error` (size / `size`) ^ `power`, for sizes from `least` on.

    The power is 0 for additive noise, 1/2 for counts and 1 for relative errors.
    """

    error: float
    size: float
    power: float
    least: float


def fit_guess(sizes: Floats, errors: Floats) -> Guess:
    """A line, in logs, through the medians of bins of the size. Exact hits are left out."""
    distances, positive = np.abs(errors), np.sort(sizes[sizes > TINY])
    least = float(positive[len(positive) // 50]) if len(positive) else TINY
    sizes, distances = np.maximum(sizes[distances > TINY], least), distances[distances > TINY]
    if not len(sizes):
        return Guess(TINY, least, 0.0, least)
    count = min(_BINS, 1 + len(sizes) // _BINS)
    order = np.argsort(sizes, kind="stable")
    bins = order[: len(order) // count * count].reshape(count, -1)
    x, y = (np.sort(values[bins])[:, bins.shape[1] // 2] for values in (sizes, distances))
    size, error = float(x[count // 2]), float(y[count // 2])
    x, y = np.log(x / size), np.log(y / error)
    # The median of the slopes between pairs (Theil and Sen) ignores a bin that one key has spoilt.
    run, rise = (np.subtract.outer(each, each)[np.tril_indices(count, -1)] for each in (x, y))
    slopes = np.sort(run * rise / (run * run + _RIDGE))
    power = min(max(float(slopes[len(slopes) // 2]), 0.0), 1.0) if count > 1 else 0.0
    return Guess(error * float(np.exp(np.sort(y - power * x)[count // 2])), size, power, least)


def deciles(values: Floats) -> Floats:
    """From the least to the greatest of each column, without its NaNs."""
    last = np.maximum((values == values).sum(axis=0) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=0), np.outer(np.arange(11), last) // 10, axis=0)


def winsorised_moments(values: Floats) -> Floats:
    """The mean and deviation of each column, cut to its middle 80% unless that is one value.

    A median would not do: that of a flag jumps between 0 and 1, and the experts' inputs with it.
    """
    least, low, high, most = deciles(values)[[0, 1, 9, 10]]
    cut = values.clip(*np.where(high > low, (low, high), (least, most))) - low
    count = np.maximum((cut == cut).sum(axis=0), 1)
    mean = np.nansum(cut, axis=0) / count
    return np.array([low + mean, np.sqrt(np.nansum((cut - mean) ** 2, axis=0) / count)])


class Typical:
    """`_moments` has a column for the anchor, and one for each of the features that are read.

    `crowded_out` is the last feature that found no free column.
    """

    def __init__(self) -> None:
        self.guess: Guess | None = None
        self.anchor_deciles: list[float] = []
        self.crowded_out: str | None = None
        self._set_moments(np.empty((2, 0)))
        self._names: list[str | None] = []
        self._sample = Sample(512, "<f8", missing=np.nan)
        self._refit_at = 0

    def _set_moments(self, moments: Floats) -> None:
        self._moments, spread = moments, _SPREAD * moments[1]
        self._centres = moments[0].tolist()
        self._spreads = np.where(spread > TINY, spread, np.inf).tolist()

    def values(self, anchor: float, features: Numbers) -> list[float]:
        """The anchor, then the row's value in each column, or NaN."""
        return [anchor, *map(features.get, self._names, repeat(nan))]  # type: ignore

    def table(self, anchors: Floats, features: Sequence[Numbers]) -> Floats:
        """The `values` of many rows."""
        if not self._names:
            return anchors[:, None]
        return np.array(list(map(self.values, anchors.tolist(), features)))

    def standardised(self, on: Arithmetic, columns: Values) -> list[Value]:
        """The share of values that are missing; then asinh((value - centre) / spread), or 0."""
        inputs, missing = [], 0
        for value, centre, spread in zip(columns, self._centres, self._spreads, strict=True):
            # A column that no sampled row has filled has no centre yet.
            scaled = (value - centre) / spread
            absent = scaled != scaled
            inputs.append(on.where(absent, 0.0, on.arcsinh(scaled)))
            missing = missing + absent
        return [missing / len(inputs), *inputs]

    def _admit(self, features: Sequence[Numbers]) -> None:
        names, known = self._names, set(self._names)
        for name in dict.fromkeys(chain.from_iterable(features)):
            if name in known:
                continue
            if None in known and None in names:
                names[names.index(None)] = name
            elif len(names) < MAX_COLUMNS:
                names.append(name)
            else:
                self.crowded_out = name

    def learn(
        self, rows: Floats, features: Sequence[Numbers], labels: int, memory: float
    ) -> Floats:
        """`rows` holds errors, sizes and anchors, and `labels` counts them too.

        Returns their `table`, which may have gained columns.
        """
        self._admit(features)
        table = self.table(rows[:, 2], features)
        self._sample.add(np.hstack([rows[:, :2], table]), labels, memory)
        if labels >= self._refit_at or table.shape[1] > self._moments.shape[1]:
            self._refit_at = labels + min(labels // 8, 1024)
            self._refit()
        return table

    def _refit(self) -> None:
        kept = self._sample.rows
        self.guess = fit_guess(kept[:, 1], kept[:, 0])
        values = kept[:, 2:]
        if len(self._names) == MAX_COLUMNS:
            # When room is short, features that few rows have give up their columns.
            for column in np.flatnonzero(np.isnan(values).mean(axis=0) > 0.9).tolist():
                self._names[column - 1], values[:, column] = None, np.nan
        self.anchor_deciles = deciles(values[:, :1])[:, 0].tolist()
        self._set_moments(winsorised_moments(values))

    def state(self) -> Any:
        guess = self.guess and list(self.guess)
        fitted = [guess, self.anchor_deciles, self._moments.tolist(), self._refit_at]
        return [*fitted, list(self._names), self._sample.state()]

    def load(self, state: Any) -> None:
        guess, anchors, moments, self._refit_at, names, sample = state
        self.guess = Guess(*guess) if guess else None
        self.anchor_deciles = list(anchors)
        self._set_moments(np.array(moments))
        self._names = list(names)
        self._sample.load(sample)
