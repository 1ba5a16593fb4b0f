"""The two kinds of input. `parser.py` builds them from JSON and enforces the limits below."""

from math import inf
from typing import Any, final

import msgspec

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.formats.limits import MAX_MESSAGE_BYTES as MAX_MESSAGE_BYTES

DEFAULT_KEY = "default"

MAX_NAME_LENGTH = 512
"""Characters in a key, an id, a class or a feature's name."""
MAX_FEATURES = 1024
UNUSABLE = inf
"""Among optional features, it stands for a value that is no number and no text."""
MAX_CLASS_NAMES_BYTES = 48 << 10
"""All class names of a message as JSON, so that a set at each of 16 alphas fits in one record."""
MAX_MAGNITUDE = 1e50
"""Of any number, and of 1 / scale, so that squares of scores never overflow."""
MAX_PROBABILITY_SUM = 1.05
"""Leaves room for probabilities that were rounded before they were sent."""
EARLIEST_TIME, LATEST_TIME = -62_135_596_800.0, 253_402_300_799.0
"""The years 1 to 9999."""

Headers = list[tuple[str, bytes | None]]


class Source(msgspec.Struct, gc=False, omit_defaults=True):
    """Where a message came from: a Kafka record or a line."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    line: int | None = None


BLANK_CELL = Source()
"""The source of a label that is the default, because its cell in a table was blank."""


@final
class Features(msgspec.Struct, gc=False):
    """A request for a set. Times are epoch seconds. Fields that the method doesn't need are None.

    `features` hold text only for a method to which they are optional.
    `names` are those of the `features`, sorted, if they came as an object. `carried` and
    `headers` are passed on to the prediction. `served` are the sets that the caller really used.
    """

    key: str
    id: str | int
    time: float | None = None
    prediction: float | None = None
    features: tuple[float | str, ...] | None = None
    source: Source | None = None
    raw: bytes = b""
    names: tuple[str, ...] | None = None
    scale: float | None = None
    lower: float | None = None
    upper: float | None = None
    probabilities: dict[str, float] | None = None
    variant: str | None = None
    carried: dict[str, Any] | None = None
    headers: Headers | None = None
    served: tuple[PredictionSet, ...] | None = None


@final
class Label(msgspec.Struct, gc=False):
    """The truth about an earlier request: a number, a class, or a given score."""

    key: str
    id: str | int
    time: float | None
    label: float | str
    source: Source | None = None
    raw: bytes = b""


@final
class Withdrawal(msgspec.Struct, gc=False):
    """A label was deleted where it came from. It is not learnt if it still waits."""

    key: str
    id: str | int
    time: float | None
    source: Source | None = None
    raw: bytes = b""
