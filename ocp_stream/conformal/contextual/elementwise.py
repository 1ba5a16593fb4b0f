"""Arithmetic that reads the same for one row and for many, and gives the same bits.

The code that issues sets is written once, on *values*: Python floats for one row, or arrays with an
entry for each of many rows. A numpy call costs about 30 float operations, so one row is several
times quicker in floats. Both use numpy's `exp`, `log` and `arcsinh`: `math` rounds otherwise.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from math import sqrt
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

Value = Any
"""A float, or an array with an entry for each row."""
Values = Any
"""Several values: a sequence of floats, or an array with a row for each."""


class Arithmetic(NamedTuple):
    exp: Callable[[Value], Value]
    log: Callable[[Value], Value]
    arcsinh: Callable[[Value], Value]
    sqrt: Callable[[Value], Value]
    minimum: Callable[[Value, Value], Value]
    maximum: Callable[[Value, Value], Value]
    clip: Callable[[Value, Value, Value], Value]
    where: Callable[[Value, Value, Value], Value]
    values: Callable[[Any], Any]
    """The values in a numpy result. For many rows, its last axis runs over the rows."""
    times: Callable[[Values, Value], Values]
    joined: Callable[[Sequence[Values]], Any]
    """Several runs of values as one array. For many rows, its first axis runs over the rows."""
    interpolate: Callable[[Value, Sequence[float], Sequence[float]], Value]
    """As `numpy.interp`, whose rounding floats could not match on every processor."""
    look_up: Callable[[Callable[[int], Any], Value], Any]
    """The table of values that a function gives for each row's small whole number."""


@cache
def _packer(count: int) -> Callable[..., bytes]:
    return Struct(f"{count}d").pack


def _interpolate_one(x: float, knots: Sequence[float], values: Sequence[float]) -> float:
    at = bisect_right(knots, x)
    if not 0 < at < len(knots):
        return values[-1 if at else 0]
    share = (x - knots[at - 1]) / (knots[at] - knots[at - 1])
    return values[at - 1] + share * (values[at] - values[at - 1])


def _interpolate_many(x: Value, knots: Sequence[float], values: Sequence[float]) -> Value:
    at, edges, heights = np.searchsorted(knots, x, "right"), np.array(knots), np.array(values)
    left, right = np.maximum(at - 1, 0), np.minimum(at, len(knots) - 1)
    share = (x - edges[left]) / np.where(left < right, edges[right] - edges[left], np.inf)
    return heights[left] + share * (heights[right] - heights[left])


def _look_up_each(function: Callable[[int], Any], indices: Value) -> Any:
    distinct = np.flatnonzero(np.bincount(indices := indices.astype(int)))
    table = np.array([function(index) for index in distinct.tolist()])
    return table.T.swapaxes(0, 1).take(distinct.searchsorted(indices), axis=-1)


ONE_ROW = Arithmetic(
    exp=lambda x: float(np.exp(x)),
    log=lambda x: float(np.log(x)),
    arcsinh=lambda x: float(np.arcsinh(x)),
    sqrt=sqrt,
    minimum=lambda x, y: x if x < y else y,
    maximum=lambda x, y: x if x > y else y,
    clip=lambda x, low, high: low if x < low else high if x > high else x,
    where=lambda condition, x, y: x if condition else y,
    values=lambda result: result.tolist(),
    times=lambda values, factor: [x * factor for x in values],
    joined=lambda runs: np.frombuffer(_packer(len(flat := [*chain(*runs)]))(*flat)),
    interpolate=_interpolate_one,
    look_up=lambda function, index: function(int(index)),
)

MANY_ROWS = Arithmetic(
    exp=np.exp,
    log=np.log,
    arcsinh=np.arcsinh,
    sqrt=np.sqrt,
    minimum=np.minimum,
    maximum=np.maximum,
    clip=lambda x, low, high: np.minimum(np.maximum(x, low), high),
    where=np.where,
    values=np.ascontiguousarray,
    times=np.multiply,
    joined=lambda runs: np.concatenate(runs).T.copy(),
    interpolate=_interpolate_many,
    look_up=_look_up_each,
)
