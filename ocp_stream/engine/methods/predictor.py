"""The point prediction that a set is built around: the user's, a model's, or their sum."""

from collections.abc import Sequence
from typing import cast

from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Model

ModelInput = tuple[Sequence[float], float]
"""The features, and the user's prediction or 0."""


def predict_with(model: Model, message: Features) -> tuple[float, ModelInput]:
    """The prediction, and what `teach` needs. Given a prediction, a model learns its error."""
    # The parser gives a model numbers only.
    features = cast(Sequence[float], message.features)
    offset = message.prediction or 0.0
    return offset + model.predict(features), (features, offset)


def teach(model: Model, model_input: ModelInput | None, label: float) -> None:
    assert model_input is not None
    features, offset = model_input
    model.learn(features, label - offset)
