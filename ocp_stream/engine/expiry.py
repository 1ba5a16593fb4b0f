"""Things that expire a fixed time after their stamp."""

from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush
from math import inf
from typing import Generic, TypeVar

N = TypeVar("N")


class Deadlines(Generic[N]):
    """Things that expire `ttl` seconds after their stamp.

    `stamp_of` gives a thing's present stamp, or None once it is gone, so that nothing need be
    removed or moved here when it settles or is touched.
    """

    def __init__(self, ttl: float, stamp_of: Callable[[N], float | None]) -> None:
        self.ttl = ttl
        self._stamp_of = stamp_of
        self._heap: list[tuple[float, N]] = []

    @property
    def due(self) -> float:
        """Nothing expires until the clock is past this."""
        return self._heap[0][0] + self.ttl if self._heap else inf

    def add(self, name: N, stamp: float, live: int) -> None:
        if self.ttl == inf:
            return
        heappush(self._heap, (stamp, name))
        if len(self._heap) > 2 * live + 1024:
            stamps = {each: self._stamp_of(each) for _, each in self._heap}
            self._heap = [(at, each) for each, at in stamps.items() if at is not None]
            heapify(self._heap)

    def more_expire_than(self, count: int, now: float) -> bool:
        """Of things whose stamps never move. It walks only the top of the heap."""
        heap, places = self._heap, [0]
        while places and count >= 0:
            if (place := places.pop()) < len(heap) and heap[place][0] + self.ttl < now:
                count -= self._stamp_of(heap[place][1]) is not None
                places += 2 * place + 1, 2 * place + 2
        return count < 0

    def expired(self, now: float) -> Iterator[N]:
        """Oldest first. The caller must remove each before it takes the next."""
        while self.due < now:
            listed, name = heappop(self._heap)
            stamp = self._stamp_of(name)
            if stamp == listed:
                yield name
            elif stamp is not None:
                heappush(self._heap, (stamp, name))
