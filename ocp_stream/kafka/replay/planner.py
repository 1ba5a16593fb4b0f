"""Finds the offsets of a replay's range, and says what is missing from it."""

import asyncio

from aiokafka import TopicPartition

from ocp_stream.engine import values
from ocp_stream.engine.events import Rejected
from ocp_stream.engine.messages import LATEST_TIME, Source
from ocp_stream.errors import InputError
from ocp_stream.kafka.replay.ranges import (
    Edge,
    PartitionRange,
    Point,
    RangeSettings,
    ReplayPlan,
    show_time,
)
from ocp_stream.kafka.replay.reading import Decoding, Logs, open_logs
from ocp_stream.kafka.settings import INPUTS, ConnectionSettings, TopicSettings
from ocp_stream.kafka.topics import input_partitions, partition_counts

_EPOCH_FROM = 10**9


def plan_replay(
    connection: ConnectionSettings,
    topics: TopicSettings,
    settings: RangeSettings,
    decoding: Decoding | None = None,
) -> ReplayPlan:
    """Fix the range. With `decoding`, it can tell whether retention reached into a time range."""

    async def look() -> ReplayPlan:
        async with open_logs(connection) as logs:
            return await _Planner(logs, ReplayPlan(topics, settings), decoding).run()

    return asyncio.run(look())


class _Planner:
    def __init__(self, logs: Logs, plan: ReplayPlan, decoding: Decoding | None) -> None:
        self._logs = logs
        self._plan = plan
        self._decoding = decoding
        self._counts: dict[str, int] = {}
        self._names = [plan.topics.name(role) for role in INPUTS]
        self._start, self._stop = plan.settings.start, plan.settings.stop
        self._by_record = plan.settings.range_time == "record"
        self._removed: dict[str, dict[int, int]] = {name: {} for name in self._names}

    async def run(self) -> ReplayPlan:
        partitions = range(await self._partition_count())
        held = [await self._held(partition) for partition in partitions]
        self._start = self._settle(self._start, "--from", held)
        self._stop = self._settle(self._stop, "--to", held)
        start, stop = (point and point.time for point in (self._start, self._stop))
        if start is not None and stop is not None and start >= stop:
            raise InputError(f"the range is empty: {self._plan.settings} ends before it starts")
        chosen = [each for each in held if self._plan.topics.gather or self._is_chosen(each)]
        ranges = [await self._narrow(each) for each in chosen]
        if all(each.is_empty for each in ranges):
            raise InputError(await self._why_empty(held))
        self._plan.partitions.extend(ranges)
        self._note_gaps()
        return self._plan

    async def _partition_count(self) -> int:
        counts = await partition_counts(self._logs.client, self._names)
        for name in self._names:
            if name not in counts:
                raise InputError(f"topic {name} doesn't exist; check --app and the topics' names")
        input_partitions(self._plan.topics, counts)
        self._counts = counts
        return max(counts.values())

    async def _held(self, partition: int) -> PartitionRange:
        held = [range(0), range(0)]
        for side, name in enumerate(self._plan.topics.inputs):
            if partition < self._counts[name]:
                held[side] = await self._logs.held(TopicPartition(name, partition))
        return PartitionRange(partition, held[0], held[1])

    def _settle(self, point: Point | None, flag: str, held: list[PartitionRange]) -> Point | None:
        if point and point.offsets and max(point.offsets) >= self._counts[self._names[0]]:
            raise InputError(f"{flag}: {self._names[0]} has no partition {max(point.offsets)}")
        if not point or not point.offset or point.offset < _EPOCH_FROM:
            return point
        if point.offset <= max(each.features.stop for each in held):
            return point
        try:
            moment = values.time(point.offset, flag)
        except values.Invalid:
            return point
        self._plan.notes.append(f"{flag} {point.text} is read as the time {show_time(moment)}")
        return Point(point.text, time=moment)

    def _is_chosen(self, held: PartitionRange) -> bool:
        named = [point.offsets for point in (self._start, self._stop) if point and point.offsets]
        return not named or any(held.partition in offsets for offsets in named)

    async def _narrow(self, held: PartitionRange) -> PartitionRange:
        partition, features, labels = held.partition, held.features, held.labels
        start, stop = _edge(self._start, partition), _edge(self._stop, partition)
        if partition >= self._counts[self._names[0]]:
            # Offsets are those of the features, which have no such partition.
            start, stop = (edge if edge and edge.offset is None else None for edge in (start, stop))
        if self._by_record and start and start.time is not None:
            at_features, at_labels = await self._offsets_at(start.time, held)
            features, labels = range(at_features, features.stop), range(at_labels, labels.stop)
            start = None
        if self._by_record and stop and stop.time is not None:
            at_features, _ = await self._offsets_at(stop.time, held)
            waited = stop.time + self._plan.settings.wait_for_labels
            at_both, at_labels = await self._offsets_at(waited, held)
            # In one topic, the labels that are waited for stand among later features.
            mixed = len(self._plan.topics.inputs) == 1 and at_both > at_features
            features = range(features.start, at_both if mixed else at_features)
            labels = range(labels.start, at_labels)
            stop = Edge(offset=at_features) if mixed else None
        if not self._is_chosen(held):
            # An unchosen partition is still read: for its labels, and to know their features.
            start = Edge(offset=features.stop)
        narrowed = PartitionRange(partition, features, labels, start, stop)
        await self._look_for_cuts(held, narrowed)
        return narrowed

    async def _offsets_at(self, moment: float, held: PartitionRange) -> list[int]:
        return [
            await self._logs.offset_at(TopicPartition(name, held.partition), moment, offsets)
            if offsets
            else offsets.stop
            for name, offsets in zip(self._names, (held.features, held.labels), strict=True)
        ]

    async def _look_for_cuts(self, held: PartitionRange, narrowed: PartitionRange) -> None:
        spans = ((held.features, narrowed.features), (held.labels, narrowed.labels))
        for name, (kept, read) in zip(self._names, spans, strict=True):
            if not 0 < kept.start == read.start:
                continue
            if not await self._reaches(TopicPartition(name, held.partition), kept, narrowed.start):
                self._removed[name][held.partition] = kept.start

    async def _reaches(self, log: TopicPartition, kept: range, start: Edge | None) -> bool:
        """Whether what is left of the log is known to go back to the start of the range."""
        is_features = log.topic == self._names[0]
        if start is None:
            return False
        if start.time is None:
            return is_features and (start.offset or 0) >= kept.start
        if self._decoding is None:
            return False
        registry, parser = self._decoding
        labels = None if len(self._plan.topics.inputs) == 1 else not is_features
        for record in await self._logs.records(log, kept[:4]):
            source = Source(log.topic, log.partition, record.offset)
            for message in await registry.parse(parser, record, source, labels):
                if not isinstance(message, Rejected) and message.time is not None:
                    return message.time < start.time
        return False

    def _note_gaps(self) -> None:
        for name, removed in self._removed.items():
            if removed:
                where = [
                    f"{partition} now starts at offset {at:,}" for partition, at in removed.items()
                ]
                self._plan.notes.append(
                    f"retention has cut {name}, so the start of the range may be missing: "
                    f"partition {', '.join(where[:4])}{', ...' if where[4:] else ''}"
                )
        if self._plan.topics.inputs[1:] and not any(each.labels for each in self._plan.partitions):
            self._plan.notes.append(f"{self._names[1]} holds no labels for the range")

    async def _why_empty(self, held: list[PartitionRange]) -> str:
        name, kept = self._names[0], [each.features for each in held if each.features]
        cut = "; retention has removed earlier ones" if any(h.features.start for h in held) else ""
        if not kept:
            return f"the range is empty: {name} holds no records{cut}"
        first, last = min(each[0] for each in kept), max(each[-1] for each in kept)
        # Transaction markers take offsets too.
        most = f"at most {sum(map(len, kept)):,} records"
        if stamps := await self._end_stamps(held):
            most += f", with timestamps from {show_time(min(stamps))} to {show_time(max(stamps))}"
        return (
            f"the range is empty: {name} has nothing in {self._plan.settings}; it holds offsets "
            f"{first} to {last}: {most}{cut}"
        )

    async def _end_stamps(self, held: list[PartitionRange]) -> list[float]:
        """The timestamps of the first and the last few features of each partition."""
        stamps = []
        for each in held:
            log = TopicPartition(self._names[0], each.partition)
            for end in (each.features[:4], each.features[-4:]):
                records = await self._logs.records(log, end)
                stamps += [r.timestamp / 1000 for r in records if r.timestamp is not None]
        return [stamp for stamp in stamps if 0 <= stamp <= LATEST_TIME]


def _edge(point: Point | None, partition: int) -> Edge | None:
    if point is None or (point.offsets and partition not in point.offsets):
        return None
    return Edge(point.time, point.offsets[partition] if point.offsets else point.offset)
