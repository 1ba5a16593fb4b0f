"""Makes a `Method` of keys that answer one message at a time."""

from collections.abc import Sequence
from typing import Any, Protocol

from ocp_stream.conformal.classes import match_class
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import LearningKey, Memo, Recipe, Step, Ticket
from ocp_stream.engine.work import Work
from ocp_stream.errors import LearnerError


class AnsweringKey(LearningKey, Protocol):
    def __init__(self, recipe: Recipe) -> None: ...

    def predict(self, message: Features, ticket: Ticket) -> None: ...

    @staticmethod
    def read_memo(stored: list[Any]) -> Memo: ...


class PerKey:
    """A subclass names the `key_class`."""

    key_class: type[AnsweringKey]

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        # A small batch stays in the CPU's cache. A learner can take milliseconds for one label.
        self.batch_size = 256 if recipe.model is None else 32

    def new(self, variant: str | None) -> AnsweringKey:
        return self.key_class(self._recipe)

    def read_memo(self, stored: list[Any]) -> Memo:
        return self.key_class.read_memo(stored)

    def work(self, steps: Sequence[Step]) -> Work[None]:
        for step in steps:
            message = step.message
            try:
                if type(message) is Features:
                    step.method.predict(message, step.ticket)
                elif (memo := step.ticket.memo) is not None:
                    label = message.label
                    if type(label) is str:
                        label = match_class(label, memo.basis)
                    step.drifts = step.method.learn(memo, label)
            except LearnerError as error:
                step.fault = str(error)
        yield from ()
