"""The methods that are compared when none is named."""

from dataclasses import replace

from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError

ALWAYS = ("driftocp", "adaptive", "split")


def default_methods(shared: MethodSettings) -> list[MethodSettings]:
    """Each has the other settings of `shared`."""
    names = [*ALWAYS, "contextual"] if can_use("contextual", shared) else ALWAYS
    if shared.quantiles:
        names = ["adaptive", "contextual"]
    return [replace(shared, method=name) for name in names]


def can_use(method: str, shared: MethodSettings) -> bool:
    """Whether the method works with this score and model."""
    try:
        blueprint(replace(shared, method=method))
    except InputError:
        return False
    return True
