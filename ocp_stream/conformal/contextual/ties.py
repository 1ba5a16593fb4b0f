"""Two values that many labels can equal: 0, as in sparse sales, and the anchor, as when stuck.

A smooth model ends its sets near such a value but never on it, and so would miss by a hair.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.elementwise import Arithmetic, Value

Ends = tuple[Value, Value]

# Of the set's width or the row's unit, whichever is larger.
_NEAR = 0.1
# Of alpha: labels as rare as this hardly bear on the coverage.
_RARE = 0.1


class Ties:
    """The shares of all keys' labels that are negative, 0, and equal to their anchor."""

    def __init__(self, alphas: Sequence[float]) -> None:
        self._least_rare = _RARE * min(alphas)
        self._shares = [0.0, 0.0, 0.0]

    @property
    def often_zero(self) -> bool:
        """Whether there are enough zeros to fill a tail, and hardly any label below them."""
        negative, zeros, _ = self._shares
        return zeros * _RARE > self._least_rare > negative

    def stop_at_zero(self, alpha: Value, anchor: Value, negatives: Value) -> Value:
        """Whether labels are hardly ever negative. `negatives` is the share of the row's key."""
        rare = _RARE * alpha
        return (self._shares[0] < rare) & (negatives < rare) & (anchor >= 0)

    def respected(
        self, on: Arithmetic, ends: Ends, anchor: Value, unit: Value, stop_at_zero: Value
    ) -> Ends:
        """The ends stop at 0 if labels do, and reach a tie that is near."""
        lower, upper = [on.where(stop_at_zero & (end < 0) & (end > -inf), 0.0, end) for end in ends]
        _, zeros, hits = self._shares
        for share, tie in ((zeros, 0.0), (hits, anchor)):
            if share > self._least_rare:
                near = _NEAR * on.maximum(on.where(upper - lower < inf, upper - lower, 0.0), unit)
                lower = on.where((lower > tie) & (lower - tie < near), tie, lower)
                upper = on.where((upper < tie) & (tie - upper < near), tie, upper)
        return lower, upper

    def learn(self, labels: Floats, anchors: Floats, fade: float) -> None:
        kinds = (labels < 0, labels == 0, labels == anchors)
        self._shares = [
            share + fade * (int(np.count_nonzero(kind)) / len(labels) - share)
            for share, kind in zip(self._shares, kinds, strict=True)
        ]

    def state(self) -> Any:
        return list(self._shares)

    def load(self, state: Any) -> None:
        self._shares = list(state)
