"""The four kinds of output, and their JSON."""

from collections.abc import Iterable
from datetime import datetime
from typing import final

import msgspec

from ocp_stream.conformal.calibrator import Direction
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.messages import Features, Label, Source

MAX_RAW_BYTES = 1024
MAX_DETAIL_LENGTH = 1024
REASONS = (
    "bad_json",
    "tombstone",
    "too_large",
    "missing_field",
    "wrong_type",
    "invalid_value",
    "feature_count",
    "too_many_keys",
    "unmatched_label",
)


class Prediction(msgspec.Struct, gc=False, tag="prediction"):
    key: str
    id: str | int
    time: datetime | None
    method: str
    prediction: float | str | None
    labels_seen: int
    sets: tuple[PredictionSet, ...]


class Result(msgspec.Struct, gc=False, frozen=True):
    alpha: float
    covered: bool


class Outcome(msgspec.Struct, gc=False, tag="outcome"):
    key: str
    id: str | int
    time: datetime | None
    method: str
    label: float | str
    results: tuple[Result, ...]


class Drift(msgspec.Struct, gc=False, tag="drift"):
    key: str
    id: str | int
    time: datetime | None
    method: str
    alpha: float
    labels_seen: int
    direction: Direction
    window: int
    since: int
    coverage: float
    statistic: float
    sigma: float
    stage: int


@final
class Rejected(msgspec.Struct, gc=False, tag="rejected", omit_defaults=True):
    """`key` and `id` are there when the message was readable."""

    reason: str
    detail: str
    source: Source | None
    raw: str
    key: str | None = None
    id: str | int | None = None


Event = Prediction | Outcome | Drift | Rejected
Message = Features | Label | Rejected
"""What an engine takes: it passes a rejection on, in its place among the events."""


def rejected(reason: str, detail: str, source: Source | None, raw: bytes | None) -> Rejected:
    text = (raw or b"")[:MAX_RAW_BYTES].decode(errors="replace")
    return Rejected(reason, detail[:MAX_DETAIL_LENGTH], source, text)


def refused(message: Features | Label, reason: str, detail: str) -> Rejected:
    """The rejection of a message that was well formed."""
    event = rejected(reason, detail, message.source, message.raw)
    event.key, event.id = message.key, message.id
    return event


_encoder = msgspec.json.Encoder()

encode = _encoder.encode
"""An event as strict JSON: infinite bounds become null."""


def encode_lines(events: Iterable[Event]) -> bytes:
    return _encoder.encode_lines(events)
