"""Which part of the input topics a replay takes."""

import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from ocp_stream.engine import values
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import EARLIEST_TIME
from ocp_stream.errors import InputError
from ocp_stream.kafka.settings import TopicSettings
from ocp_stream.settings import duration, setting


class Point(NamedTuple):
    """A time, one offset for every partition of the features topic, or one for each."""

    text: str
    time: float | None = None
    offset: int | None = None
    offsets: dict[int, int] | None = None


def read_point(text: str) -> Point:
    text = text.strip()
    if re.fullmatch(r"\d{1,18}", text):
        return Point(text, offset=int(text))
    if re.fullmatch(r"\d{1,5}=\d{1,18}(,\d{1,5}=\d{1,18})*", text):
        pairs = (pair.split("=") for pair in text.split(","))
        return Point(text, offsets={int(partition): int(offset) for partition, offset in pairs})
    try:
        if re.fullmatch(r"-?[\d.]+ ?[A-Za-z][\w. ]*", text):
            return Point(text, time=max(time.time() - duration(text.lstrip("-")), EARLIEST_TIME))
        if text[4:5] == "-":
            return Point(text, time=values.time(text, "time"))
    except (values.Invalid, InputError):
        pass
    raise InputError(
        f'"{text}" is not a time (2024-05-01, 2024-05-01T08:00+02:00), a time ago (7d) or an '
        "offset (1500, or 0=1500,1=980 by partition)"
    )


@dataclass(frozen=True)
class RangeSettings:
    """Range"""

    start: Point | None = setting(
        None,
        "An ISO 8601 time, a time ago such as 7d, or an offset of the features topic: 1500, or "
        "0=1500,1=980 by partition.",
        parse=read_point,
        flag="from",
        metavar="TIME|OFFSET",
        shown="the first record",
    )
    stop: Point | None = setting(
        None,
        "Where to stop, itself left out.",
        parse=read_point,
        flag="to",
        metavar="TIME|OFFSET",
        shown="all that is there at the start",
    )
    wait_for_labels: float = setting(
        0.0,
        "Also take the labels that came up to this long after --to.",
        parse=duration,
        metavar="DURATION",
        shown="0",
    )
    range_time: Literal["event", "record"] = setting(
        "event",
        "The time that --from and --to mean. event, the messages' own, reads the whole topics; "
        "record, Kafka's timestamp, reads only the range.",
    )

    def __str__(self) -> str:
        ends = (("--from", self.start), ("--to", self.stop))
        return " ".join(f"{flag} {point.text}" for flag, point in ends if point)


class Edge(NamedTuple):
    """One end of the range in one partition: an event time or an offset of the features."""

    time: float | None = None
    offset: int | None = None


@dataclass(frozen=True)
class PartitionRange:
    """The offsets to read, and the edges of the range within them.

    A topic that lacks the partition has none. One that holds both inputs has only `features`.
    """

    partition: int
    features: range
    labels: range
    start: Edge | None = None
    stop: Edge | None = None

    @property
    def records(self) -> int:
        return len(self.features) + len(self.labels)

    @property
    def is_empty(self) -> bool:
        """As far as offsets can tell."""
        first, end = self.features.start, self.features.stop
        if self.start and self.start.offset is not None:
            first = max(first, self.start.offset)
        if self.stop and self.stop.offset is not None:
            end = min(end, self.stop.offset)
        return first >= end


@dataclass(frozen=True)
class ReplayPlan:
    """`notes` say what the user should know of the range, a sentence each."""

    topics: TopicSettings
    settings: RangeSettings
    partitions: list[PartitionRange] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def engines(self) -> dict[int, list[PartitionRange]]:
        """What each engine reads: a partition of both inputs, or gathered, all of them."""
        if self.topics.gather:
            return {0: self.partitions}
        return {each.partition: [each] for each in self.partitions}

    @property
    def records(self) -> int:
        """Offsets to pass. Transaction markers take some, so there may be fewer messages."""
        return sum(each.records for each in self.partitions)


def check_filters(topics: TopicSettings, fields: FieldSettings) -> None:
    if len(topics.inputs) == 1 and not (fields.features_where and fields.labels_where):
        raise InputError(
            f'--features-topic and --labels-topic are both "{topics.inputs[0]}"; say '
            "which records are which, with --features-where and --labels-where"
        )


def show_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
