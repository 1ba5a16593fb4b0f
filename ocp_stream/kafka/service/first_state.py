"""Checks a partition without state against the settings stored in the other partitions.

Otherwise a start with wrong settings would be refused by some partitions while the empty ones
commit, and afterwards neither the old settings nor the new would fit them all.
"""

import asyncio
import math
import time

from aiokafka import TopicPartition

from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.service.checkpoint import Checkpoint, check_partitions, check_source
from ocp_stream.kafka.service.layout import Layout
from ocp_stream.kafka.service.membership import Membership
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import blaming, read_tail


async def first_state(
    reader: LogReader, plan: Plan, layout: Layout
) -> tuple[TopicPartition, Checkpoint] | None:
    """Raise unless the settings fit the first partition that has state; the rest are alike."""
    topic = plan.topics.name("state")
    for number in range(layout.counts[topic]):
        with blaming(log := TopicPartition(topic, number)):
            stored = await read_tail(reader, log)
            if checkpoint := stored.checkpoint():
                check_partitions(checkpoint, layout.stored_partitions)
                stored.restore.check_settings(plan.method, plan.limits)
                return log, checkpoint
    return None


class FirstState:
    """One for a worker, so that partitions which are taken together share one search."""

    def __init__(self, plan: Plan, layout: Layout, membership: Membership) -> None:
        self._plan, self._layout, self._membership = plan, layout, membership
        self._lock = asyncio.Lock()
        self._first: Checkpoint | None = None
        self._none_since = -math.inf

    async def check(self, reader: LogReader) -> Checkpoint | None:
        """Returns the checkpoint of the first partition that has one."""
        asked = time.monotonic()
        async with self._lock:
            if self._first is None and self._none_since <= asked:
                began = time.monotonic()
                if found := await first_state(reader, self._plan, self._layout):
                    await self._check_sources(*found)
                    _, self._first = found
                else:
                    self._none_since = began
            return self._first

    async def _check_sources(self, log: TopicPartition, checkpoint: Checkpoint) -> None:
        sources = self._layout.sources(log.partition)
        committed = await self._membership.committed(sources)
        with blaming(log):
            for source in sources:
                if source not in committed:
                    check_source(checkpoint, source)
