"""Linear algebra whose bits don't depend on the size of a batch or the number of threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats

Flags = NDArray[np.bool_]

_MOST_PRODUCTS = 1 << 17


def dot(rows: Floats, other: Floats) -> Floats:
    """Dot products along the last axis.

    BLAS picks its kernel, and so its rounding, by the shape of the whole matrix. Numpy sums a
    contiguous row the same way whatever lies around it.
    """
    sums: Floats = np.add.reduce(np.multiply(rows, other, order="C"), axis=-1)
    return sums


def cross(rows: Floats, others: Floats) -> Floats:
    """`rows @ others.T`, by `dot`, a few rows at a time. Each row may have `others` of its own."""
    if others.ndim == 3:
        return dot(rows[:, None, :], others)
    products = np.empty((len(rows), len(others)))
    step = max(1, _MOST_PRODUCTS // max(1, others.size))
    for start in range(0, len(rows), step):
        products[start : start + step] = dot(rows[start : start + step, None, :], others)
    return products


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, as in a worker: with more it rounds large products differently."""
    threaded = [(blas, count) for blas in _libraries() if (count := blas.get_num_threads()) != 1]
    for blas, _ in threaded:
        blas.set_num_threads(1)
    try:
        yield
    finally:
        for blas, count in threaded:
            blas.set_num_threads(count)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
