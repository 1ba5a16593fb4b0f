"""Two values that many labels can equal: 0, as in sparse sales, and the anchor, as when stuck.

A smooth model ends its sets near such a value but never on it, and so would miss by a hair.
"""

from typing import Any

import numpy as np

from ocp_stream.conformal.contextual.sample import Floats

# Of the set's width or the row's unit, whichever is larger.
_NEAR = 0.1
# Of alpha: labels as rare as this hardly bear on the coverage.
_RARE = 0.1


class Ties:
    """The shares of all keys' labels that are negative, 0, and equal to their anchor."""

    def __init__(self, alphas: Floats) -> None:
        self._rare = _RARE * alphas
        self._shares = np.zeros(3)

    def respected(self, ends: Floats, anchor: Floats, unit: Floats, negatives: Floats) -> Floats:
        """The ends stop at 0 if labels do, and reach a tie that is near.

        `ends` has the lower ones, then the upper. `negatives` is the share of each row's own key.
        """
        of_all, zeros, hits = self._shares
        floored = (np.maximum(of_all, negatives) < self._rare) & (anchor >= 0)
        ends = np.where(floored & (ends < 0) & (ends > -np.inf), 0.0, ends)
        for share, tie in ((zeros, 0.0), (hits, anchor)):
            if share > self._rare.min():
                lower, upper = ends
                near = _NEAR * np.maximum(np.where(upper - lower < np.inf, upper - lower, 0), unit)
                gaps = np.array([lower - tie, tie - upper])
                ends = np.where((gaps > 0) & (gaps < near), tie, ends)
        return ends

    def floors(self, anchor: Floats, negatives: Floats, tail: float) -> Floats:
        """0 for rows whose labels are negative too rarely to bear on that tail, or else -inf."""
        floored = (np.maximum(self._shares[0], negatives) < _RARE * tail) & (anchor >= 0)
        return np.where(floored, 0.0, -np.inf)

    def learn(self, labels: Floats, anchors: Floats, fade: float) -> None:
        kinds = np.array([labels < 0, labels == 0, labels == anchors])
        self._shares += fade * (kinds.mean(axis=1) - self._shares)

    def state(self) -> Any:
        return self._shares.tolist()

    def load(self, state: Any) -> None:
        self._shares = np.array(state)
