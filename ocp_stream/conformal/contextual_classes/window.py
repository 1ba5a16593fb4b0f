"""A key's own recent scores, and their quantile together with the pool.

With n scores of its own, and a pool of weight w, a key expects the threshold t to miss a share

    (own scores above t + w (the pool's share above t)) / (n + w)

of its labels. Its threshold is the lowest that keeps this within the level. As in split conformal
prediction, the pool has one more score, at infinity. So a new key gets the pool's conformal
quantile, and a key that is alone gets its own.
"""

from array import array
from bisect import bisect_left, insort
from math import inf

from ocp_stream.conformal.contextual_classes.pool import Pool, scores_for
from ocp_stream.conformal.packing import pack_floats, unpack_floats

_WINDOW, _WINDOW_MISSES = 500, 20
# Absorbs the rounding in products such as 0.1 * 30, which must count as whole numbers.
_ROUNDING = 1e-9


class Window:
    __slots__ = ("_ascending", "_capacity", "_in_order")

    def __init__(self, alpha: float) -> None:
        self._capacity = scores_for(_WINDOW, _WINDOW_MISSES, alpha)
        self._in_order, self._ascending = array("d"), array("d")

    def __len__(self) -> int:
        return len(self._in_order)

    def learn(self, score: float) -> None:
        self._in_order.append(score)
        insort(self._ascending, score)
        if len(self._in_order) > self._capacity:
            del self._ascending[bisect_left(self._ascending, self._in_order.pop(0))]

    def threshold(self, pool: Pool, level: float, excess: float = 1.0) -> float:
        """The key is taken to miss `excess` times as often as the pool's scores would."""
        own, pooled = self._ascending, pool.descending
        # The key's latest scores are in the pool too, and must not count twice.
        others = max(len(pooled) - min(len(own), pool.quota), 0)
        weight = min(pool.weight, others + 1)
        allowed = level * (len(own) + weight)

        def of_own(above: int) -> float:
            return own[-1 - above] if above < len(own) else -inf

        def of_pool(own_above: int) -> float:
            """The lowest threshold whose share of the pool fits in the rest of `allowed`."""
            above = (allowed - own_above) / weight * (others + 1) - 1 + _ROUNDING
            if above < 0:
                return inf
            above /= excess
            return pooled[int(above * len(pooled) / others)] if above < others else -inf

        # As more of `allowed` goes to own scores, `of_own` falls and `of_pool` rises. The lowest
        # threshold that suits both lies where they cross.
        most = min(int(allowed), len(own))
        crossing = bisect_left(range(most + 1), True, key=lambda n: of_pool(n) >= of_own(n))
        before = of_own(crossing - 1) if crossing else inf
        return min(before, of_pool(crossing)) if crossing <= most else before

    def state(self) -> bytes:
        return pack_floats(self._in_order)

    def load(self, state: bytes) -> None:
        self._in_order = unpack_floats(state)[-self._capacity :]
        self._ascending = array("d", sorted(self._in_order))
