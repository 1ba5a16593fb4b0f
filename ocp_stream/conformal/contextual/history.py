"""What a key remembers: moving means of its errors, and the latest errors themselves.

Each mean follows m += max(rate, 1 / n) (x - m), so it starts as a plain average. A history is
immutable bytes: a prediction keeps the one of its moment, and many join into one array.
"""

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from ocp_stream.conformal.contextual.elementwise import Value

FAST, USUAL, SLOW = 0.3, 0.1, 0.02
"""Memories of about 3, 10 and 50 labels."""

LAGS = 26
"""Enough for a day of hours, a week of days and two years of months."""

WILD = 8.0
"""An error is cut to this many times the usual or the last one, whichever is larger. So one
glitch is soon forgotten, and a lasting change is believed eight times more with each label."""


class Past(NamedTuple):
    """The head of a history. Its last `LAGS` numbers are the errors, newest first."""

    labels: Value
    bias: Sequence[Value]  # the mean error at each of the three rates
    spread: Sequence[Value]  # of |error| where that is not 0; then of |error - last error|
    level: Sequence[Value]  # of the label
    size: Sequence[Value]  # of the row's size; then the last one
    zeros: Value  # the share of labels that are 0
    negatives: Value
    anchors: Sequence[Value]  # the last two, newest first

    @staticmethod
    def of(x: Sequence[Value]) -> "Past":
        return Past(x[0], x[1:4], x[4:8], x[8:11], x[11:15], x[15], x[16], x[17:19])


HEAD, NEGATIVES = 19, 16
EMPTY = bytes(8 * (HEAD + LAGS))

_HEAD = Struct(f"<{HEAD + 1}d")
_USUAL_SPREAD = Struct("<40xd")
_OLDER = slice(_HEAD.size - 8, -8)

_MOST_SURPRISE = 3.0


def extended(
    history: bytes, anchor: float, size: float, label: float
) -> tuple[bytes, float, float]:
    """The history after one more label; the label's *surprise*; and the key's usual spread now.

    The surprise is the error in usual spreads.
    """
    (n, b1, b2, b3, a1, a2, a3, step, y1, y2, y3, s1, s2, s3, _, zeros, negatives, before, _, last
     ) = _HEAD.unpack_from(history)  # fmt: skip
    n += 1.0
    r1, r2, r3 = FAST, USUAL, SLOW
    if n * SLOW < 1.0:
        r3 = 1.0 / n
        r1, r2 = r3 if r3 > FAST else FAST, r3 if r3 > USUAL else USUAL
    zeros += r2 * ((label == 0.0) - zeros)
    negatives += r2 * ((label < 0.0) - negatives)
    error = label - anchor
    distance, surprise = abs(error), error / a2 if a2 else 0.0
    if not -_MOST_SURPRISE < surprise < _MOST_SURPRISE:
        surprise = _MOST_SURPRISE if error > 0.0 else -_MOST_SURPRISE
        if distance > (most := WILD * max(a2, abs(last))):
            distance, error = most, most if error > 0.0 else -most
            # The glitch is in whichever of the two lies further from the usual label.
            if abs(anchor - y2) < abs(label - y2):
                label = anchor + error
            else:
                anchor, size = label - error, s2
    # Exact hits would drive the spread to 0, and say nothing of the size of the other errors.
    if distance and a2:
        a1, a2, a3 = a1 + r1 * (distance - a1), a2 + r2 * (distance - a2), a3 + r3 * (distance - a3)
    elif distance:
        a1 = a2 = a3 = distance
    head = _HEAD.pack(
        n,
        b1 + r1 * (error - b1), b2 + r2 * (error - b2), b3 + r3 * (error - b3),
        a1, a2, a3, step + r2 * (abs(error - last) - step),
        y1 + r1 * (label - y1), y2 + r2 * (label - y2), y3 + r3 * (label - y3),
        s1 + r1 * (size - s1), s2 + r2 * (size - s2), s3 + r3 * (size - s3), size,
        zeros, negatives, anchor, before, error,
    )  # fmt: skip
    return head + history[_OLDER], surprise, a2


def usual_spread(history: bytes) -> float:
    """The mean |error| over about 10 labels. It is 0 until the key has had an error."""
    spread: float = _USUAL_SPREAD.unpack_from(history)[0]
    return spread
