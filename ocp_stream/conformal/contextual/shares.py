"""Which labels the shared state learns, so that no one key can take it over.

A label that it learns is *heard*. Among the last 2,048 heard labels, a key may have

    labels   up to four times as many as a typical other key, plus a 16th of the window
    misses   within a tenth of the window's expected misses, plus 3, of its own expected number

A key's expected misses lie anywhere between alpha and the other keys' miss rate, times its labels.
So a change that all keys share silences none of them. Only earlier labels decide whether a label
is heard: its own value does not, which would bias the quantiles.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

WINDOW = 2048
"""About the shortest memory of the conformal quantiles."""

# Keys differ in their traffic, and a busy one has much to teach. Among many keys the limit stays
# near a tenth of the window, which is the share of rows that the robust estimates ignore.
_TIMES, _FREE_SHARE = 4, 1 / 16
# A tenth more misses, all in one tail, widen a normal 90% set by 3%.
_MISS_SHARE, _FREE_MISSES = 0.1, 3.0
# The other keys may have gone for good, so a key over its limit is still heard once in m / 8
# labels, where m counts the other keys' labels in the window. With few of those, it is hardly
# held back; with a full window, it is heard once in 256.
_TRICKLE = 8


class Shares:
    """`missed` is a bit mask: bit i is set if the label missed the set at `alphas[i]`."""

    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas = tuple(enumerate(map(float, alphas), 1))
        self._clear()

    def _clear(self) -> None:
        self._window: deque[tuple[str, int]] = deque()
        # For each key in the window: its labels, then its misses at each alpha.
        self._counts: dict[str, list[int]] = {}
        self._misses = [0] * (1 + len(self._alphas))
        self._squares = self._refused = 0
        # A key with no more labels than this is within every limit.
        self._few = _FREE_MISSES

    def hears(self, key: str, missed: int, *, trusted: bool = True) -> bool:
        """Whether the shared state should learn this label. Call it once for each, in order.

        A key that is not `trusted` is never heard beyond its limits.
        """
        own = self._counts.get(key)
        if own is not None and own[0] > self._few and not self._within_limits(own):
            if not trusted:
                return False
            self._refused += 1
            if self._refused * _TRICKLE < len(self._window) - own[0]:
                return False
            self._refused = 0
        self._add(key, missed)
        return True

    def _within_limits(self, own: list[int]) -> bool:
        labels, heard = own[0], len(self._window)
        if not (others := heard - labels):
            return True
        # The typical other key is that of a random other label, so rare keys don't drag it down.
        if (labels - _FREE_SHARE * heard) * others > _TIMES * (self._squares - labels * labels):
            return False
        for place, alpha in self._alphas:
            misses, slack = own[place], _MISS_SHARE * alpha * heard + _FREE_MISSES
            if abs(excess := misses - alpha * labels) > slack:
                over_others = misses - labels * (self._misses[place] - misses) / others
                if over_others > slack if excess > 0 else over_others < -slack:
                    return False
        return True

    def _add(self, key: str, missed: int) -> None:
        if (own := self._counts.get(key)) is None:
            own = self._counts[key] = [0] * len(self._misses)
        self._window.append((key, missed))
        self._squares += 2 * own[0] + 1
        own[0] += 1
        if missed:
            self._count_misses(own, missed, 1)
        if len(self._window) > WINDOW:
            key, missed = self._window.popleft()
            own = self._counts[key]
            own[0] -= 1
            self._squares -= 2 * own[0] + 1
            if missed:
                self._count_misses(own, missed, -1)
            if not own[0]:
                del self._counts[key]
        else:
            least_alpha = min(alpha for _, alpha in self._alphas)
            self._few = _FREE_MISSES + len(self._window) * min(
                _MISS_SHARE * least_alpha, _FREE_SHARE
            )

    def _count_misses(self, own: list[int], missed: int, change: int) -> None:
        for place, _ in self._alphas:
            if missed >> (place - 1) & 1:
                own[place] += change
                self._misses[place] += change

    def state(self) -> Any:
        numbers = {key: n for n, key in enumerate(dict.fromkeys(key for key, _ in self._window))}
        keys, misses = [numbers[key] for key, _ in self._window], [m for _, m in self._window]
        return [list(numbers), keys, misses, self._refused]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        names, keys, misses, refused = state
        self._clear()
        for key, missed in zip(keys, misses, strict=True):
            self._add(names[key], missed if places is None else moved_bits(missed, places))
        self._refused = refused


def moved_bits(missed: int, places: Sequence[int | None]) -> int:
    """The mask under other alphas. A new alpha had no set, and so has no miss."""
    return sum((missed >> old & 1) << new for new, old in enumerate(places) if old is not None)
