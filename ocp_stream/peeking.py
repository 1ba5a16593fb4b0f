"""The calls that read a state and change nothing, which `Stream` and `Follower` share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ocp_stream.arguments import plain, plain_name
from ocp_stream.collector import rare_collections
from ocp_stream.engine import values
from ocp_stream.engine.events import Event, Path, Prediction, Rejected
from ocp_stream.engine.messages import DEFAULT_KEY, Features
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.status import KeyStatus
from ocp_stream.errors import InputError
from ocp_stream.formats.limits import Invalid

if TYPE_CHECKING:
    from ocp_stream.frames.rows import FrameRequests

T = TypeVar("T")

Column = Any
"""A column's name, several names, or an array with an entry for each row."""


class Peeking(ABC):
    _parser: Parser
    _settings: MethodSettings
    _limits: JoinSettings

    @abstractmethod
    def _peek(self, messages: list[Features]) -> list[Event]:
        """A prediction or a rejection for each message, and the paths that they make up."""

    @abstractmethod
    def _status(self, key: str, variant: str | None) -> KeyStatus | None: ...

    @abstractmethod
    def _variants(self) -> Collection[str]:
        """Those of all keys. A frame's horizons take their names from them."""

    def peek(
        self, id: Hashable = "peek", prediction: float | None = None, **fields: Any
    ) -> Prediction:
        """What `predict` would return, with the same arguments. Nothing changes or is kept."""
        if unknown := fields.keys() - Features.__struct_fields__:
            raise InputError(f'peek has no argument "{min(unknown)}"')
        message = self._features(id=id, prediction=prediction, **fields)
        given = message.key, message.id
        (answer,) = self._peek([message])
        if isinstance(answer, Rejected):
            raise InputError(answer.detail)
        assert isinstance(answer, Prediction)
        answer.key, answer.id = given
        return answer

    def peek_many(
        self,
        frame: Any,
        *,
        prediction: Column = None,
        key: Column = None,
        id: Column = None,
        time: Column = None,
        target_time: Column = None,
        variant: Column = None,
        features: Column = None,
        **columns: Any,
    ) -> Any:
        """What `predict_many` would return, with the same arguments. It needs no ids."""
        columns |= {"prediction": prediction, "key": key, "id": id, "time": time}
        columns |= {"target_time": target_time, "variant": variant, "features": features}
        with rare_collections():
            rows = self._frame_requests(frame, columns, needs_id=False)
            events = self._peek(rows.messages)
            for position, event in enumerate(each for each in events if type(each) is not Path):
                if isinstance(event, Rejected):
                    raise rows.refusal(position, event.detail)
            return rows.with_sets(events)

    def status(self, key: Hashable = DEFAULT_KEY, variant: Hashable = None) -> KeyStatus | None:
        """Stage, round, threshold, coverage and pending count of a key, if it is known."""
        try:
            name = DEFAULT_KEY if key is None else str(values.name(plain_name(key), "key"))
            return self._status(name, _variant_text(variant))
        except Invalid:
            return None

    def _features(self, variant: Hashable = None, **fields: Any) -> Features:
        message = read_call(self._parser.read_features, fields)
        try:
            message.variant = _variant_text(variant)
        except Invalid as error:
            raise InputError(error.detail) from None
        return message

    def _frame_requests(
        self, frame: Any, columns: Mapping[str, Any], *, needs_id: bool
    ) -> "FrameRequests":
        # Only here, because polars is slow to load.
        from ocp_stream.frames.rows import FrameRequests

        rows = FrameRequests(
            frame, columns, self._settings, self._limits, self._variants, needs_id=needs_id
        )
        warn(rows.notes, stacklevel=4)
        return rows


def warn(notes: Sequence[str], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=stacklevel)


def read_call(read: Callable[[dict[str, Any]], T], fields: dict[str, Any]) -> T:
    """The message that a call's arguments stand for."""
    try:
        given = {name: plain(value) for name, value in fields.items()}
        for name in ("key", "id"):
            if type(fields.get(name)) is not str:
                given[name] = plain_name(fields.get(name))
        return read(given)
    except Invalid as error:
        raise InputError(error.detail) from None


def _variant_text(variant: Hashable) -> str | None:
    return None if variant is None else values.word(plain_name(variant), "variant")
