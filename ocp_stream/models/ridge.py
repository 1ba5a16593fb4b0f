"""Ridge regression from running sums."""

from array import array
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.checks import as_number, flag
from ocp_stream.conformal.full.arithmetic import cross, dot, one_thread
from ocp_stream.conformal.full.examples import check_width, pack_rows, unpack_rows
from ocp_stream.conformal.full.learner import Learner
from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.errors import InputError
from ocp_stream.models.checkpoints import last_checkpoint, next_checkpoint
from ocp_stream.models.limits import LOWEST, positive
from ocp_stream.models.scaling import Scaling
from ocp_stream.models.sums import NO_SUMS, Sums

NARROW = 32
"""With more features, the plain predictor is refitted at checkpoints, not after each label."""

# A penalty below this share of a feature's sum of squares, for each feature, would be lost in
# rounding and leave collinear features singular. It is raised to that.
_LEAST_PENALTY = 1e-13


class RidgeFit:
    """The minimiser for some sums. The refit with one more point is Sherman and Morrison's."""

    def __init__(self, sums: Sums, penalty: float, standardize: bool, intercept: bool) -> None:
        size, mean, scatter = sums
        origin = mean if intercept else np.zeros(len(mean))
        products = scatter if intercept else scatter + size * mean[:, None] * mean
        factor = np.ones(len(mean) - 1)
        if standardize:
            factor = Scaling.standard(mean[:-1], scatter.diagonal()[:-1] / size, intercept).factor
        squares = products.diagonal()[:-1] * factor * factor
        diagonal = squares + np.maximum(penalty, _LEAST_PENALTY * len(squares) * squares)
        # Rescaled to a unit diagonal, which changes nothing but the rounding.
        factor = factor / np.sqrt(diagonal)
        self._matrix = products[:-1, :-1] * factor * factor[:, None]
        np.fill_diagonal(self._matrix, 1.0)
        self._theta = np.linalg.solve(self._matrix, products[:-1, -1] * factor).astype(float)
        self._scaling = Scaling(origin[:-1], factor, intercept=False)
        self._level: float | Floats = float(origin[-1])
        self._intercept_weight: float | Floats = size**-0.5 if intercept else 0.0

    def predict(self, features: Floats) -> Floats:
        return self._level + dot(self._scaling.apply(features), self._theta)

    def embed(self, features: Floats) -> Floats:
        """Coordinates in which dot products are the entries of the hat matrix."""
        whitened = cross(self._scaling.apply(features), self._whitener)
        return np.column_stack((whitened, np.full(len(features), self._intercept_weight)))

    def response(self, squared_norms: Floats) -> tuple[Floats, Floats]:
        shrink = 1 / (1 + squared_norms)
        return shrink, shrink

    def coefficients(self, *, to_embed: bool) -> Floats:
        whitener = self._whitener if to_embed else np.zeros(self._matrix.shape)
        vectors = self._scaling.shift, self._scaling.factor, self._theta, whitener.ravel()
        return np.concatenate((np.array((self._level, self._intercept_weight)), *vectors))

    def stacked(self, table: Floats) -> "RidgeFit":
        fit, width = copy(self), len(self._theta)
        vectors = table[:, 2:].reshape(len(table), 3 + width, width)
        fit._level, fit._intercept_weight = table[:, 0], table[:, 1]
        fit._scaling = Scaling(vectors[:, 0], vectors[:, 1], intercept=False)
        fit._theta, fit._whitener = vectors[:, 2], vectors[:, 3:]
        return fit

    @cached_property
    def _whitener(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self._matrix)).astype(float)


class Ridge(Learner):
    """Minimises the sum of squares + `penalty` * the squared norm. The intercept is free."""

    linear = stackable = True

    def __init__(
        self, *, penalty: float = 1.0, standardize: bool = True, intercept: bool = True
    ) -> None:
        self._penalty = positive("penalty", LOWEST if as_number(penalty) == 0 else penalty)
        self._standardize = flag("standardize", standardize)
        self._intercept = flag("intercept", intercept)
        self._count = 0
        # The sums up to the last checkpoint, and the examples since.
        self._sums = NO_SUMS
        self._recent = array("d")
        self._predictor: RidgeFit | None = None

    def predict(self, x: Sequence[float], /) -> float:
        if not self._count:
            return 0.0
        if self._predictor is None:
            with one_thread():
                self._predictor = self.freeze() if len(x) <= NARROW else self._fit(self._sums)
        return float(self._predictor.predict(np.array(x, dtype=float)))

    def learn(self, x: Sequence[float], y: float, /) -> None:
        self._take(np.array([(*x, y)], dtype=float))

    def copy(self) -> Self:
        learner = copy(self)
        learner._recent = self._recent[:]
        return learner

    def trained(self, examples: Floats) -> Self:
        learner = self.copy()
        learner._take(examples)
        return learner

    def _take(self, examples: Floats) -> None:
        width = examples.shape[1] - 1
        if self._count:
            check_width(width, len(self._sums.mean) - 1)
        while len(examples):
            due = next_checkpoint(self._count) - self._count
            block, examples = examples[:due], examples[due:]
            self._recent.frombytes(block.tobytes())
            self._count += len(block)
            if len(block) == due:
                with one_thread():
                    self._sums, self._recent = self._all_sums(), array("d")
            if len(block) == due or width <= NARROW:
                self._predictor = None

    def freeze(self) -> RidgeFit:
        if not self._count:
            raise InputError("the model has learnt nothing yet")
        return self._fit(self._all_sums())

    def _all_sums(self) -> Sums:
        recent = self._count - self._sums.size
        return self._sums.plus(np.array(self._recent).reshape(recent, -1)) if recent else self._sums

    def _fit(self, sums: Sums) -> RidgeFit:
        return RidgeFit(sums, self._penalty, self._standardize, self._intercept)

    def state(self) -> Any:
        _, mean, scatter = self._sums
        return [self._count, pack_rows(mean), pack_rows(scatter), pack_floats(self._recent)]

    def load(self, state: Any, /) -> None:
        self._count, mean, scatter, recent = state
        self._sums = Sums(last_checkpoint(self._count), unpack_rows(mean), unpack_rows(scatter))
        self._recent, self._predictor = unpack_floats(recent), None
