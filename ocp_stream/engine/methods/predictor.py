"""The point prediction that a set is built around: the user's, a model's, or their sum."""

from typing import Any

from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Model


def predict_with(model: Model, message: Features) -> tuple[float, Any]:
    """The prediction, and the memo for `teach`. Given a prediction, a model learns its error."""
    assert message.features is not None
    offset = message.prediction or 0.0
    return offset + model.predict(message.features), (message.features, offset)


def teach(model: Model, memo: Any, label: float) -> None:
    features, offset = memo
    model.learn(features, label - offset)
