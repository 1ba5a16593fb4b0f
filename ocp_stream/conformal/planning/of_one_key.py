"""Quantiles from one key's own errors, around the forecast that `adaptive` keeps of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp_stream.conformal.adaptive.tracker import Tracker
from ocp_stream.conformal.planning.calibration import Debts
from ocp_stream.conformal.sets import Support

# The scores are sorted again when the labels have grown by an eighth, or by this many.
_LONGEST_BLOCK = 128


class KeyQuantiles:
    """The scores are the standardised errors in the window of a `Tracker` of signed errors."""

    __slots__ = ("_debts", "_refit_at", "_scores", "_support", "_trust")

    def __init__(self, levels: Sequence[float], support: Support) -> None:
        self._debts, self._support = Debts(levels), support
        self._scores = self._debts.opened(np.zeros(len(levels)), 0)
        self._trust, self._refit_at = (1.0, 1.0), 0

    def issue(self, tracker: Tracker, anchor: float, scale: float) -> bytes:
        """The packed quantiles of a label whose error is (label - anchor) / scale."""
        (centre, unit, *_), (factor, power) = tracker.memo[1], self._trust
        if (stuck := tracker.stuck_at) is not None:
            values = np.full(len(self._scores), anchor + scale * stuck)
        elif unit:
            values = anchor + scale * (factor * centre + unit**power * self._scores)
        else:
            # Every error so far has been 0.
            values = self._debts.opened(np.full(len(self._scores), anchor), tracker.memo[0])
        values = np.where(np.isinf(values), values, values.clip(*self._support))
        return self._debts.packing.tag + values.astype("<f8").tobytes()

    def learn(self, tracker: Tracker, issued: bytes, label: float, seen_then: int) -> None:
        """After the tracker has learnt the label. It had `seen_then` when the row was issued."""
        seen, (least, most) = tracker.memo[0], self._support
        self._debts.learn([issued], np.array([min(max(label, least), most)]), seen - 1 - seen_then)
        if seen >= self._refit_at:
            self._refit_at = seen + min(seen // 8 or 1, _LONGEST_BLOCK)
            self._refit(tracker)

    def _refit(self, tracker: Tracker) -> None:
        """Of n exchangeable scores, the k-th smallest is the quantile at k / (n + 1)."""
        self._trust, errors = tracker.standardised_errors()
        if count := len(errors):
            ranks = self._debts.corrected() * (count + 1)
            scores = np.interp(ranks, np.arange(1, count + 1), np.sort(errors))
            self._scores = self._debts.opened(scores, count)

    def state(self) -> Any:
        return [self._refit_at, self._trust, self._scores.tolist(), self._debts.state()]

    def load(self, state: Any, tracker: Tracker) -> None:
        """Without a state, or with other levels, it starts from the tracker's errors so far."""
        if state is not None:
            self._refit_at, trust, scores, debts = state
            self._debts.load(debts)
            if debts[1] == self._debts.levels.tolist():
                self._trust, self._scores = tuple(trust), np.array(scores)
                return
        self._refit(tracker)
