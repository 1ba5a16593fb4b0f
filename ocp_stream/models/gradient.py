"""Linear models that take one gradient step a label: theta += eta (y - z . theta) z."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.checks import flag
from ocp_stream.conformal.full.arithmetic import dot
from ocp_stream.conformal.full.examples import check_width, pack_rows, unpack_rows
from ocp_stream.conformal.full.learner import Learner
from ocp_stream.errors import InputError
from ocp_stream.models.limits import positive
from ocp_stream.models.scaling import Scaling

# Beyond eta |z|^2 = 2 a step leaves a larger error than it found, and the model diverges.
# Such a step is cut to eta = 1 / |z|^2, which fits its label exactly.
_STABLE = 2.0


class StepFit(NamedTuple):
    """A frozen model, whose refit is one more step."""

    scaling: Scaling
    level: float | Floats
    theta: Floats
    eta: float | Floats

    def predict(self, features: Floats) -> Floats:
        return self.level + dot(self.scaling.apply(features), self.theta)

    def embed(self, features: Floats) -> Floats:
        return self.scaling.apply(features)

    def response(self, squared_norms: Floats) -> tuple[Floats, Floats]:
        cut = self.eta * squared_norms > _STABLE
        gains = np.divide(1, squared_norms, out=np.full(len(cut), self.eta), where=cut)
        return gains, np.where(cut, 0.0, 1 - self.eta * squared_norms)

    def coefficients(self, *, to_embed: bool) -> Floats:
        shift, factor, _ = self.scaling
        return np.concatenate((np.array((self.level, self.eta)), shift, factor, self.theta))

    def stacked(self, table: Floats) -> "StepFit":
        width = len(self.scaling.shift)
        shift, factor, theta = np.split(table[:, 2:], [width, 2 * width], axis=1)
        scaling = Scaling(shift, factor, self.scaling.intercept)
        return StepFit(scaling, table[:, 0], theta, table[:, 1])


class GradientLearner(Learner):
    """Standardising uses running moments. With an intercept it centres the label as well, since
    small steps would take for ever to reach a label that is far from 0."""

    linear = stackable = True

    def __init__(self, standardize: bool, intercept: bool) -> None:
        self._standardize = flag("standardize", standardize)
        self._intercept = flag("intercept", intercept)
        self._count = 0
        self._theta = np.empty(0)
        # The mean and the sum of squared deviations of each feature, and then of the label.
        self._moments = np.empty((2, 0))

    @abstractmethod
    def eta(self, n: int) -> float:
        """The size of the n-th step, from 1."""

    def start_from(self, theta: ArrayLike) -> None:
        """Set the coefficients, the intercept last, of a model that doesn't standardise."""
        if self._standardize:
            raise InputError("coefficients can be given only with standardize=False")
        self._theta = np.array(theta, dtype=float)
        self._moments = np.zeros((2, len(self._theta) - self._intercept + 1))

    def predict(self, x: Sequence[float], /) -> float:
        if not self._moments.size:
            return 0.0
        return float(self.freeze().predict(np.array(x, dtype=float)))

    def learn(self, x: Sequence[float], y: float, /) -> None:
        self._expect(len(x))
        example = np.array((*x, y), dtype=float)
        self._count += 1
        if self._standardize:
            self._track(example)
        scaling, level = self._scaling()
        z = scaling.apply(example[:-1])
        eta, squared_norm = self.eta(self._count), float(dot(z, z))
        if eta * squared_norm > _STABLE:
            eta = 1 / squared_norm
        self._theta = self._theta + eta * (y - level - float(dot(z, self._theta))) * z

    def copy(self) -> Self:
        learner = copy(self)
        learner._moments = self._moments.copy()
        return learner

    def trained(self, examples: Floats) -> Self:
        learner = self.copy()
        if len(examples):
            learner._learn_many(examples)
        return learner

    def _learn_many(self, examples: Floats) -> None:
        """`learn` for each row, to the bit. Only the means and the steps go row by row."""
        self._expect(examples.shape[1] - 1)
        counts = range(self._count + 1, self._count + len(examples) + 1)
        scaling, targets = Scaling.none(examples.shape[1] - 1, self._intercept), examples[:, -1]
        if self._standardize:
            means, variances = self._track_many(examples, counts)
            scaling = Scaling.standard(means[:, :-1], variances[:, :-1], self._intercept)
            targets = targets - means[:, -1] if self._intercept else targets
        rows, theta, total = scaling.apply(examples[:, :-1]), self._theta, np.add.reduce
        norms = dot(rows, rows).tolist()
        for n, z, target, squared_norm in zip(counts, rows, targets.tolist(), norms, strict=True):
            eta = self.eta(n)
            if eta * squared_norm > _STABLE:
                eta = 1 / squared_norm
            theta = theta + eta * (target - float(total(z * theta))) * z
        self._count, self._theta = counts[-1], theta

    def _track_many(self, examples: Floats, counts: range) -> tuple[Floats, Floats]:
        """The means and variances after each row."""
        columns = []
        for mean, column in zip(self._moments[0].tolist(), examples.T.tolist(), strict=True):
            pairs = zip(column, map(float, counts), strict=True)
            columns.append([mean, *[mean := mean + (value - mean) / n for value, n in pairs]])
        means = np.array(columns).T
        products = (examples - means[:-1]) * (examples - means[1:])
        squares = np.vstack((self._moments[1], products)).cumsum(axis=0)
        self._moments = np.array((means[-1], squares[-1]))
        return means[1:], squares[1:] / np.array(counts)[:, None]

    def _expect(self, width: int) -> None:
        if not self._moments.size:
            self._theta = np.zeros(width + self._intercept)
            self._moments = np.zeros((2, width + 1))
        check_width(width, self._moments.shape[1] - 1)

    def freeze(self) -> StepFit:
        if not self._moments.size:
            raise InputError("the model has learnt nothing yet")
        return StepFit(*self._scaling(), self._theta, self.eta(self._count + 1))

    def _track(self, example: Floats) -> None:
        """Welford's update."""
        mean, squares = self._moments[0], self._moments[1]
        deviation = example - mean
        mean += deviation / self._count
        squares += deviation * (example - mean)

    def _scaling(self) -> tuple[Scaling, float]:
        if not self._standardize:
            return Scaling.none(self._moments.shape[1] - 1, self._intercept), 0.0
        mean, variance = self._moments[0], self._moments[1, :-1] / self._count
        level = float(mean[-1]) if self._intercept else 0.0
        return Scaling.standard(mean[:-1], variance, self._intercept), level

    def state(self) -> Any:
        return [self._count, pack_rows(self._theta), pack_rows(self._moments)]

    def load(self, state: Any, /) -> None:
        self._count, theta, moments = state
        self._theta, self._moments = unpack_rows(theta), unpack_rows(moments)


class SGD(GradientLearner):
    """Stochastic gradient descent on the squared loss, with eta = `step` / sqrt(n).

    Given `gamma`, it takes the schedule that the paper proves stable instead:
    eta = min(gamma / n, 1 / `smoothness`), the latter by default 4 for each coefficient.
    """

    def __init__(
        self,
        *,
        step: float | None = None,
        gamma: float | None = None,
        smoothness: float | None = None,
        standardize: bool = True,
        intercept: bool = True,
    ) -> None:
        if gamma is not None and step is not None:
            raise InputError("sgd takes either step or gamma, which choose different schedules")
        if gamma is None and smoothness is not None:
            raise InputError("smoothness of sgd belongs to the schedule that gamma chooses")
        super().__init__(standardize, intercept)
        self._step = 0.01 if step is None else positive("step", step)
        self._gamma = None if gamma is None else positive("gamma", gamma)
        self._smoothness = None if smoothness is None else positive("smoothness", smoothness)

    def eta(self, n: int) -> float:
        if self._gamma is None:
            return self._step / math.sqrt(n)
        return min(self._gamma / n, 1 / (self._smoothness or 4 * max(1, len(self._theta))))


class LSA(GradientLearner):
    """Linear stochastic approximation: theta -= eta (A theta - b), A = 2 z z', b = 2 y z.

    eta = min(1 / `s`, `c` log(n) / n). `s` bounds A, and is by default 8 for each coefficient.
    The paper's proof of stability wants a `c` of 2 or more, whose larger steps make sets too wide.
    """

    def __init__(
        self,
        *,
        c: float = 0.5,
        s: float | None = None,
        standardize: bool = True,
        intercept: bool = True,
    ) -> None:
        super().__init__(standardize, intercept)
        self._c = positive("c", c)
        self._s = None if s is None else positive("s", s)

    def eta(self, n: int) -> float:
        # The 2 is that of A and b.
        return 2 * min(1 / (self._s or 8 * max(1, len(self._theta))), self._c * math.log(n) / n)
