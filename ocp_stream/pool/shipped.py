"""The parent's record of the frozen objects that one worker holds."""

import weakref
from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Any

import cloudpickle

MAX_BYTES = 256 << 20
MAX_OBJECTS = 16_384


class Shipped:
    """An object crosses once, and stays until the parent drops it or it is the least recently used.

    Its token is its `id`. That is safe because a death is noticed before the id can come again.
    """

    def __init__(self, max_bytes: int = MAX_BYTES, max_objects: int = MAX_OBJECTS) -> None:
        self._max_bytes = max_bytes
        self._max_objects = max_objects
        self._held: OrderedDict[int, tuple[object, int]] = OrderedDict()
        self._bytes = 0
        self._dead: deque[int] = deque()

    def ship(self, frozen: Any) -> tuple[int, bytes | None, list[int]]:
        """Its token, its pickle unless the worker has it, and the tokens to drop beforehand."""
        token = id(frozen)
        known = token in self._held and token not in self._dead
        # By value where it must be: a class from a script or notebook can't be imported.
        packed = None if known else cloudpickle.dumps(frozen)
        dropped = [self._drop(self._dead.popleft()) for _ in range(len(self._dead))]
        if packed is None:
            self._held.move_to_end(token)
            return token, None, dropped
        while self._held and not self._has_room(len(packed)):
            dropped.append(self._drop(next(iter(self._held))))
        self._held[token] = (_watch(frozen, self._dead.append), len(packed))
        self._bytes += len(packed)
        return token, packed, dropped

    def forget(self, frozen: Any) -> None:
        self._dead.append(id(frozen))

    def _has_room(self, size: int) -> bool:
        return self._bytes + size <= self._max_bytes and len(self._held) < self._max_objects

    def _drop(self, token: int) -> int:
        self._bytes -= self._held.pop(token, (None, 0))[1]
        return token


def _watch(frozen: Any, on_death: Callable[[int], None]) -> object:
    """A reference that reports the object's death, or else one that prevents it."""
    token = id(frozen)
    try:
        return weakref.ref(frozen, lambda _: on_death(token))
    except TypeError:
        return frozen
