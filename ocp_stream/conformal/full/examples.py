"""Examples as the rows of a matrix: the features, and then the label."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.errors import InputError

# The limit on the numbers in a message, under which no sum of squares overflows.
_LARGEST = 1e50


def as_examples(features: ArrayLike, labels: ArrayLike) -> Floats:
    try:
        x, y = np.asarray(features, dtype=float), np.asarray(labels, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"features and labels must be arrays of numbers: {error}") from None
    if x.ndim != 2 or y.shape != x.shape[:1]:
        raise InputError(f"features need one row a label; the shapes are {x.shape} and {y.shape}")
    examples = np.column_stack((x, y))
    if not (np.abs(examples) <= _LARGEST).all():
        raise InputError(f"features and labels must be numbers within ±{_LARGEST:g}, without NaN")
    return examples


def check_width(given: int, learnt: int) -> None:
    if given != learnt:
        raise InputError(f"the model has learnt from {learnt} features, but is given {given}")


def pack_rows(rows: Floats) -> Any:
    return [list(rows.shape), pack_floats(rows)]


def unpack_rows(state: Any) -> Floats:
    shape, packed = state
    return np.array(unpack_floats(packed)).reshape(shape)
