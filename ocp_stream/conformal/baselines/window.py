"""The latest scores, in order of arrival and of size."""

import math
from array import array
from bisect import bisect_left, insort

from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.checks import whole
from ocp_stream.conformal.packing import pack_floats, unpack_floats

MAX_WINDOW = 100_000
_ROUNDING = 1e-9


def fewest_scores(alpha: float) -> int:
    """The least n whose conformal quantile is finite, or `MAX_WINDOW` if that is smaller."""
    return max(1, math.ceil(min((1 - _ROUNDING) / alpha - 1, MAX_WINDOW)))


def window_size(name: str, size: int, alpha: float) -> int:
    """A checked size, raised to the fewest scores that the level needs."""
    return max(whole(name, size, 1, MAX_WINDOW), fewest_scores(alpha))


class Window:
    """Holds at most `size` scores; a new one then pushes out the oldest."""

    __slots__ = ("_arrived", "ranked", "size")

    def __init__(self, size: int) -> None:
        self.size = size
        self._arrived = array("d")
        self.ranked = array("d")

    def __len__(self) -> int:
        return len(self.ranked)

    @property
    def full(self) -> bool:
        return len(self.ranked) == self.size

    @property
    def runner_up(self) -> float:
        """The second largest score, which a lone outlier can't move."""
        return self.ranked[max(len(self.ranked) - 2, 0)]

    def add(self, score: float) -> None:
        # -0.0 becomes 0.0: which of the two a quantile is must not depend on a restart.
        score += 0.0
        if len(self.ranked) == self.size:
            del self.ranked[bisect_left(self.ranked, self._arrived.pop(0))]
        self._arrived.append(score)
        insort(self.ranked, score)

    def conformal_quantile(self, alpha: float) -> float:
        """The ceil((1 - alpha)(n + 1))-th smallest score, or inf if there are fewer."""
        rank = conformal_rank(len(self.ranked), alpha)
        return self.ranked[rank - 1] if rank <= len(self.ranked) else math.inf

    def quantile(self, level: float, *, clip: bool = False) -> float:
        """The ceil((1 - level) n)-th smallest score.

        A level of 0 or less admits all, and one of 1 or more nothing; with `clip` they give the
        largest and the smallest score.
        """
        if not clip and not 0 < level < 1:
            return math.inf if level <= 0 else -math.inf
        rank = math.ceil((1 - level) * len(self.ranked) - _ROUNDING)
        return self.ranked[max(rank, 1) - 1]

    def share_at_least(self, score: float) -> float:
        return (len(self.ranked) - bisect_left(self.ranked, score)) / len(self.ranked)

    def state(self) -> bytes:
        return pack_floats(self._arrived)

    def load(self, state: bytes) -> None:
        self._arrived = unpack_floats(state)
        self.ranked = array("d", sorted(self._arrived))
