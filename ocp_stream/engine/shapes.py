"""Which features a key takes. A model can only go on with those that it began with."""

from ocp_stream.engine.keys import Key, Shape, feature_count
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import MethodSettings


class Shapes:
    def __init__(self, settings: MethodSettings) -> None:
        self._feature_count = settings.feature_count
        # A method that can do without features takes any.
        self._fixed = "features" in needs(settings).fields or not needs(settings).optional

    def of(self, message: Features) -> Shape:
        if message.features is None or not self._fixed:
            return None
        return message.names or len(message.features)

    def misfit(self, key: Key | None, shape: Shape) -> str | None:
        """Why features of this shape can't be taken, if they can't."""
        if shape is None:
            return None
        if key is not None and key.shape != shape:
            return f"this key has {_describe(key.shape)}, not {_describe(shape)}"
        if self._feature_count not in (None, feature_count(shape)):
            return f"feature_count is {self._feature_count}, but got {_describe(shape)}"
        return None


def _describe(shape: Shape) -> str:
    return f"the features {', '.join(shape)}" if isinstance(shape, tuple) else f"{shape} features"
