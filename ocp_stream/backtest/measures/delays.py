"""When labels were taken to arrive. A backtest that learns them too early flatters every method."""

from dataclasses import dataclass

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.trace import Rows
from ocp_stream.conformal.arrays import Floats

LOOK_AHEAD = (
    "No delay was given, so labels were taken to arrive at once. If they come later, these figures "
    "are too good: give --delay, --label-time or --target-time."
)


@dataclass(frozen=True)
class Delays:
    """For each label, how long it took: in seconds, or else in further rows of its stream."""

    values: Floats
    in_seconds: bool
    unlabelled: int

    @classmethod
    def of(cls, rows: Rows, *, dated: bool = True) -> "Delays":
        """Without `dated`, times count steps and not seconds."""
        seconds = np.maximum(rows.label_time - rows.time, 0)[rows.labelled]
        # A label that is due at a period's end, or at a cutoff, is timed a millisecond before it.
        seconds = np.where(seconds > 60, np.round(seconds), seconds)
        in_seconds = bool(dated and np.isfinite(seconds).all() and seconds.any())
        values = seconds if in_seconds else rows_waited(rows)
        return cls(values, in_seconds, len(rows) - len(values))

    def quantiles(self) -> list[float]:
        """The median, the 99th percentile and the longest."""
        return list(np.quantile(self.values, [0.5, 0.99, 1], method="inverted_cdf").tolist())

    def in_words(self) -> str:
        if not len(self.values):
            return "No label arrived."
        unlabelled = wording.count(self.unlabelled, "prediction")
        return self._spread() + (f" {unlabelled} got no label." if self.unlabelled else "")

    def _spread(self) -> str:
        median, most, longest = self.quantiles()
        if not longest:
            return "Every label came before its key's next prediction."
        if self.values.min() == longest:
            return f"Every label came after {self._say(longest)}."
        if median == longest:
            return f"Most labels came after {self._say(longest)}, none later."
        return (
            f"Half of the labels came within {self._say(median)}, and 99% within "
            f"{self._say(most)}. The slowest took {self._say(longest)}."
        )

    def _say(self, delay: float) -> str:
        if self.in_seconds:
            return wording.duration(delay)
        return f"{wording.count(int(delay), 'more row')} of the key"


def rows_waited(rows: Rows) -> Floats:
    """For each label, how many more predictions of its stream were issued before it came."""
    issued, arrived = (rows.count_before(rows.order, at) for at in (rows.order, rows.label_order))
    return (arrived - issued - 1)[rows.labelled].astype(float)
