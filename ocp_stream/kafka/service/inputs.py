"""One engine's input logs: fetched, parsed and merged, a little at a time.

A log is fetched only when the merge has all but used up its last fetch. That is the whole of the
back-pressure: a backlog stays in Kafka.
"""

import asyncio
from collections.abc import Mapping

from aiokafka import TopicPartition

from ocp_stream.engine.events import Message
from ocp_stream.kafka.client.chunks import Mark
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.merge import LOOKAHEAD, Merge, Side
from ocp_stream.kafka.schemas import Registry
from ocp_stream.kafka.service.feed import LogFeed
from ocp_stream.kafka.service.placement import Placement
from ocp_stream.kafka.service.plan import Plan

# What all logs together parse ahead. A compressed fetch can hold far more.
_AHEAD_RECORDS, _AHEAD_BYTES = 32_768, 16 << 20
_AHEAD_BYTES_OF_ONE = 2 << 20
_LEAST_WAIT_SECONDS = 0.01


class MergedInputs:
    def __init__(
        self,
        reader: LogReader,
        registry: Registry,
        plan: Plan,
        offsets: Mapping[TopicPartition, int],
        placement: Placement,
    ) -> None:
        self.feeds: list[LogFeed] = []
        self.placement = placement
        self._reader, self._registry, self._topics = reader, registry, plan.topics
        self._parser = plan.parser(registry.schemas)
        self._lookup: asyncio.Task[None] | None = None
        if len(plan.topics.inputs) == 1:
            placement.features = placement.labels
        self.add(offsets)

    def add(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Read these logs as well. Those that are read already are ignored."""
        known = {feed.source for feed in self.feeds}
        for source in offsets.keys() - known:
            labels = source.topic == self._topics.name("labels")
            side = Side(labels=labels if len(self._topics.inputs) == 2 else None)
            sample = self.placement.labels if labels else self.placement.features
            self.feeds.append(LogFeed(source, offsets[source], side, self._parser, sample))
        self.feeds.sort(key=lambda feed: (bool(feed.side.labels), feed.source.partition))
        self._merge = Merge([feed.side for feed in self.feeds])

    def positions(self) -> dict[TopicPartition, int]:
        return {feed.source: feed.position for feed in self.feeds}

    def marks(self) -> dict[TopicPartition, Mark]:
        marks = self._reader.marks
        return {feed.source: marks[feed.source] for feed in self.feeds if feed.source in marks}

    def take_skipped(self) -> int:
        """How many records gave no message, since this was last asked."""
        skipped = 0
        for feed in self.feeds:
            skipped, feed.skipped = skipped + feed.skipped, 0
        return skipped

    @property
    def behind(self) -> bool:
        return any(feed.position < feed.end for feed in self.feeds)

    @property
    def backlog(self) -> bool:
        """Whether the last fetches left records in Kafka."""
        return any(feed.fetched < feed.end for feed in self.feeds)

    @property
    def unprocessed(self) -> bool:
        """Whether anything that was fetched still waits."""
        return any(feed.waiting for feed in self.feeds)

    async def fetch(self, wait: float) -> None:
        """Fetch the logs that run low; `wait` applies only if nothing at all is left to do."""
        if self._lookup or any(feed.needed for feed in self.feeds):
            await self._await_schemas(wait)
            return
        # Fetch labels first. Any features written before those labels are then in this round too,
        # so no label can overtake its features.
        offsets = {feed.source: feed.fetched for feed in reversed(self.feeds) if feed.low}
        chunks = await self._reader.fetch(offsets, 0.0 if self.unprocessed else wait)
        for feed in self.feeds:
            feed.receive(chunks.get(feed.source))

    async def _await_schemas(self, wait: float) -> None:
        """Wait no longer than a fetch would, so that commits go on while the registry is away."""
        self._lookup = self._lookup or asyncio.create_task(self._look_up())
        await asyncio.wait([self._lookup], timeout=max(wait, _LEAST_WAIT_SECONDS))
        if self._lookup.done():
            self._lookup.result()
            self._lookup = None

    async def _look_up(self) -> None:
        for feed in self.feeds:
            if feed.needed:
                await self._registry.fetch(feed.needed)
                feed.needed = None

    def take(self, count: int) -> list[Message] | None:
        """About `count` messages at most, in merged order; None if a fetch must come first."""
        busy = [feed for feed in self.feeds if feed.can_parse]
        ahead = min(count, max(_AHEAD_RECORDS // len(self.feeds), LOOKAHEAD))
        room = min(_AHEAD_BYTES // len(self.feeds), _AHEAD_BYTES_OF_ONE)
        for feed in busy:
            feed.top_up(ahead, room)
        if messages := self._merge.take(count):
            return messages
        return [] if any(feed.can_parse and feed.side.starved for feed in busy) else None
