"""Keeps Python's garbage collector from slowing down long work on a large state."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARE = 100_000, 10, 1000


@contextmanager
def rare_collections() -> Iterator[None]:
    """An engine makes few cycles, and each full collection would walk all its keys in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(*_RARE)
    try:
        yield
    finally:
        # Of two threads that overlap, only the first has seen the usual thresholds.
        if usual != _RARE:
            gc.set_threshold(*usual)
