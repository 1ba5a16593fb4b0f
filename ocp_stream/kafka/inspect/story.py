"""One request's way through an app: its input records, its events, and what the state holds.

The structs are those of `--json`.
"""

import re
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.names import Name
from ocp_stream.kafka.client.log_reader import LogReader, Record
from ocp_stream.kafka.inspect.app import App
from ocp_stream.kafka.inspect.inputs import MAX_FOUND, Input, InputSearch, binary_forms
from ocp_stream.kafka.partitioners import CLIENTS, partition_of
from ocp_stream.kafka.service.inspection import StoredPartition, as_stored, load_partition
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import blaming
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.settings import INPUTS
from ocp_stream.pool import Pool

T = TypeVar("T")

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
        self._inputs = InputSearch(app, plan, key, id)
        self._home: int | None = None
        """The number of the partition in which something was found first."""

    async def story(self) -> Story:
        story = Story(self._key, self._id)
        story.predictions = await self._events("predictions", "prediction")
        story.outcomes = await self._events("outcomes", "outcome")
        for role in INPUTS[: len(self._plan.topics.inputs)]:
            story.inputs += await self._first_found(self._likely_first(role), self._inputs.find)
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
        """The request's rejections. One of an unreadable message has no id, so match its offset."""
        sources = [{"topic": i.topic, "partition": i.partition, "offset": i.offset} for i in inputs]

        def is_ours(event: Event) -> bool:
            has_key = event.get("key") == self._key or self._by_id
            source = {n: v for n, v in (event.get("source") or {}).items() if v is not None}
            has_id = event.get("id") is not None
            return (has_key and str(event["id"]) == self._id) if has_id else source in sources

        needles = [*self._in_events(), *(b'"offset":%d' % each.offset for each in inputs)]
        if self._app.registry.schemas.framed:
            needles += [binary_forms(str(each.offset))[0] for each in inputs]
        # A label that went to the wrong partition is rejected there.
        logs = self._app.logs("rejected")
        return [
            e for log in logs for e in await self._events_in(log, ["rejected"], needles, is_ours)
        ]

    def _in_events(self) -> list[bytes]:
        """The id as an event may have it."""
        needles = [b'"id":' + msgspec.json.encode(self._id)]
        if re.fullmatch(r"-?[0-9]+", self._id):
            needles += [b'"id":%s%s' % (self._id.encode(), end) for end in (b",", b"}")]
        if self._app.registry.schemas.framed:
            needles += [self._id.encode(), *binary_forms(self._id)[:1]]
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

    async def _ask_the_state(self, story: Story) -> None:
        app, logs = self._app, self._app.logs("state")
        if self._aligned and self._home is not None:
            logs = [logs[self._home]]
        # The default status, which stands unless a partition's state still holds the request.
        story.status = "rejected" if story.rejections else "no_event"
        if story.predictions:
            story.status = "evicted"
        rebuild = as_stored(self._plan.method.model)
        for log in logs:
            with blaming(log):
                stored = await load_partition(LogReader(app.client), log, Turns(Pool()), rebuild)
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
