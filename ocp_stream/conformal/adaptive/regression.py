"""Least squares that forgets, and that predicts nothing until it has evidence."""

from collections.abc import Iterable
from struct import Struct
from typing import Any

import numpy as np

from ocp_stream.conformal.adaptive.stacks import alike, stacked
from ocp_stream.conformal.packing import pack_floats

INPUTS = 7
pack_row = Struct(f"<{INPUTS + 2}d").pack
"""Packs one row: the inputs, the target, and the size of the target's noise."""

_MEMORY = 2048
# The penalty, in residual variances.
_RIDGE, _LOWEST_VARIANCE = 2.0, 1e-6
# The chi-square that a fit must pass. With seven inputs, chance stays well below it.
_EVIDENCE = 16.0
# A row whose inputs exceed this many times its noise is weighted down, to limit its pull.
_LEVERAGE = 10.0
_HIGHEST_CORRELATION = 0.95

_NO_PRODUCTS = pack_floats(np.zeros((INPUTS + 1, INPUTS + 1)))


class Regression:
    """Ridge regression without an intercept, shrunk to zero in the manner of James and Stein.

    Add to `rows` what `pack_row` gives; `fit` takes them in. `weights` is None while the fit is no
    better than chance.
    """

    __slots__ = ("_count", "_lagged", "_products", "_squares", "rows", "weights")

    def __init__(self) -> None:
        self.rows = bytearray()
        self.weights: list[float] | None = None
        self._products = _NO_PRODUCTS
        self._count = self._squares = self._lagged = 0.0

    def state(self) -> Any:
        sums = [self._count, self._squares, self._lagged]
        return [bytes(self.rows), self.weights, self._products, sums]

    def load(self, state: Any) -> None:
        rows, self.weights, products, (self._count, self._squares, self._lagged) = state
        self.rows, self._products = bytearray(rows), bytes(products)


def fit(regressions: Iterable[Regression]) -> None:
    waiting = [each for each in regressions if each.rows]
    for group in alike(waiting, [len(each.rows) for each in waiting]):
        _fit_alike(group)


def _fit_alike(group: list[Regression]) -> None:
    table = stacked([each.rows for each in group], -1, INPUTS + 2)
    products = stacked([each._products for each in group], INPUTS + 1, INPUTS + 1)
    size = table.shape[1]
    keep = 1 - size / _MEMORY
    # By columns, since numpy is slow along a short axis.
    largest = np.abs(table.transpose(2, 0, 1)[:INPUTS], order="C").max(axis=0)
    rows = table[..., :-1] / np.maximum(table[..., -1], largest / _LEVERAGE)[..., None]
    products = products * keep + rows.mT @ rows
    variances = np.array([(each._squares + 1) / (each._count + 1) for each in group])
    penalised = products[:, :-1, :-1].copy()
    diagonals = penalised.reshape(len(group), -1)[:, :: INPUTS + 1]
    diagonals += _RIDGE * np.maximum(variances, _LOWEST_VARIANCE)[:, None]
    weights = np.linalg.solve(penalised, products[:, -1, :-1, None])
    residuals = rows[..., -1:] - rows[..., :-1] @ weights
    sums = (
        residuals.mT @ residuals,
        residuals[:, 1:].mT @ residuals[:, :-1],
        weights.mT @ products[:, -1, :-1, None],
        products[:, -1:, -1:],
    )
    packed, step = pack_floats(products), len(_NO_PRODUCTS)
    for at, (squares, lagged, explained, total) in enumerate(np.hstack(sums)[..., 0].tolist()):
        each = group[at]
        each.rows, each._products = bytearray(), packed[at * step : (at + 1) * step]
        each._count = count = each._count * keep + size
        each._squares = squares = each._squares * keep + squares
        each._lagged = lagged = each._lagged * keep + lagged
        chance = _EVIDENCE * _redundancy(squares, lagged) * (total - explained) / count
        worthwhile = explained > chance and explained > 0.0
        each.weights = (
            (weights[at, :, 0] * (1 - chance / explained)).tolist() if worthwhile else None
        )


def _redundancy(squares: float, lagged: float) -> float:
    """How many rows are worth one independent row: (1 + r) / (1 - r), for autocorrelation r.

    Late labels leave the residuals correlated.
    """
    if lagged <= 0:
        return 1.0
    correlation = min(lagged / squares, _HIGHEST_CORRELATION)
    return (1 + correlation) / (1 - correlation)
