"""Cautions on features: those that a method leaves out, and those that take much memory."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from ocp_stream.engine.advice.evidence import Caution
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Message
from ocp_stream.engine.messages import Features

# Ridge keeps a square matrix of floats for each key. From this size on, many keys fill a machine.
_LARGE_MATRIX = 500_000


@runtime_checkable
class ReadsFeatures(Protocol):
    """A method that takes whatever features come."""

    left_out: dict[str, str]
    """For each reason why it has left features out, a note on the first case."""


class FeatureChecks:
    """`read` returns each caution once."""

    def __init__(self, engine: Engine) -> None:
        method, model = engine.key_store.method, engine.blueprint.identity["model"] or ""
        self._left_out = method.left_out if isinstance(method, ReadsFeatures) else {}
        self._ridge, self._told = model.partition(":")[0] == "ridge", 0

    def read(self, messages: Sequence[Message]) -> list[Caution]:
        """Of messages that the engine has answered."""
        news = []
        if len(self._left_out) > self._told:
            notes = list(self._left_out.items())[self._told :]
            news = [Caution(text, check=why) for why, text in notes]
            self._told = len(self._left_out)
        if self._ridge and (asked := next((m for m in messages if type(m) is Features), None)):
            count = len(asked.features or ())
            if (size := 8 * (count + 1) ** 2) >= _LARGE_MATRIX:
                text = (
                    f"with {count:,} features, --model ridge takes at least {size / 1e6:.1f} MB of "
                    "memory and of stored state for each key; for many keys, send fewer features "
                    "or use --model sgd"
                )
                news.append(Caution(text, check="large_model"))
                self._ridge = False
        return news
