"""A user's own learner. docs/internals/full-conformal.md states what it must do."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.learner import Learner, Refit
from ocp_stream.errors import InputError, LearnerError

METHODS = ("predict", "learn", "state", "load")
# Larger predictions would overflow the squares that calibrators take.
_LARGEST = 1e150


class Custom(Learner):
    """Wraps the objects that `build()` returns. They are copied through `state` and `load` alone,
    so they need not be picklable, and a copy behaves as the model will after a restart."""

    linear = False
    may_fail = True

    def __init__(self, build: Callable[[], Any], name: str) -> None:
        self._build = build
        self._name = name
        self._model = build()
        if missing := [m for m in METHODS if not callable(getattr(self._model, m, None))]:
            raise InputError(f"the model {name} lacks the method {', '.join(missing)}")

    def predict(self, x: Sequence[float], /) -> float:
        return float(self._checked([self._call("predict", tuple(x))], 1)[0])

    def predict_many(self, features: Floats) -> Floats:
        if hasattr(self._model, "predict_many"):
            return self._checked(self._call("predict_many", features.copy()), len(features))
        rows = features.tolist()
        return self._checked([self._call("predict", tuple(x)) for x in rows], len(rows))

    def learn(self, x: Sequence[float], y: float, /) -> None:
        self._call("learn", tuple(x), y)

    def freeze(self) -> "CustomFit":
        return CustomFit(partial(_rebuild, self._build, self._name, self.state()))

    def state(self) -> bytes:
        state = self._call("state")
        try:
            return msgspec.msgpack.encode(state)
        except (TypeError, OverflowError, RecursionError) as error:
            raise InputError(
                f"state() of the model {self._name} must give numbers, text, bytes, lists and "
                f"dicts only (use .tolist() on arrays): {error}"
            ) from error

    def load(self, state: bytes, /) -> None:
        self._call("load", msgspec.msgpack.decode(state))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._build, self._name, self.state())

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._model, method)(*arguments)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise LearnerError(f"{method}() of the model {self._name} raised {cause}") from error

    def _checked(self, predictions: Any, count: int) -> Floats:
        try:
            values = np.array(predictions, dtype=float).reshape(count)
        except (TypeError, ValueError, OverflowError) as error:
            raise LearnerError(f"the model {self._name} must predict one number a row") from error
        if not (usable := np.abs(values) <= _LARGEST).all():
            raise LearnerError(
                f"the model {self._name} predicted {values[~usable][0]}; it has diverged"
            )
        return values


def _rebuild(build: Callable[[], Any], name: str, state: bytes) -> Custom:
    learner = Custom(build, name)
    learner.load(state)
    return learner


class CustomFit:
    """A refit is a fresh copy of the model that learns one more label."""

    def __init__(self, copy: Callable[[], Custom]) -> None:
        self._copy = copy
        self._model = copy()

    def predict(self, features: Floats) -> Floats:
        # Row by row: the rounding of a user's `predict_many` may depend on the batch.
        return np.array([self._model.predict(x) for x in features.tolist()])

    def refitter(self, calibration: Floats) -> Callable[[Floats], Refit]:
        def refit(x: list[float], label: float) -> tuple[float, Floats]:
            model = self._copy()
            model.learn(x, label)
            return model.predict(x), model.predict_many(calibration)

        return lambda x: partial(refit, x.tolist())
