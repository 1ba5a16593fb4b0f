"""What full conformal prediction asks of a learner. `ocp_stream.models` has the learners."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import LearnerError

Refit = Callable[[float], tuple[float, Floats]]
"""Given a label for x: the predictions at x and at each calibration point, after refitting."""


@runtime_checkable
class LinearFit(Protocol):
    """A frozen model whose refit is linear in the label, so that its sets are exact.

    Let w = embed(x). Refitting with the label predict(x) + u leaves the residual slope * u at x,
    and moves the prediction at any x' by gain * u * (w . w').
    A row's results must not depend on the other rows.
    """

    def predict(self, features: Floats) -> Floats: ...

    def embed(self, features: Floats) -> Floats: ...

    def response(self, squared_norms: Floats) -> tuple[Floats, Floats]:
        """The gain and the slope, from w . w."""


class StackableFit(LinearFit, Protocol):
    """A `LinearFit` whose formulas also work with other coefficients for each row."""

    def coefficients(self, *, to_embed: bool) -> Floats:
        """All coefficients, flat. Without `to_embed`, those that only `embed` needs may be 0."""

    def stacked(self, table: Floats) -> LinearFit:
        """A fit that applies row i of this table of `coefficients` to row i of its input."""


class GeneralFit(Protocol):
    """A frozen model that can only be refitted label by label."""

    def predict(self, features: Floats) -> Floats: ...

    def refitter(self, calibration: Floats) -> Callable[[Floats], Refit]:
        """For these calibration features, the function that gives each x its `Refit`."""


class Fallible:
    """A base for the objects that run jobs, so that one failing learner doesn't fail the pool."""

    def attempt(self, method: str, *arguments: Any) -> Any:
        """What the method gives, or else its `LearnerError`."""
        try:
            return getattr(self, method)(*arguments)
        except LearnerError as error:
            return error


class Learner(Fallible, ABC):
    """An online regression model. Its first label fixes the number of features."""

    linear: ClassVar[bool]
    """Whether `freeze` gives a `LinearFit`."""

    stackable: ClassVar[bool] = False
    """Whether `freeze` gives a `StackableFit`."""

    may_fail: ClassVar[bool] = False
    """Whether it runs a user's code, and so may raise `LearnerError`."""

    @abstractmethod
    def predict(self, x: Sequence[float], /) -> float: ...

    @abstractmethod
    def learn(self, x: Sequence[float], y: float, /) -> None: ...

    @abstractmethod
    def freeze(self) -> LinearFit | GeneralFit:
        """The model fitted to all labels so far, of which there is at least one."""

    @abstractmethod
    def state(self) -> Any: ...

    @abstractmethod
    def load(self, state: Any, /) -> None: ...

    def copy(self) -> Self:
        return deepcopy(self)

    def trained(self, examples: Floats) -> Self:
        """A copy that has also learnt these rows, each its features and then its label."""
        learner = self.copy()
        for *x, y in examples.tolist():
            learner.learn(x, y)
        return learner
