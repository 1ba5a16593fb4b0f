"""What the engine asks of a method.

An engine has one `Method`, which takes batches of steps, and a `KeyMethod` for each key, which
holds what that key has learnt. A method that treats one message at a time uses `per_key.PerKey`.

A method's state may change with labels only, and only as a function of the earlier state, the
label and its memo. The changelog relies on that: it replays labels, never predictions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

import msgspec

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.classes import ClassAlphas, alpha_of_class
from ocp_stream.conformal.scores import Score
from ocp_stream.conformal.sets import PredictionSet, Support
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import Side
from ocp_stream.engine.work import Work

if TYPE_CHECKING:
    from ocp_stream.engine.keys import Key

Places = Sequence[int | None]
"""For each alpha, where it stood in an earlier list of alphas. None for one that is new."""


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
    side: Side = "both"
    by_class: bool = False
    class_alphas: ClassAlphas = ()

    def alphas_of_class(self, name: str) -> tuple[float, ...]:
        """A class with an alpha of its own has that one at every level."""
        return tuple(alpha_of_class(name, self.class_alphas, alpha) for alpha in self.alphas)


class Memo(msgspec.Struct, array_like=True, gc=False):
    """What a method needs of a prediction in order to learn from its label.

    Each method has its own subclass. It is stored as a MessagePack array of its fields, and
    `Method.read_memo` makes it again. Tuples inside it come back as lists.
    """

    def with_alphas(self, places: Places) -> Self:
        """This memo as learning needs it once the list of alphas has changed."""
        return self


class ScoreMemo(Memo):
    """The memo of a method that works on a `Score`, as all that take classes do.

    `basis` is what the score keeps of the prediction. For classes it maps each to its score.
    """

    basis: Any


class Request(msgspec.Struct, gc=False):
    """What a ticket keeps of its features, where the outcome will need that."""

    id: str | int
    time: float | None
    carried: dict[str, Any] | None = None
    served: tuple[PredictionSet, ...] | None = None


class Ticket(msgspec.Struct, gc=False):
    """A prediction that waits for its label. The method fills in `prediction`, `sets` and `memo`.

    `serial` numbers the tickets of an engine, `stamp` is when the wait began, and `page` is where
    the ticket lies in the changelog. `centre` is what the shift detector measures the label from.
    A `failed` ticket has no sets, and one with `other_alphas` was issued before the list of alphas
    changed. A `defaulted` one was settled with the default label.
    """

    key: "Key"
    serial: int = 0
    stamp: float = 0.0
    page: int = -1
    prediction: float | str | None = None
    sets: tuple[PredictionSet, ...] = ()
    memo: Any = None
    centre: float | None = None
    failed: bool = False
    other_alphas: bool = False
    request: Request | None = None
    defaulted: bool = False

    @property
    def time(self) -> float | None:
        """Of the features. Without a `request`, the stamp stands in for it."""
        if self.request:
            return self.request.time
        return self.stamp if self.stamp < inf else None


class Step(msgspec.Struct, gc=False):
    """One message for a `Method`, which fills the `ticket` of features, or a label's `drifts`.

    `method` is the `KeyMethod` of the message's key. A label's ticket may have been filled earlier
    in the same batch; in a replay from the changelog it holds the memo alone.

    `fault` says why a user's learner could not take the step. Such features get no sets and no
    memo, and the method must pass over a label whose ticket has no memo.
    """

    message: Features | Label
    ticket: Ticket
    method: Any
    drifts: Sequence[DriftEvent] = ()
    fault: str | None = None


class KeyMethod(Protocol):
    """What one key and variant has learnt."""

    def status(self) -> Sequence[tuple[Position, float | None]]:
        """The position, and the threshold if there is one, at each alpha."""

    def state(self) -> Any:
        """All that has been learnt, as plain MessagePack data."""

    def load(self, state: Any) -> None: ...

    def adopt(self, old: Self, places: Places) -> None:
        """Take over from an object that had an earlier list of alphas."""


@runtime_checkable
class LearningKey(KeyMethod, Protocol):
    """A key that can learn a label alone, so that a restore can put that off until it is used."""

    def learn(self, memo: Any, label: Any) -> Sequence[DriftEvent]: ...


class Method(Protocol):
    """Answers the messages of all of an engine's keys."""

    batch_size: int
    """The most messages that it should get at once. The engine pauses between batches."""

    def new(self, variant: str | None) -> KeyMethod: ...

    def read_memo(self, stored: list[Any]) -> Memo: ...

    def work(self, steps: Sequence[Step]) -> Work[None]:
        """Give the result of taking the steps in order, one at a time."""


@runtime_checkable
class SharingMethod(Method, Protocol):
    """A method whose keys learn from each other, through a state that they share.

    A restore rebuilds the two apart: each key by its `learn`, and the shared state by `relearn`.
    So neither may read the other when it learns, but through the memo. For that, `work` may
    change the memo of a label's ticket; the changed one is stored.
    """

    def relearn(self, labels: Sequence[tuple[Any, Any]]) -> Work[None]:
        """Teach the shared state alone these memos and labels, as `work` did."""

    def state(self) -> Any: ...

    def load(self, state: Any) -> None: ...

    def adopt(self, old: Self, places: Places) -> None:
        """Take over from a method that had an earlier list of alphas."""
