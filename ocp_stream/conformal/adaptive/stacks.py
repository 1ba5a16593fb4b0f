"""Handles many streams in one numpy call. For a young stream, call overhead is most of the cost.

Only arrays of one shape are stacked, so each result is bit for bit that of its stream alone.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from ocp_stream.conformal.arrays import Floats

T = TypeVar("T")


def alike(items: Iterable[T], shapes: Iterable[Hashable]) -> Iterator[list[T]]:
    """The items in groups of one shape."""
    groups: defaultdict[Hashable, list[T]] = defaultdict(list)
    for item, shape in zip(items, shapes, strict=True):
        groups[shape].append(item)
    return iter(groups.values())


def stacked(parts: list[bytes] | list[bytearray], *shape: int) -> Floats:
    """Packed floats as a read-only array, with one more axis in front."""
    values = np.frombuffer(b"".join(parts), "<f8").astype(float, copy=False)
    return values.reshape(len(parts), *shape)
