"""The kinds of output, and their JSON."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal, final

import msgspec

from ocp_stream.conformal.calibrator import Direction, DriftEvent
from ocp_stream.conformal.planning.paths import PathResult, PathSet
from ocp_stream.conformal.planning.quantiles import Quantile, Rank, probability_above
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.messages import Features, Headers, Label, Source, Withdrawal
from ocp_stream.errors import InputError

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
    "unknown_schema",
    "bad_encoding",
    "learner_failed",
)


class Prediction(msgspec.Struct, gc=False, tag="prediction", omit_defaults=True):
    """`headers` belong to the Kafka record: whoever writes it takes them out of the event."""

    key: str
    id: str | int
    time: datetime | None
    method: str
    prediction: float | str | None
    labels_seen: int
    sets: tuple[PredictionSet, ...]
    variant: str | None = None
    carried: dict[str, Any] | None = None
    headers: Headers | None = None
    quantiles: tuple[Quantile, ...] | None = None

    def probability_above(self, x: float) -> float:
        """The chance that the label exceeds `x`, by straight lines between the `quantiles`.

        Beyond the outermost finite quantile it stays at that level's: above one at 0.99 it is 0.01,
        which means "at most". It is NaN while no quantile is finite.
        """
        if not self.quantiles:
            raise InputError('probability_above needs quantiles; ask for them, as quantiles="hub"')
        levels, values = zip(*map(msgspec.structs.astuple, self.quantiles), strict=True)
        return probability_above(levels, values, x)


class Result(msgspec.Struct, gc=False, frozen=True):
    alpha: float
    covered: bool


class Outcome(msgspec.Struct, gc=False, tag="outcome", omit_defaults=True):
    """`served` judges the sets that the caller used. The fields after it are `wide_outcomes`."""

    key: str
    id: str | int
    time: datetime | None
    method: str
    label: float | str
    results: tuple[Result, ...]
    variant: str | None = None
    defaulted: bool = False
    served: tuple[Result, ...] | None = None
    prediction: float | str | None = None
    prediction_time: datetime | None = None
    sets: tuple[PredictionSet, ...] | None = None
    carried: dict[str, Any] | None = None
    rank: Rank | None = None


class Path(msgspec.Struct, gc=False, tag="path"):
    """The variants of a key that have one `time`. Each set's band is in their order."""

    key: str
    time: datetime | None
    method: str
    ids: tuple[str | int, ...]
    variants: tuple[str, ...]
    sets: tuple[PathSet, ...]


class PathOutcome(msgspec.Struct, gc=False, tag="path_outcome"):
    """`time` is the path's own, and `total` is the sum of its `labels`."""

    key: str
    time: datetime | None
    method: str
    ids: tuple[str | int, ...]
    variants: tuple[str, ...]
    labels: tuple[float, ...]
    total: float
    results: tuple[PathResult, ...]


class Drift(msgspec.Struct, gc=False, tag="drift", omit_defaults=True):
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
    variant: str | None = None


class ErrorProfile(msgspec.Struct, gc=False, frozen=True):
    bias: float
    spread: float


class Shift(msgspec.Struct, gc=False, tag="shift", omit_defaults=True):
    """The errors have changed since label number `since`. `key` is None for all keys together.

    `since_time` is that label's time, and `since_prediction_time` that of its prediction.
    """

    key: str | None
    id: str | int
    time: datetime | None
    method: str
    labels_seen: int
    change: Literal["bias_up", "bias_down", "spread_up", "spread_down"]
    since: int
    since_time: datetime | None
    before: ErrorProfile
    after: ErrorProfile
    variant: str | None = None
    since_prediction_time: datetime | None = None


@final
class Rejected(msgspec.Struct, gc=False, tag="rejected", omit_defaults=True):
    """`key` and `id` are there when the message was readable."""

    reason: str
    detail: str
    source: Source | None
    raw: str
    key: str | None = None
    id: str | int | None = None


Event = Prediction | Outcome | Path | PathOutcome | Drift | Shift | Rejected
Message = Features | Label | Withdrawal | Rejected
"""What an engine takes: it passes a rejection on, in its place among the events."""


def drift_events(drifts: Iterable[DriftEvent], outcome: Outcome) -> list[Drift]:
    """Of the label that has this outcome."""
    address = outcome.key, outcome.id, outcome.time, outcome.method
    events = [Drift(*address, *msgspec.structs.astuple(drift)) for drift in drifts]
    for event in events:
        event.variant = outcome.variant
    return events


def rejected(reason: str, detail: str, source: Source | None, raw: bytes | None) -> Rejected:
    text = (raw or b"")[:MAX_RAW_BYTES].decode(errors="replace")
    return Rejected(reason, detail[:MAX_DETAIL_LENGTH], source, text)


def refused(message: Features | Label | Withdrawal, reason: str, detail: str) -> Rejected:
    """The rejection of a message that was well formed."""
    event = rejected(reason, detail, message.source, message.raw)
    event.key, event.id = message.key, message.id
    return event


_encoder = msgspec.json.Encoder()

encode = _encoder.encode
"""An event as strict JSON: infinite bounds become null."""


def encode_lines(events: Iterable[Event]) -> bytes:
    return _encoder.encode_lines(events)
