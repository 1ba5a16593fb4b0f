"""This worker's place in the consumer group, which says who serves which partition.

The group only spreads the work. What keeps the output exact is the fencing of producers, so a
partition goes on being served during a rebalance, and keeps its state if it stays.
"""

import asyncio
import math
from collections.abc import Iterable, Sequence

from aiokafka import ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.consumer.subscription_state import SubscriptionState
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.structs import OffsetAndMetadata

from ocp_stream import logs
from ocp_stream.errors import InputError

_REBALANCE_MS = 20_000
_RETRY_SECONDS = 0.1

log = logs.get_logger(__name__)


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Joins as a consumer of the input topics, and fetches nothing. `client` is connected."""

    def __init__(
        self, client: AIOKafkaClient, group: str, topics: Sequence[str], session_timeout: float
    ) -> None:
        self.partitions: frozenset[int] = frozenset()
        self.changed = asyncio.Event()
        self._client, self._features = client, topics[0]
        self._subscription = SubscriptionState()
        self._subscription.register_fetch_waiters(set())
        self._subscription.subscribe(set(topics), listener=self)
        self._coordinator = GroupCoordinator(
            client,
            self._subscription,
            group_id=group,
            session_timeout_ms=int(session_timeout * 1000),
            heartbeat_interval_ms=int(min(session_timeout / 4, 1.0) * 1000),
            rebalance_timeout_ms=_REBALANCE_MS,
            max_poll_interval_ms=math.inf,
            enable_auto_commit=False,
            # The only one that gives partition n of both topics to the same member.
            assignors=(RangePartitionAssignor,),
        )

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Nothing is given up until the new assignment is known."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.partitions = frozenset(p for topic, p in assigned if topic == self._features)
        self.changed.set()

    @property
    def connected(self) -> bool:
        return self._coordinator.coordinator_id is not None

    def check(self) -> None:
        """Raise what went wrong in the background, unless trying again may mend it."""
        try:
            self._coordinator.check_errors()
        except errors.InvalidSessionTimeoutError:
            raise InputError(
                "the broker refuses this --session-timeout; it must lie between the broker's "
                "group.min.session.timeout.ms and group.max.session.timeout.ms (6s and 30m "
                "by default)"
            ) from None
        except errors.InconsistentGroupProtocolError:
            raise InputError(
                f'another program uses the consumer group "{self._coordinator.group_id}"; '
                "choose another --app name"
            ) from None
        except errors.KafkaError as error:
            # A plain KafkaError without a cause is a code that aiokafka doesn't know. Retry it.
            if error.__cause__ or not (error.retriable or type(error) is errors.KafkaError):
                raise
            log.warning("joining the group failed; trying again", error=str(error))
            # Rejoin, or a heartbeat task that died of the error would never be replaced.
            self._coordinator.request_rejoin()

    async def confirm(self, partition: int) -> None:
        """Return once the group has said, just now, that the partition is ours.

        A worker that was frozen or cut off must not fence the one that took over from it.
        """
        while not (partition in self.partitions and await self._is_current()):
            await asyncio.sleep(_RETRY_SECONDS)

    async def _is_current(self) -> bool:
        group = self._coordinator
        if self._subscription.reassignment_in_progress or group.coordinator_id is None:
            return False
        assignment = self.partitions
        request = HeartbeatRequest(group.group_id, group.generation, group.member_id)
        try:
            answer = await self._client.send(
                group.coordinator_id, request, group=ConnectionGroup.COORDINATION
            )
        except errors.KafkaError:
            return False
        return answer.error_code == 0 and self.partitions is assignment

    async def committed(
        self, sources: Sequence[TopicPartition]
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        """The group's offsets. aiokafka's own method reports none while a coordinator loads."""
        group = self._coordinator
        by_topic: dict[str, list[int]] = {}
        for topic, number in sources:
            by_topic.setdefault(topic, []).append(number)
        request = OffsetFetchRequest(group.group_id, list(by_topic.items()))
        await group.ensure_coordinator_known()
        answer = await self._client.send(
            group.coordinator_id, request, group=ConnectionGroup.COORDINATION
        )
        found = [(topic, *fields) for topic, partitions in answer.topics for fields in partitions]
        for code in (answer.error_code, *(code for *_, code in found)):
            if code:
                raise errors.for_code(code)(group.group_id)
        return {
            TopicPartition(topic, partition): OffsetAndMetadata(offset, metadata)
            for topic, partition, offset, metadata, _ in found
            if offset >= 0
        }

    async def leave(self) -> None:
        await self._coordinator.close()
