"""Takes records from the ends of an input topic, and reads them as the service would."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from aiokafka import TopicPartition

from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.messages import Features, Label, Source, Withdrawal
from ocp_stream.engine.reading.explain import Explanation, explain
from ocp_stream.kafka.client.log_reader import Record
from ocp_stream.kafka.replay.reading import Logs
from ocp_stream.kafka.schemas import Registry, SchemaNeeded
from ocp_stream.kafka.service.plan import Plan

_MOST_PARTITIONS = 64
_MOST_BYTES = 32 << 20
_MOST_MESSAGES = 50_000
# About a millisecond of work.
_BETWEEN_PAUSES = 100

Usable = Features | Label | Withdrawal


class Taken(NamedTuple):
    record: Record
    log: TopicPartition

    @property
    def source(self) -> Source:
        return Source(self.log.topic, self.log.partition, self.record.offset)


class Parsed(NamedTuple):
    """A record gives no message, one, or a batch."""

    taken: Taken
    message: Message


class Accepted(NamedTuple):
    taken: Taken
    message: Usable


@dataclass(frozen=True)
class TopicSample:
    topic: str
    labels: bool
    partitions: int
    held: dict[TopicPartition, range]
    """The offsets of those partitions that have any and were read."""
    records: list[Taken]
    parsed: list[Parsed]
    whole: bool
    """It has all that was ever written to the topic."""

    @cached_property
    def accepted(self) -> list[Accepted]:
        return accepted(self.parsed)

    @cached_property
    def messages(self) -> list[Usable]:
        return [message for _, message in self.accepted]

    @property
    def keys_share_ids(self) -> bool:
        names = {(message.key, message.id) for message in self.messages}
        return len({id for _, id in names}) < len(names)


def accepted(parsed: Iterable[Parsed]) -> list[Accepted]:
    return [Accepted(taken, each) for taken, each in parsed if not isinstance(each, Rejected)]


def records_of(found: Iterable[Accepted]) -> list[Taken]:
    """Their records, each once even if it holds a batch of messages."""
    return list({id(taken): taken for taken, _ in found}.values())


class Sampler:
    """In `run` it shares the event loop with the partitions, so it sleeps `pause` now and then."""

    def __init__(self, logs: Logs, registry: Registry, pause: float = 0.0) -> None:
        self._logs, self._registry, self._pause = logs, registry, pause

    async def pause(self, count: int = 0) -> None:
        """Call it with a loop's counter. It sleeps once in `_BETWEEN_PAUSES` calls."""
        if count % _BETWEEN_PAUSES == 0:
            await asyncio.sleep(self._pause)

    async def newest(self, plan: Plan, partitions: int, size: int, *, labels: bool) -> TopicSample:
        """About `size` records, from the ends of the partitions that have any."""
        topic = plan.topics.name("labels" if labels else "features")
        held, whole = dict[TopicPartition, range](), True
        for log in (TopicPartition(topic, number) for number in range(partitions)):
            if len(held) == _MOST_PARTITIONS:
                whole = False
                break
            if offsets := await self._logs.held(log):
                held[log] = offsets
            whole = whole and offsets.start == 0
        records, all_read = await self.read(_tails(held, size))
        parsed = await self.parse(plan, records, labels=labels)
        whole = whole and all_read and sum(map(len, held.values())) <= size
        whole = whole and len(parsed) < _MOST_MESSAGES
        return TopicSample(topic, labels, partitions, held, records, parsed, whole)

    async def again(self, plan: Plan, sample: TopicSample) -> TopicSample:
        """The same records under other settings."""
        return replace(sample, parsed=await self.parse(plan, sample.records, labels=sample.labels))

    async def read(self, ranges: Mapping[TopicPartition, range]) -> tuple[list[Taken], bool]:
        """The records, and whether memory had room for all."""
        records, all_read = [], True
        for log, offsets in ranges.items():
            room = _MOST_BYTES // len(ranges)
            async for record in self._records(log, offsets):
                records.append(Taken(record, log))
                await self.pause(len(records))
                if (room := room - len(record.value or b"") - len(record.key or b"")) < 0:
                    all_read = False
                    break
        return records, all_read

    async def _records(self, log: TopicPartition, offsets: range) -> AsyncIterator[Record]:
        position = offsets.start
        while position < offsets.stop:
            chunk = (await self._logs.fetch({log: position}))[log]
            for record in chunk.records:
                if record.offset >= offsets.stop:
                    return
                yield record
            position = chunk.next_offset

    async def parse(self, plan: Plan, records: Iterable[Taken], *, labels: bool) -> list[Parsed]:
        parser, parsed = plan.parser(self._registry.schemas), list[Parsed]()
        for count, taken in enumerate(records, 1):
            messages = await self._registry.parse(parser, taken.record, taken.source, labels)
            parsed += [Parsed(taken, message) for message in messages]
            if len(parsed) >= _MOST_MESSAGES:
                break
            await self.pause(count)
        return parsed

    async def explain(self, plan: Plan, taken: Taken, *, labels: bool) -> Explanation:
        parser = plan.parser(self._registry.schemas)
        while True:
            try:
                return explain(parser, taken.record, taken.source, labels)
            except SchemaNeeded as needed:
                await self._registry.fetch(needed)


def _tails(held: Mapping[TopicPartition, range], size: int) -> dict[TopicPartition, range]:
    """The last offsets of each partition, `size` in all. Long ones make up for short ones."""
    tails = {}
    for done, log in enumerate(sorted(held, key=lambda log: len(held[log]))):
        # Two at least: the last offset may be a transaction's marker.
        tails[log] = held[log][-max(2, size // (len(held) - done)) :]
        size -= len(tails[log])
    return tails
