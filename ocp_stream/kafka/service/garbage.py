"""Keeps Python's full garbage collections off the hot path.

A full collection walks all the state and stops the loop meanwhile. Serving leaves almost no cycles,
so one runs only after a partition's state was dropped, and once an hour.
"""

import gc
import time

_NEVER = 1 << 30
_SOON_SECONDS, _ROUTINE_SECONDS = 2.0, 3600.0


class GarbageCollector:
    def __init__(self) -> None:
        self._due = time.monotonic() + _ROUTINE_SECONDS
        gc.freeze()
        gc.set_threshold(20_000, 3, _NEVER)

    def request(self) -> None:
        """Collect after a short delay, since several partitions are often dropped together."""
        self._due = min(self._due, time.monotonic() + _SOON_SECONDS)

    def collect_if_due(self) -> None:
        if time.monotonic() >= self._due:
            gc.collect()
            self._due = time.monotonic() + _ROUTINE_SECONDS
