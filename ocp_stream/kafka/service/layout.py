"""The topics as the worker found them, and the check that they stay so."""

import asyncio
from dataclasses import dataclass

from aiokafka import AIOKafkaClient, TopicPartition, errors

from ocp_stream.engine.events import Drift, Outcome, Prediction, Rejected
from ocp_stream.errors import AFRESH, OcpError
from ocp_stream.kafka.settings import INPUTS, ROLES, TopicSettings
from ocp_stream.kafka.topics import changelog_fault, cleanup_policy, partition_counts

_CHECK_SECONDS = 3.0
_KINDS = {"predictions": Prediction, "outcomes": Outcome, "drift": Drift, "rejected": Rejected}


@dataclass(frozen=True)
class Layout:
    topics: TopicSettings
    counts: dict[str, int]

    @classmethod
    async def read(cls, client: AIOKafkaClient, topics: TopicSettings) -> "Layout":
        """Of topics that were seen to exist a moment ago; some brokers may not know them yet."""
        names = set(map(topics.name, ROLES))
        for _ in range(50):
            if (counts := await partition_counts(client, names)).keys() == names:
                return cls(topics, counts)
            await asyncio.sleep(0.1)
        raise OcpError(f"topic {min(names - counts.keys())} is gone")

    @property
    def partitions(self) -> int:
        return self.counts[self.topics.name("features")]

    def log(self, role: str, partition: int) -> TopicPartition:
        """Output follows its input's partition, and so keeps each key's order."""
        name = self.topics.name(role)
        return TopicPartition(name, partition % self.counts[name])

    def routes(self, partition: int) -> dict[TopicPartition, frozenset[type]]:
        routes: dict[TopicPartition, frozenset[type]] = {}
        for role, kind in _KINDS.items():
            log = self.log(role, partition)
            routes[log] = routes.get(log, frozenset()) | {kind}
        return routes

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
        for name in map(self.topics.name, INPUTS):
            if counts.get(name, self.partitions) != self.partitions:
                return (
                    f"{name} went from {self.partitions} to {counts[name]} partitions, so keys "
                    f"have moved away from their state; {AFRESH}"
                )
        if missing := self.counts.keys() - counts.keys():
            return f"topic {min(missing)} is gone; it was deleted while the service ran"
        return changelog_fault(self.topics, counts, await cleanup_policy(client, state))
