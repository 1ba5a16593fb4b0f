"""The topics as the worker found them, and the check that they stay fit."""

import asyncio
from dataclasses import dataclass

from aiokafka import AIOKafkaClient, TopicPartition, errors

from ocp_stream import logs
from ocp_stream.engine.events import Drift, Outcome, Path, PathOutcome, Prediction, Rejected, Shift
from ocp_stream.errors import OcpError
from ocp_stream.kafka.service.checkpoint import GATHERED
from ocp_stream.kafka.settings import OUTPUTS, ROLES, TopicSettings
from ocp_stream.kafka.topics import changelog_fault, cleanup_policy, partition_counts

_CHECK_SECONDS = 3.0
_KINDS: dict[str, set[type]] = {
    "predictions": {Prediction, Path},
    "outcomes": {Outcome, PathOutcome},
    "drift": {Drift, Shift},
    "rejected": {Rejected},
}

log = logs.get_logger(__name__)


@dataclass(frozen=True)
class Layout:
    topics: TopicSettings
    counts: dict[str, int]
    """Each topic's partition count. `guard` raises those of gathered inputs as they grow."""

    @classmethod
    async def read(cls, client: AIOKafkaClient, topics: TopicSettings) -> "Layout":
        """Read the layout of topics that exist, though some brokers may not know them yet."""
        names = set(map(topics.name, ROLES))
        for _ in range(50):
            if (counts := await partition_counts(client, names)).keys() == names:
                return cls(topics, counts)
            await asyncio.sleep(0.1)
        raise OcpError(f"topic {min(names - counts.keys())} is gone")

    @property
    def partitions(self) -> int:
        """How many partitions the group shares out, each with an engine of its own."""
        return 1 if self.topics.gather else self.counts[self.topics.name("features")]

    @property
    def stored_partitions(self) -> int:
        """The partition count as a checkpoint stores it."""
        return GATHERED if self.topics.gather else self.partitions

    @property
    def source_count(self) -> int:
        """How many input logs an engine reads."""
        return sum(self.counts[name] if self.topics.gather else 1 for name in self.topics.inputs)

    def log(self, role: str, partition: int) -> TopicPartition:
        """Output follows its input's partition, and so keeps each key's order."""
        name = self.topics.name(role)
        return TopicPartition(name, partition % self.counts[name])

    def sources(self, partition: int) -> list[TopicPartition]:
        """The input logs of that partition's engine, features first."""
        return [
            TopicPartition(name, number)
            for name in self.topics.inputs
            for number in (range(self.counts[name]) if self.topics.gather else [partition])
        ]

    def routes(self, partition: int) -> dict[TopicPartition, frozenset[type]]:
        routes: dict[TopicPartition, frozenset[type]] = {}
        for role, kinds in _KINDS.items():
            output = self.log(role, partition)
            routes[output] = routes.get(output, frozenset()) | kinds
        return routes

    def outputs(self, partition: int) -> list[TopicPartition]:
        """Every log that may get events of that partition's engine."""
        spread = [TopicPartition(t, n) for t, count in self.spread.items() for n in range(count)]
        return spread or list(self.routes(partition))

    @property
    def spread(self) -> dict[str, int]:
        """The outputs whose events are placed by their key, with their partition counts."""
        names = map(self.topics.name, OUTPUTS if self.topics.gather else ())
        return {name: self.counts[name] for name in names}

    async def guard(self, client: AIOKafkaClient) -> None:
        """Raise once the topics have become unfit."""
        earlier = None
        while True:
            await asyncio.sleep(0.5 if earlier else _CHECK_SECONDS)
            try:
                fault = await self._fault(client)
            except errors.KafkaError:
                fault = None
            # Twice, as one answer may come from a broker that lags.
            if fault and earlier:
                raise OcpError(fault)
            earlier = fault

    async def _fault(self, client: AIOKafkaClient) -> str | None:
        counts, state = await partition_counts(client, self.counts), self.topics.name("state")
        for name in self.topics.inputs:
            before, now = self.counts[name], counts.get(name, self.counts[name])
            if now < before:
                return f"{name} went from {before} to {now} partitions, so it was made anew"
            if now > before and not self.topics.gather:
                return (
                    f"{name} went from {before} to {now} partitions, so keys have moved away from "
                    "their state; move it to a new app with `ocp-stream state export` and "
                    "`state import`. With --gather, the inputs may grow"
                )
            if now > before:
                log.info("input has gained partitions", topic=name, partitions=now)
                self.counts[name] = now
        if missing := self.counts.keys() - counts.keys():
            return f"topic {min(missing)} is gone; it was deleted while the service ran"
        return changelog_fault(self.topics, counts, await cleanup_policy(client, state))
