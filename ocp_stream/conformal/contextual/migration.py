"""The shared state and the records of state format 2, as today's code reads them.

Format 2 had no gate, common scale or categories. They start as in a new engine, and all that was
learnt goes on.
"""

from struct import pack
from typing import Any

from ocp_stream.conformal.contextual.debt import PATIENCE

_PARTS_IN_FORMAT_2 = 7


def is_format_2(shared: Any) -> bool:
    return len(shared) == _PARTS_IN_FORMAT_2


def shared_state(shared: Any, pulse_means: Any, new: Any) -> Any:
    """`new` is the state of a `Shared` that has learnt nothing."""
    labels, delay, typical, experts, mixture, ties, levels = shared
    counts, size, patience, (young, older, spared) = levels
    # Patience was longer. Credit shrinks with it, so that it narrows the sets as much as it did.
    shrink = (PATIENCE + delay) / patience
    debts = [[delay, delay, [max(d, d * shrink) for d in group]] for group in (young, older)]
    levels = [counts, size, spared, *debts]
    *_, gate, (_, *pulse), categories = new
    model = [typical, experts, mixture]
    return [labels, delay, model, ties, levels, gate, [pulse_means, *pulse], categories]


def record(stored: bytes) -> bytes:
    """A record now begins with the common scale."""
    return pack("<d", 1.0) + stored
