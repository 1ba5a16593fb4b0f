"""What the join drops without an event, in words."""

from copy import copy

from ocp_stream.engine.advice.evidence import Caution
from ocp_stream.engine.join import Join

# A loss is told from this count and this share on.
_FEWEST, _LEAST_SHARE = 20, 0.05


class Losses:
    """Follows the counts of one join, from where they stand now."""

    def __init__(self, join: Join) -> None:
        self._join, self._start = join, copy(join.counts)
        self._predictions = len(join.pending)
        self._told_of_evictions = False

    def read(self, predictions: int) -> list[Caution]:
        """After a batch that made so many predictions."""
        self._predictions += predictions
        evicted = self._join.counts.evicted - self._start.evicted
        if self._told_of_evictions or not _many(evicted, self._predictions):
            return []
        self._told_of_evictions = True
        text = (
            f"{evicted:,} of {self._predictions:,} predictions were evicted without a label, and "
            "coverage says nothing of them; if their labels come later, raise --pending-ttl or "
            "--max-pending; if no label has a meaning, give --label-window with --default-label"
        )
        return [Caution(text, check="evictions")]


def _many(count: int, total: int) -> bool:
    return count >= max(_FEWEST, _LEAST_SHARE * total)
