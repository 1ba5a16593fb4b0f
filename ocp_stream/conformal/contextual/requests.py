"""Rows that want sets, with all that was known at their turn."""

from collections.abc import Sequence
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.contextual.elementwise import Value, Values
from ocp_stream.conformal.contextual.history import EMPTY, NEGATIVES
from ocp_stream.conformal.contextual.pulse import PULSE_INPUTS, STILL
from ocp_stream.conformal.contextual.typical import Numbers

CODE_LENGTH = 8
NO_VARIANT = bytes(8 * CODE_LENGTH)

Request = tuple[float, float, float, bytes, Sequence[float], Numbers]
"""The anchor; the size; the labels heard so far; the key's history, its variant's code and the
packed pulse, joined; the strains of the key's own debt; and the features."""

_CODE = len(EMPTY) // 8
_PULSE = _CODE + CODE_LENGTH
_SCALE = _PULSE + PULSE_INPUTS
_PACKED = Struct(f"<{_SCALE + 1}d")


class Rows(NamedTuple):
    """One request or many. For many, the last axis of each array runs over the rows."""

    anchor: Value
    size: Value
    labels: Value
    history: Values
    code: Values
    pulse: Values
    scale: Value
    negatives: Value
    strains: Any
    features: Any


def one_row(request: Request) -> Rows:
    anchor, size, labels, packed, strains, features = request
    x = _PACKED.unpack(packed)
    return Rows(anchor, size, labels, *_parts(x), x[_SCALE], x[NEGATIVES], strains, features)


def many_rows(requests: Sequence[Request]) -> Rows:
    *scalars, packed, strains, features = zip(*requests, strict=True)
    anchor, size, labels = np.array(scalars, float)
    x = np.frombuffer(b"".join(packed), "<f8").reshape(len(packed), -1).T.copy()
    by_alpha = np.array([*zip(*strains, strict=True)])
    return Rows(anchor, size, labels, *_parts(x), x[_SCALE], x[NEGATIVES], by_alpha, features)


def of_new_key(anchor: float, size: float, features: Numbers) -> Request:
    return anchor, size, 0.0, EMPTY + NO_VARIANT + STILL, (), features


def _parts(x: Values) -> tuple[Values, Values, Values]:
    return x[:_CODE], x[_CODE:_PULSE], x[_PULSE:_SCALE]
