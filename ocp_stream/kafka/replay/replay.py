"""A range of the input topics as messages, in the order in which the service would take them."""

import asyncio
from collections.abc import AsyncGenerator, Collection, Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

from aiokafka import TopicPartition

from ocp_stream.engine.events import Message
from ocp_stream.engine.settings import JoinBy
from ocp_stream.kafka.client.log_reader import Chunk, Record
from ocp_stream.kafka.merge import LOOKAHEAD, Merge, Side
from ocp_stream.kafka.replay.ranges import ReplayPlan, show_time
from ocp_stream.kafka.replay.reading import Decoding, open_logs
from ocp_stream.kafka.replay.window import Offered, RangeWindow
from ocp_stream.kafka.schemas import SchemaNeeded
from ocp_stream.kafka.settings import ConnectionSettings

PARTITIONS_AT_ONCE = 8
BATCH_RECORDS = 4096
BATCH_BYTES = 4 << 20


class EngineBatch(NamedTuple):
    """The next messages of one engine, and how many offsets were passed to get them."""

    partition: int
    messages: list[Message]
    records: int
    last: bool
    offered: Offered
    """Of all that the engine reads, once the batch is `last`."""


def read_replay(
    connection: ConnectionSettings,
    plan: ReplayPlan,
    decoding: Decoding,
    partitions: Collection[int] | None = None,
    join_by: JoinBy = "key",
) -> Iterator[EngineBatch]:
    """The batches of all engines, or of those named. Each has exactly one that is `last`."""
    chosen = [number for number in plan.engines if partitions is None or number in partitions]
    batches = _read(connection, (_MergedLogs(number, plan, join_by) for number in chosen), decoding)

    async def step() -> EngineBatch | None:
        return await anext(batches, None)

    async def close() -> None:
        await batches.aclose()

    with asyncio.Runner() as runner:
        try:
            while batch := runner.run(step()):
                yield batch
        finally:
            runner.run(close())


async def _read(
    connection: ConnectionSettings, waiting: Iterator["_MergedLogs"], decoding: Decoding
) -> AsyncGenerator[EngineBatch]:
    active: list[_MergedLogs] = []
    async with open_logs(connection) as logs:
        while active := [*active, *islice(waiting, PARTITIONS_AT_ONCE - len(active))]:
            hungry = {f.log: f for each in active for f in each.feeds if f.needs_fetch}
            if hungry:
                offsets = {log: feed.fetch_from for log, feed in hungry.items()}
                for log, chunk in (await logs.fetch(offsets)).items():
                    hungry[log].receive(chunk)
            for each in tuple(active):
                batch = await each.advance(decoding)
                if batch.last:
                    active.remove(each)
                yield batch


def why_empty(plan: ReplayPlan, offered: Sequence[Offered]) -> str:
    """For a range in which no partition had features."""
    name, settings = plan.topics.name("features"), plan.settings
    count = sum(each.count for each in offered)
    if not count and (skipped := sum(each.skipped for each in offered)):
        return f"the range is empty: {skipped:,} records were skipped; check --features-where"
    if not count:
        return f"the range is empty: {name} holds no committed, readable messages in it"
    ends = [end for end in (settings.start, settings.stop) if end]
    is_all = settings.range_time == "event" and all(end.time is not None for end in ends)
    first, last = min(each.earliest for each in offered), max(each.latest for each in offered)
    span = f"times from {show_time(first)} to {show_time(last)}" if first <= last else "no times"
    return (
        f"the range is empty: {name} has nothing in {settings}; "
        f"{'it' if is_all else 'the part that was read'} holds "
        f"{count:,} readable message{'' if count == 1 else 's'}, with {span}"
    )


class _Pump:
    """Moves one log's records into its side of the merge, no faster than that needs them."""

    def __init__(self, log: TopicPartition, offsets: range, labels: bool | None) -> None:
        self.log = log
        self.side = Side(labels=labels)
        self.fetch_from = self._position = offsets.start
        self._offsets = offsets
        self._unread: Iterator[Record] | None = None
        self._unparsed: list[Record] = []
        self.side.more = bool(offsets)

    @property
    def passed(self) -> int:
        return self._position - self._offsets.start

    @property
    def needs_fetch(self) -> bool:
        return self._unread is None and not self._unparsed and self.side.more

    @property
    def is_done(self) -> bool:
        return not self.side.more and not self.side

    def receive(self, chunk: Chunk) -> None:
        self._unread = takewhile(lambda record: record.offset < self._offsets.stop, chunk.records)
        self.fetch_from = min(chunk.next_offset, self._offsets.stop)

    async def fill(self, decoding: Decoding, share: int) -> int:
        """Parse 1 / `share` of a batch if the merge runs low. Returns the records skipped."""
        if self.needs_fetch or not (self.side.more and len(self.side) <= self._low(share)):
            return 0
        records = self._unparsed or self._next_records(share)
        while True:
            try:
                messages, skipped, taken = decoding.parser.records(
                    records, self.log, self.side.labels
                )
                break
            except SchemaNeeded as needed:
                await decoding.registry.fetch(needed)
        self._unparsed = records[taken:]
        if self._unparsed or self._unread is not None:
            self._position = records[taken - 1].offset + 1
        else:
            self._position = self.fetch_from
            self.side.more = self._position < self._offsets.stop
        self.side.extend(messages)
        return skipped

    @staticmethod
    def _low(share: int) -> int:
        # Of many logs, one is always about to starve unless all are topped up together.
        return LOOKAHEAD + (BATCH_RECORDS // share if share > 1 else 0)

    def _next_records(self, share: int) -> list[Record]:
        records, size = [], 0
        for record in self._unread or ():
            records.append(record)
            size += len(record.value or b"")
            if len(records) * share >= BATCH_RECORDS or size * share > BATCH_BYTES:
                return records
        self._unread = None
        return records


class _MergedLogs:
    """The logs of one engine, merged."""

    def __init__(self, number: int, plan: ReplayPlan, join_by: JoinBy) -> None:
        parts, names = plan.engines[number], plan.topics.inputs
        self._number = number
        self._window = RangeWindow(parts, plan.settings.wait_for_labels, names[0], join_by)
        self._records, self._reported = sum(part.records for part in parts), 0
        self.feeds = [
            _Pump(
                TopicPartition(name, part.partition),
                part.labels if labels else part.features,
                bool(labels) if names[1:] else None,
            )
            for labels, name in enumerate(names)
            for part in parts
        ]
        self._merge = Merge([feed.side for feed in self.feeds])

    async def advance(self, decoding: Decoding) -> EngineBatch:
        offered, share = self._window.offered, max(1, len(self.feeds) // 4)
        for feed in self.feeds:
            offered.skipped += await feed.fill(decoding, share)
        messages = self._window.pick(self._merge.take(2 * BATCH_RECORDS))
        last = self._window.closed or all(feed.is_done for feed in self.feeds)
        passed = self._records if last else sum(feed.passed for feed in self.feeds)
        news, self._reported = passed - self._reported, passed
        return EngineBatch(self._number, messages, news, last, offered)
