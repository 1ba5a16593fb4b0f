"""Keeps Python's garbage collector from slowing down long work on a large state."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def rare_collections() -> Iterator[None]:
    """An engine makes few cycles, and each full collection would walk all its keys in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 10, 1000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
