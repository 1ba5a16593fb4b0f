"""Keeps a flood of unknown schema ids from the registry, without stalling good messages.

Every id is asked about until many were unknown. From then on, and while that lasts, only a
likely one is: an id of the topic's own subject, or one near an id that exists, since a registry
counts its ids up.
"""

from collections.abc import Callable, Iterable

from ocp_stream.formats.framing import MAX_SCHEMAS, SchemaId

BURST = 50
MISSES_PER_SECOND = 5.0
NEAR = 20
MAX_LIKELY_MISSES = 100
"""A burst of their own, so that even a flood of likely ids has a limit."""


class _TokenBucket:
    def __init__(self, size: int, clock: Callable[[], float]) -> None:
        self._size, self._clock = size, clock
        self._tokens, self._at = float(size), clock()

    @property
    def left(self) -> bool:
        now = max(self._clock(), self._at)
        self._tokens = min(self._size, self._tokens + (now - self._at) * MISSES_PER_SECOND)
        self._at = now
        return self._tokens >= 1

    def spend(self) -> None:
        self._tokens = max(self._tokens - 1, 0.0)


class FloodGuard:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._any = _TokenBucket(BURST, clock)
        self._likely = _TokenBucket(MAX_LIKELY_MISSES, clock)
        # The ids known to exist, in buckets of NEAR. Bucket 0 is for a new registry's first ids.
        self._steps = {0: None}

    @property
    def calm(self) -> bool:
        return self._any.left

    def is_near(self, id: SchemaId) -> bool:
        if not isinstance(id, int) or not self._likely.left:
            return False
        return any(id // NEAR + offset in self._steps for offset in (-1, 0, 1))

    def exist(self, ids: Iterable[SchemaId]) -> None:
        self._steps.update({id // NEAR: None for id in ids if isinstance(id, int)})
        while len(self._steps) > MAX_SCHEMAS:
            del self._steps[next(iter(self._steps))]

    def missed(self, in_calm: bool) -> None:
        (self._any if in_calm else self._likely).spend()
