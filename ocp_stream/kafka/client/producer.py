"""Kafka's transaction protocol, one request at a time, on aiokafka's client and encoders.

It stands in for that library's producer, which can't bound a request's size, hides throttling and
the newer error codes, repeats a request to commit without a word, and costs milliseconds a commit.
Nothing here gives up by itself: the caller sets a deadline, and drops a producer that has failed.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.client import ConnectionGroup, CoordinationType
from aiokafka.protocol import transaction
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.structs import OffsetAndMetadata

from ocp_stream.kafka.client import codes
from ocp_stream.kafka.client.batches import Batch

LEAST_REQUEST_BYTES = 4 << 10
"""Any broker takes this much."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.004, 0.2
_ALL_REPLICAS = -1
_SEQUENCES = 1 << 31
# A broker hangs up on a request that is too large. A dying broker hangs up too, but not repeatedly.
# A bad link does so repeatedly, but on small requests as well.
_HANG_UPS = 3
_ENTRY_BYTES = 300
"""What a request spends on naming a log, at most."""

Queues = dict[TopicPartition, deque[Batch]]


class TooLarge(Exception):
    """A broker turned these batches away for their size. `limit` names its setting."""

    def __init__(self, batches: Mapping[TopicPartition, Batch], limit: str) -> None:
        self.batches, self.limit = batches, limit


class Producer:
    """`client` must not be shared, as a waiting fetch would hold up its connection."""

    def __init__(self, client: AIOKafkaClient, name: str, seconds: float) -> None:
        self.id = self.epoch = -1
        self.obstacle: str | None = None
        """Why the request under way had to be repeated."""
        self.throttled_until = 0.0
        self.stray_end = False
        """A request to end a transaction went unanswered, and may still be under way."""
        self._client, self._name, self._timeout_ms = client, name, int(seconds * 1000)
        self._coordinators: dict[int, int] = {}
        self._sequences: dict[TopicPartition, int] = defaultdict(int)
        self._answered_bytes: dict[int, int] = defaultdict(lambda: LEAST_REQUEST_BYTES)
        """The largest write that each broker has answered."""

    async def start(self) -> None:
        """Fence the name's last owner. Its open transaction has ended when this returns."""
        answer = await self._ask(transaction.InitProducerIdRequest(self._name, self._timeout_ms))
        self.id, self.epoch = answer.producer_id, answer.producer_epoch

    def number(self, log: TopicPartition, batches: Iterable[Batch]) -> None:
        """Give batches their sequence numbers. They must then be written, in this order."""
        for batch in batches:
            batch.close(self.id, self.epoch, self._sequences[log])
            self._sequences[log] = (batch.sequence + batch.count) % _SEQUENCES

    async def begin(self, logs: Iterable[TopicPartition]) -> None:
        topics = _by_topic((log.topic, log.partition) for log in logs)
        await self._ask(transaction.AddPartitionsToTxnRequest(*self._identity, topics))

    async def write(self, batches: Mapping[TopicPartition, Sequence[Batch]], limit: int) -> None:
        """In requests of at most `limit` bytes, or of one batch. Sets each batch's `offset`."""
        queues = {log: deque(listed) for log, listed in batches.items() if listed}
        hang_ups: dict[int, int] = defaultdict(int)
        pause = _FIRST_PAUSE
        while queues:
            requests = self._next_requests(queues, limit)
            sends = [self._produce(node, own, hang_ups) for node, own in requests.items()]
            written = [await sends[0]] if len(sends) == 1 else await asyncio.gather(*sends)
            for log in (log for logs in written for log in logs):
                queues[log].popleft()
                if not queues[log]:
                    del queues[log]
            if not requests or sum(map(len, written)) < sum(map(len, requests.values())):
                pause = await _rest(pause)
                await self._client.force_metadata_update()
        self.obstacle = None

    async def add_offsets(
        self, group: str, offsets: Mapping[TopicPartition, OffsetAndMetadata]
    ) -> None:
        await self._ask(transaction.AddOffsetsToTxnRequest(*self._identity, group))
        topics = _by_topic((log.topic, (log.partition, *at)) for log, at in offsets.items())
        request = transaction.TxnOffsetCommitRequest(self._name, group, self.id, self.epoch, topics)
        await self._ask(request, group)

    async def end(self, *, commit: bool) -> None:
        await self._ask(transaction.EndTxnRequest(*self._identity, commit))

    @property
    def _identity(self) -> tuple[str, int, int]:
        return self._name, self.id, self.epoch

    def _next_requests(self, queues: Queues, limit: int) -> dict[int, dict[TopicPartition, Batch]]:
        """For each leader, the next batch of as many of its logs as fit."""
        requests: dict[int, dict[TopicPartition, Batch]] = {}
        sizes: dict[int, int] = defaultdict(int)
        for log, queue in queues.items():
            batch = queue[0]
            leader = self._client.cluster.leader_for_partition(log)
            if leader is None or leader < 0:
                self.obstacle = f"{log.topic}, partition {log.partition}, has no leader"
            elif not sizes[leader] or sizes[leader] + batch.size + _ENTRY_BYTES <= limit:
                requests.setdefault(leader, {})[log] = batch
                sizes[leader] += batch.size + _ENTRY_BYTES
        return requests

    async def _produce(
        self, node: int, batches: dict[TopicPartition, Batch], hang_ups: dict[int, int]
    ) -> list[TopicPartition]:
        """The logs that took their batch."""
        topics = _by_topic((log.topic, (log.partition, b.data)) for log, b in batches.items())
        request = ProduceRequest(self._name, _ALL_REPLICAS, self._timeout_ms, topics)
        in_a_row, size = hang_ups.pop(node, 0), sum(batch.size for batch in batches.values())
        try:
            answer = await self._send(node, request, ConnectionGroup.DEFAULT)
        except errors.KafkaError as error:
            if not error.retriable:
                raise
            if isinstance(error, errors.KafkaConnectionError) and size > self._answered_bytes[node]:
                hang_ups[node] = in_a_row + 1
                if hang_ups[node] == _HANG_UPS:
                    raise TooLarge(batches, "the broker's socket.request.max.bytes") from None
            return []
        self._answered_bytes[node] = max(self._answered_bytes[node], size)
        written = []
        for topic, partitions in answer.topics:
            for partition, code, offset, *_ in partitions:
                log = TopicPartition(topic, partition)
                if code in codes.TOO_LARGE:
                    raise TooLarge({log: batches[log]}, codes.TOO_LARGE[code])
                if code in (0, codes.ALREADY_WRITTEN):
                    batches[log].offset = offset
                    written.append(log)
                else:
                    self.obstacle = codes.passing(code, f"topic {topic}")
        return written

    async def _ask(self, request: Any, group: str | None = None) -> Any:
        """Send a request to the transaction coordinator, or to that of `group`, with retries."""
        kind = CoordinationType.GROUP if group else CoordinationType.TRANSACTION
        subject = f"group {group}" if group else f"transactional id {self._name}"
        pause = _FIRST_PAUSE
        while True:
            try:
                if (node := self._coordinators.get(kind)) is None:
                    self.obstacle = f"no coordinator of {subject} is found"
                    node = await self._client.coordinator_lookup(kind, group or self._name)
                    self._coordinators[kind] = node
                answer = await self._send(node, request, ConnectionGroup.COORDINATION)
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                self._coordinators.pop(kind, None)
            else:
                self.obstacle = None
                for code, about in _failures(answer):
                    self.obstacle = codes.passing(code, about or subject)
                    if code in codes.COORDINATOR_MOVED:
                        self._coordinators.pop(kind, None)
                if self.obstacle is None:
                    return answer
            pause = await _rest(pause)

    async def _send(self, node: int, request: Any, connection: int) -> Any:
        self.obstacle = self.obstacle or f"broker {node} does not answer"
        try:
            answer = await self._client.send(node, request, group=connection)
        except errors.NodeNotReadyError:
            self.obstacle = f"broker {node} can't be reached"
            raise
        except errors.KafkaError:
            self.stray_end |= isinstance(request, transaction.EndTxnRequest)
            raise
        if answer.throttle_time_ms:
            until = time.monotonic() + answer.throttle_time_ms / 1000
            self.throttled_until = max(self.throttled_until, until)
        return answer


def _failures(answer: Any) -> list[tuple[int, str | None]]:
    """Each error code of a coordinator's answer, and the topic if it is about one."""
    if not hasattr(answer, "errors"):
        return [(answer.error_code, None)] if answer.error_code else []
    return [
        (code, f"topic {topic}" if code in codes.ABOUT_A_TOPIC else None)
        for topic, partitions in answer.errors
        for _, code in partitions
        if code
    ]


def _by_topic(entries: Iterable[tuple[str, Any]]) -> list[tuple[str, list[Any]]]:
    topics: dict[str, list[Any]] = {}
    for topic, entry in entries:
        topics.setdefault(topic, []).append(entry)
    return list(topics.items())


async def _rest(pause: float) -> float:
    await asyncio.sleep(pause)
    return min(2 * pause, _LONGEST_PAUSE)
