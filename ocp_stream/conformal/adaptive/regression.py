"""Least squares that forgets, and that predicts nothing until it has evidence."""

from typing import Any

import numpy as np

from ocp_stream.conformal.packing import as_floats, pack_floats, unpack_floats

_MEMORY = 2048
# The penalty, in residual variances.
_RIDGE, _LOWEST_VARIANCE = 2.0, 1e-6
# The chi-square that a fit must pass. With seven inputs, chance stays well below it.
_EVIDENCE = 16.0
# A row whose inputs exceed this many times its noise is weighted down, so no few rows rule.
_LEVERAGE = 10.0
_HIGHEST_CORRELATION = 0.95


class Regression:
    """Ridge regression without an intercept, shrunk to zero in the manner of James and Stein.

    Add to `rows` the inputs, the target and the size of its noise; `fit` takes them in.
    `weights` is None while the fit is no better than chance.
    """

    __slots__ = ("_count", "_lagged", "_products", "_squares", "rows", "weights")

    def __init__(self, inputs: int) -> None:
        self.rows: list[float] = []
        self.weights: list[float] | None = None
        self._products = np.zeros((inputs + 1, inputs + 1))
        self._count = self._squares = self._lagged = 0.0

    def fit(self) -> None:
        if not self.rows:
            return
        inputs = len(self._products) - 1
        table = as_floats(self.rows).reshape(-1, inputs + 2)
        self.rows = []
        # By columns, since numpy is slow along a short axis.
        largest = np.abs(table.T[:inputs], order="C").max(axis=0)
        rows = table[:, :-1] / np.maximum(table[:, -1], largest / _LEVERAGE)[:, None]
        ridge = _RIDGE * max((self._squares + 1) / (self._count + 1), _LOWEST_VARIANCE)
        keep = 1 - len(rows) / _MEMORY
        self._products = products = self._products * keep + rows.T @ rows
        self._count = self._count * keep + len(rows)
        penalised = products[:-1, :-1].copy()
        penalised.flat[:: inputs + 1] += ridge
        weights = np.linalg.solve(penalised, products[-1, :-1])
        residuals = rows[:, -1] - rows[:, :-1] @ weights
        self._squares = self._squares * keep + float(residuals @ residuals)
        self._lagged = self._lagged * keep + float(residuals[1:] @ residuals[:-1])
        explained = float(weights @ products[-1, :-1])
        chance = _EVIDENCE * self._redundancy() * (products[-1, -1] - explained) / self._count
        worthwhile = explained > max(chance, 0.0)
        self.weights = (weights * (1 - chance / explained)).tolist() if worthwhile else None

    def _redundancy(self) -> float:
        """How many rows tell as much as an independent one. Late labels leave residuals in runs."""
        if self._lagged <= 0:
            return 1.0
        correlation = min(self._lagged / self._squares, _HIGHEST_CORRELATION)
        return (1 + correlation) / (1 - correlation)

    def state(self) -> Any:
        sums = [self._count, self._squares, self._lagged]
        return [pack_floats(self.rows), self.weights, pack_floats(self._products), sums]

    def load(self, state: Any) -> None:
        rows, self.weights, products, (self._count, self._squares, self._lagged) = state
        self.rows = unpack_floats(rows).tolist()
        self._products = np.array(unpack_floats(products)).reshape(self._products.shape)
