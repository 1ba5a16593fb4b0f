"""Arithmetic that reads the same for one row and for many, and gives the same bits.

The code that issues sets is written once, on *values*: Python floats for one row, or arrays with an
entry for each of many rows. A numpy call costs about 30 float operations, so one row is several
times quicker in floats. Both use numpy's `exp`, `log` and `arcsinh`: `math` rounds otherwise.
"""

from collections.abc import Callable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

Value = Any
"""A float, or an array with an entry for each row."""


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
    by_row: Callable[[Any], Any]
    """Nested lists of values, in the shape to store: for many rows, the first axis is theirs."""
    look_up: Callable[[Callable[[int], Any], Value], Any]
    """The values that a function gives for each row's index."""


def _look_up_each(function: Callable[[int], Any], indices: Value) -> Any:
    distinct, places = np.unique(indices, return_inverse=True)
    return np.stack([function(int(index)) for index in distinct], axis=-1)[..., places]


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
    by_row=lambda values: values,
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
    by_row=lambda values: np.moveaxis(np.array(values), -1, 0),
    look_up=_look_up_each,
)
