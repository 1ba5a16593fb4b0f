"""Huber regression: a norm-constrained M-estimator on a bounded window."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.checks import flag, whole
from ocp_stream.conformal.full.arithmetic import dot, one_thread
from ocp_stream.conformal.full.examples import check_width
from ocp_stream.conformal.full.learner import Learner, Refit
from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.errors import InputError
from ocp_stream.models.checkpoints import last_checkpoint
from ocp_stream.models.huber_solver import minimise
from ocp_stream.models.limits import positive
from ocp_stream.models.scaling import Scaling

MAX_WINDOW = 100_000
FARTHEST = 100.0
"""Standardised features are cut to this size: the loss bounds the pull of a label, not theirs."""

_TAIL = 0.01
_MAD_TO_SD = 1.4826


class Options(NamedTuple):
    delta: float
    radius: float
    standardize: bool
    intercept: bool


class HuberFit:
    """The minimiser on some examples. A refit minimises with one more, on the same scales."""

    def __init__(self, examples: Floats, options: Options) -> None:
        features, labels = examples[:, :-1], examples[:, -1]
        self._options = options
        self._scaling = Scaling.none(features.shape[1], options.intercept)
        self._level, self._unit = 0.0, 1.0
        if options.standardize:
            self._scaling = _robust_scaling(features, options.intercept)
            self._level = float(np.median(labels)) if options.intercept else 0.0
            self._unit = _robust_spread(labels - self._level)
        self._z = self._design(features)
        self._y = (labels - self._level) / self._unit
        self._theta = self._minimise(self._z, self._y, np.zeros(self._z.shape[1]))

    def predict(self, features: Floats) -> Floats:
        return self._level + self._unit * dot(self._design(features), self._theta)

    def refitter(self, calibration: Floats) -> Callable[[Floats], Refit]:
        design = self._design(calibration)
        return lambda x: self._refit(self._design(x), design)

    def _refit(self, point: Floats, calibration: Floats) -> Refit:
        z, y = np.vstack((self._z, point)), np.append(self._y, 0.0)
        bend = self._options.delta * self._unit
        # Past the bend of the loss, a label pulls no harder for being farther: the fit stays.
        saturated: dict[int, tuple[float, Floats]] = {}

        def refit(label: float) -> tuple[float, Floats]:
            for side, fit in saturated.items():
                if side * (label - fit[0]) > bend:
                    return fit
            y[-1] = (label - self._level) / self._unit
            theta = self._minimise(z, y, self._theta) * self._unit
            own = self._level + float(point @ theta)
            fit = own, self._level + calibration @ theta
            if abs(label - own) > bend:
                saturated[1 if label > own else -1] = fit
            return fit

        return refit

    def _design(self, features: Floats) -> Floats:
        scaled = self._scaling.apply(features)
        return scaled.clip(-FARTHEST, FARTHEST) if self._options.standardize else scaled

    def _minimise(self, z: Floats, y: Floats, start: Floats) -> Floats:
        return minimise(z, y, self._options.delta, self._options.radius, start)


def _robust_scaling(features: Floats, intercept: bool) -> Scaling:
    """By the moments of each feature with its tails pulled in, unless the tails are all it has."""
    ordered = np.sort(features, axis=0)
    tail = min(int(_TAIL * len(features)) + 1, (len(features) - 1) // 2)
    low, high = ordered[tail], ordered[-1 - tail]
    # From a value that it has had, so that a constant feature has exactly no spread.
    deviations = np.where(low < high, features.clip(low, high), features) - low
    return Scaling.standard(low + deviations.mean(axis=0), deviations.var(axis=0), intercept)


def _robust_spread(deviations: Floats) -> float:
    """From the median absolute deviation, among those that are not 0."""
    sizes = np.abs(deviations[np.abs(deviations) > 1e-30])
    return _MAD_TO_SD * float(np.median(sizes)) if len(sizes) else 1.0


class Huber(Learner):
    """Minimises the Huber loss on the last `window` labels, subject to |theta| <= `radius`.

    The loss is quadratic up to `delta` and linear beyond. When standardising, `delta` and `radius`
    are in units of the label's spread. The plain predictor is refitted at checkpoints.
    """

    linear = False

    def __init__(
        self,
        *,
        delta: float = 1.345,
        radius: float = 100.0,
        window: int = 1000,
        standardize: bool = True,
        intercept: bool = True,
    ) -> None:
        self._options = Options(
            positive("delta", delta),
            positive("radius", radius),
            flag("standardize", standardize),
            flag("intercept", intercept),
        )
        self._window = whole("window", window, 1, MAX_WINDOW)
        self._count = 0
        self._width = 0
        # The window as of the last checkpoint, and the examples since.
        self._examples = array("d")
        self._predictor: HuberFit | None = None

    def predict(self, x: Sequence[float], /) -> float:
        if not self._count:
            return 0.0
        if self._predictor is None:
            with one_thread():
                self._predictor = self._fit(self._count - last_checkpoint(self._count))
        return float(self._predictor.predict(np.array(x, dtype=float)))

    def learn(self, x: Sequence[float], y: float, /) -> None:
        if self._count:
            check_width(len(x), self._width)
        self._width = len(x)
        self._examples.extend((*x, y))
        self._count += 1
        if self._count == last_checkpoint(self._count):
            del self._examples[: -self._window * (self._width + 1)]
            self._predictor = None

    def freeze(self) -> HuberFit:
        if not self._count:
            raise InputError("the model has learnt nothing yet")
        return self._fit(ignored=0)

    def _fit(self, ignored: int) -> HuberFit:
        examples = np.array(self._examples).reshape(-1, self._width + 1)
        return HuberFit(examples[: len(examples) - ignored][-self._window :], self._options)

    def state(self) -> Any:
        return [self._count, self._width, pack_floats(self._examples)]

    def load(self, state: Any, /) -> None:
        self._count, self._width, examples = state
        self._examples, self._predictor = unpack_floats(examples), None
