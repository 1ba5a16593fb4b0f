"""Floats as bytes in stored state: IEEE 754 doubles, little-endian on every machine."""

from array import array

import numpy as np
from numpy.typing import ArrayLike


def pack_floats(values: ArrayLike) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def unpack_floats(packed: bytes) -> "array[float]":
    return array("d", np.frombuffer(packed, dtype="<f8").astype(float).tobytes())
