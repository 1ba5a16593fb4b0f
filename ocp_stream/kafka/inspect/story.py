"""One request's way through an app: its input records, its events, and what the state holds.

The structs are those of `--json`.
"""

import re
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, Literal, TypeVar

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.events import MAX_RAW_BYTES, Message, Rejected
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.names import Name
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.reading.explain import message_fields
from ocp_stream.formats.framing import has_prefix
from ocp_stream.kafka.client.log_reader import LogReader, Record
from ocp_stream.kafka.inspect.app import App
from ocp_stream.kafka.partitioners import CLIENTS, partition_of
from ocp_stream.kafka.service.inspection import StoredPartition, as_stored, load_partition
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import blaming
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.settings import INPUTS
from ocp_stream.pool import Pool

T = TypeVar("T")

MAX_FOUND = 200
"""Of each topic. A request has more records only if a producer repeats it without end."""

Status = Literal[
    "settled",
    "pending",
    "label_waits",
    "evicted",
    "rejected",
    "held",
    "unread",
    "no_event",
    "not_found",
]
Event = dict[str, Any]


class Input(msgspec.Struct, omit_defaults=True):
    """A message in an input topic. `read` is how it reads under the settings given."""

    kind: Literal["features", "label", "withdrawal", "unreadable"]
    topic: str
    partition: int
    offset: int
    written: datetime
    read: dict[str, Any]
    raw: str | None = None

    @property
    def source(self) -> Event:
        return {"topic": self.topic, "partition": self.partition, "offset": self.offset}


class Story(msgspec.Struct):
    key: str
    id: str
    status: Status = "not_found"
    inputs: list[Input] = []
    predictions: list[Event] = []
    outcomes: list[Event] = []
    alarms: list[Event] = []
    """The drift and shift events that its label set off."""
    rejections: list[Event] = []
    cut_short: list[str] = []


class Search:
    def __init__(self, app: App, plan: Plan, key: str, id: str) -> None:
        self._app, self._plan, self._key, self._id = app, plan, key, id
        self._by_id = plan.limits.join_by == "id"
        self._parser: Parser = plan.parser(app.registry.schemas)
        self._home: int | None = None
        """The number of the partition in which something was found first."""

    async def story(self) -> Story:
        story = Story(self._key, self._id)
        story.predictions = await self._events("predictions", "prediction")
        story.outcomes = await self._events("outcomes", "outcome")
        for role in INPUTS[: len(self._plan.topics.inputs)]:
            story.inputs += await self._first_found(self._likely_first(role), self._inputs)
        story.rejections = await self._rejections(story.inputs)
        if story.outcomes:
            story.alarms = await self._events("drift", "drift", "shift")
        if story.outcomes and not _unanswered(story):
            story.status = "settled"
        elif story.predictions or story.inputs or story.rejections:
            await self._ask_the_state(story)
        story.cut_short = sorted(self._app.cut)
        return story

    def _likely_first(self, role: str) -> list[TopicPartition]:
        if not (logs := self._app.logs(role)):
            return []
        placed = [
            partition_of(name.encode(), len(logs), rule)
            for name in (self._key, self._id)
            for rule in CLIENTS
        ]
        likely = [logs[n] for n in (self._home, *placed) if n is not None and n < len(logs)]
        return list(dict.fromkeys(likely + logs))

    async def _first_found(
        self, logs: list[TopicPartition], search: Callable[[TopicPartition], Awaitable[list[T]]]
    ) -> list[T]:
        for log in logs:
            if found := await search(log):
                self._home = log.partition if self._home is None else self._home
                return found
        return []

    @property
    def _aligned(self) -> bool:
        """Whether partition n of each output has the events of partition n of the inputs."""
        return not self._app.checkpoint.gathered and len(set(self._app.counts.values())) == 1

    async def _events(self, role: str, *tags: str) -> list[Event]:
        def is_ours(event: Event) -> bool:
            return event.get("key") in (self._key, None) and str(event.get("id")) == self._id

        logs = self._likely_first(role)
        if self._home is not None and self._aligned:
            logs = logs[:1]
        search = partial(self._events_in, tags=tags, needles=self._in_events(), is_ours=is_ours)
        return await self._first_found(logs, search)

    async def _rejections(self, inputs: list[Input]) -> list[Event]:
        """One of a message that can't be read has no id, but it has that message's place."""
        sources = [each.source for each in inputs]

        def is_ours(event: Event) -> bool:
            has_key = event.get("key") == self._key or self._by_id
            source = {n: v for n, v in (event.get("source") or {}).items() if v is not None}
            has_id = event.get("id") is not None
            return (has_key and str(event["id"]) == self._id) if has_id else source in sources

        needles = [*self._in_events(), *(b'"offset":%d' % each.offset for each in inputs)]
        if self._app.registry.schemas.framed:
            needles += [_avro_long(each.offset) for each in inputs]
        # A label that went to the wrong partition is rejected there.
        logs = self._app.logs("rejected")
        return [
            e for log in logs for e in await self._events_in(log, ["rejected"], needles, is_ours)
        ]

    def _in_events(self) -> list[bytes]:
        """The id as an event may have it."""
        is_number = re.fullmatch(r"-?[0-9]{1,18}", self._id)
        needles = [b'"id":' + msgspec.json.encode(self._id)]
        if re.fullmatch(r"-?[0-9]+", self._id):
            needles += [b'"id":%s%s' % (self._id.encode(), end) for end in (b",", b"}")]
        if self._app.registry.schemas.framed:
            needles += [self._id.encode(), *([_avro_long(int(self._id))] if is_number else [])]
        return needles

    async def _events_in(
        self,
        log: TopicPartition,
        tags: Sequence[str],
        needles: list[bytes],
        is_ours: Callable[[Event], bool],
    ) -> list[Event]:
        app, pattern = self._app, re.compile(b"|".join(map(re.escape, needles)))
        keys = None if "rejected" in tags else (self._key.encode(), b"", None)

        def keep(record: Record) -> object:
            return (keys is None or record.key in keys) and pattern.search(record.value or b"")

        found: list[Event] = []
        async for records in app.backwards(log, keep, needles):
            events = [event for tag in tags for event in await app.events(records, tag, Event)]
            found = [*filter(is_ours, events), *found][-MAX_FOUND:]
        return found

    async def _inputs(self, log: TopicPartition) -> list[Input]:
        app, topics, fields = self._app, self._plan.topics, self._plan.fields
        labels = log.topic == topics.name("labels") if len(topics.inputs) == 2 else None
        # An id may be put together from several fields, and JSON may escape its other characters.
        word = max(re.findall(rb"[A-Za-z0-9]+", self._id.encode()), key=len, default=b"")
        whole_word = re.compile(word + rb"(?<![A-Za-z0-9.]" + word + rb")(?![A-Za-z0-9])")
        binary = app.registry.schemas.framed or bool(app.registry.schemas.bare)
        by_record = not (self._by_id or binary) and fields.keyed_by_record(labels=bool(labels))
        keys = (self._key.encode(), b"", None)

        def keep(record: Record) -> object:
            if by_record and record.key not in keys:
                return False
            parts = record.value, record.key, *(value for _, value in record.headers)
            return (
                binary
                or any(word in part for part in parts[1:] if part)
                or whole_word.search(parts[0] or b"")
            )

        found: list[Input] = []
        async for records in app.backwards(log, keep, [word] if word and not binary else []):
            block = []
            for record in records:
                source = Source(log.topic, log.partition, record.offset)
                messages = await app.registry.parse(self._parser, record, source, labels)
                block += [
                    _input(m, record, log) for m in messages if self._is_ours(m, record, labels)
                ]
            found = [*block, *found][-MAX_FOUND:]
        return found

    def _is_ours(self, message: Message, record: Record, labels: bool | None) -> bool:
        if message.id is not None:
            any_key = self._by_id and type(message) is not Features
            return str(message.id) == self._id and (any_key or message.key == self._key)
        # It can't be read, so its text must show the id.
        path = self._plan.fields.paths(labels=bool(labels))["id"].rpartition(".")[2]
        named = rf'"{re.escape(path)}"\s*:\s*"?{re.escape(self._id)}["\s,}}]'
        value, key = record.value or b"", self._key.encode()
        has_key = self._by_id or record.key == key or b'"%s"' % key in value
        return has_key and re.search(named.encode(), value) is not None

    async def _ask_the_state(self, story: Story) -> None:
        app = self._app
        numbers = (
            [0]
            if app.checkpoint.gathered
            else [self._home]
            if self._aligned and self._home is not None
            else None
        )
        story.status = (
            "evicted" if story.predictions else "rejected" if story.rejections else "no_event"
        )
        for log in app.logs("state"):
            if numbers is None or log.partition in numbers:
                rebuild = as_stored(self._plan.method.model)
                with blaming(log):
                    stored = await load_partition(
                        LogReader(app.client), log, Turns(Pool()), rebuild
                    )
                if status := self._status(story, stored, log.partition):
                    story.status = status
                    break
        if story.predictions and story.status in ("evicted", "no_event"):
            # Its label may have come while the topics were being read.
            story.outcomes = await self._events("outcomes", "outcome")
            story.status = story.status if _unanswered(story) else "settled"

    def _status(self, story: Story, stored: StoredPartition | None, number: int) -> Status | None:
        if stored is None:
            has_input = any(each.partition == number for each in story.inputs)
            return "unread" if has_input and not story.predictions else None
        join, key = stored.engine.join, "" if self._by_id else self._key
        name: Name = f"{len(key)}:{key}{self._id}"
        if name in join.revisable:
            return "label_waits"
        if name in join.pending or name in join.pending.variants:
            return "pending"
        if name in join.held:
            return "held"
        if name in join.settled and not story.outcomes:
            return "no_event"
        positions = stored.checkpoint.positions(number)
        unread = [
            each.offset >= positions[log]
            for each in story.inputs
            if (log := TopicPartition(each.topic, each.partition)) in positions
        ]
        return "unread" if any(unread) and not story.predictions else None


def _unanswered(story: Story) -> bool:
    answered = {outcome.get("variant") for outcome in story.outcomes}
    return any(each.get("variant") not in answered for each in story.predictions)


def _input(message: Message, record: Record, log: TopicPartition) -> Input:
    written, raw = datetime.fromtimestamp(max(record.timestamp or 0, 0) / 1000, UTC), record.value
    text = None if not raw or has_prefix(raw) else raw[:MAX_RAW_BYTES].decode(errors="replace")
    place = log.topic, log.partition, record.offset
    if isinstance(message, Rejected):
        return Input("unreadable", *place, written, {"detail": message.detail}, text)
    kind: Any = (
        "features"
        if type(message) is Features
        else "label"
        if type(message) is Label
        else "withdrawal"
    )
    return Input(kind, *place, written, message_fields(message), text)


def _avro_long(number: int) -> bytes:
    zigzag, encoded = (number << 1) ^ (number >> 63), bytearray()
    while zigzag > 0x7F:
        encoded.append(zigzag & 0x7F | 0x80)
        zigzag >>= 7
    return bytes([*encoded, zigzag])
