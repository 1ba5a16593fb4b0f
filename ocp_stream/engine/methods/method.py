"""What the engine asks of a method. Each key has its own method object.

A method's state may change with labels only, and only as a function of the earlier state, the
label and its `memo`. The changelog relies on that: it replays labels, never predictions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import msgspec

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.scores import Score
from ocp_stream.conformal.sets import PredictionSet, Support
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.work import Work


class Model(Protocol):
    """An online learner, used as a plain predictor."""

    def predict(self, x: Sequence[float], /) -> float: ...
    def learn(self, x: Sequence[float], y: float, /) -> None: ...
    def state(self) -> Any: ...
    def load(self, state: Any, /) -> None: ...


@dataclass(frozen=True)
class Recipe:
    """The parsed settings that all keys share. A method is built as `Class(recipe)`.

    `options` are the method's own, converted by the annotations of the callable that the
    registry names for it, which is `calibrator`.
    """

    calibrator: Callable[..., Any]
    options: dict[str, Any]
    alphas: tuple[float, ...]
    score: Score
    support: Support
    model: Callable[[], Any] | None


class Ticket(msgspec.Struct, gc=False):
    """A prediction that waits for its label. The method fills in the first three fields.

    `memo` is what learning will need, as plain MessagePack data; tuples may come back as lists.
    """

    prediction: float | str | None = None
    sets: tuple[PredictionSet, ...] = ()
    memo: Any = None
    serial: int = 0
    stamp: float = 0.0
    page: int = -1


class Step(msgspec.Struct, gc=False):
    """One message for a `BatchMethod`: it fills the `ticket` of features, or a label's `drifts`.

    A label's ticket may have been filled earlier in the same batch. In a replay from the changelog
    it holds the memo alone.
    """

    message: Features | Label
    ticket: Ticket
    drifts: Sequence[DriftEvent] = ()


class Stateful(Protocol):
    def status(self) -> Sequence[tuple[Position, float | None]]:
        """The position, and the threshold if there is one, at each alpha."""

    def state(self) -> Any:
        """All that has been learnt, as plain MessagePack data."""

    def load(self, state: Any) -> None: ...


class Method(Stateful, Protocol):
    """A method light enough to answer each message on the spot."""

    def predict(self, message: Features, ticket: Ticket) -> None: ...

    def learn(self, memo: Any, label: Any) -> Sequence[DriftEvent]: ...


@runtime_checkable
class BatchMethod(Stateful, Protocol):
    """A method that takes a key's messages in batches and hands its heavy parts to a pool."""

    def work(self, steps: Sequence[Step]) -> Work[None]: ...
