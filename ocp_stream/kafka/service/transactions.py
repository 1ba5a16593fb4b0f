"""One partition's transactional producer.

Its id belongs to the partition, not to the process, so starting it fences whoever had the partition
before. After any failure it is dropped, together with the state in memory: aiokafka can't be
trusted to abort, and a commit that timed out may have happened.
"""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.protocol.transaction import EndTxnRequest
from aiokafka.structs import OffsetAndMetadata

from ocp_stream.errors import OcpError
from ocp_stream.kafka.service.outbox import Outbox
from ocp_stream.kafka.settings import OUTPUTS, TopicSettings

COMMIT_SECONDS = 30

# aiokafka wraps a sequence number to a negative one at 2^31.
_MOST_RECORDS = 2_000_000_000


class Retake(Exception):
    """The partition must be taken anew: fenced, restored and checked."""


class Transactions:
    def __init__(
        self, client_options: Mapping[str, Any], topics: TopicSettings, partition: int
    ) -> None:
        self.changelog_end = 0
        self._topics = topics
        self._sent = 0
        self._producer = AIOKafkaProducer(
            **client_options,
            transactional_id=topics.transactional_id(partition),
            transaction_timeout_ms=COMMIT_SECONDS * 1000,
        )
        self._stray_end = False
        client = self._producer.client
        self._request, client.send = client.send, self._watched_request

    async def _watched_request(self, node: int, request: Any, **options: Any) -> Any:
        """aiokafka repeats an unanswered request to commit, and the first may still be under way.

        It names no transaction, so it would commit whatever part of the next one it met (KIP-890).
        Only a new epoch makes it harmless.
        """
        try:
            return await self._request(node, request, **options)
        except errors.KafkaError:
            self._stray_end |= isinstance(request, EndTxnRequest)
            raise

    async def start(self) -> None:
        """Fence the last owner. Its open transaction has ended by the time this returns."""
        try:
            async with asyncio.timeout(COMMIT_SECONDS):
                await self._producer.start()
                written = [self._topics.name(role) for role in (*OUTPUTS, "state")]
                await self._producer.client.set_topics(written)
        except TimeoutError:
            raise TimeoutError(
                f"no transaction coordinator answered in {COMMIT_SECONDS} s; with fewer than three "
                "brokers, check transaction.state.log.replication.factor and .min.isr"
            ) from None

    async def close(self) -> None:
        try:
            await self._producer.stop()
        finally:
            await self._producer.client.close()

    async def commit(
        self, outbox: Outbox, offsets: dict[TopicPartition, OffsetAndMetadata]
    ) -> None:
        """Write the outbox and the input offsets, all or nothing."""
        if self._stray_end:
            raise Retake("a request to commit went unanswered, and may yet arrive")
        if self._sent > _MOST_RECORDS:
            raise Retake("the producer has used up its sequence numbers")
        try:
            async with asyncio.timeout(COMMIT_SECONDS):
                await self._producer.begin_transaction()
                # A commit succeeds even if a send has failed, so every send is awaited first.
                await self._send(outbox)
                # Not beside the sends: the broker turns those away while it adds the group.
                await self._producer.send_offsets_to_transaction(offsets, self._topics.app)
                await self._producer.commit_transaction()
        except (AssertionError, errors.IllegalOperation) as error:
            # How aiokafka reports a call on a transaction that has already failed.
            raise errors.KafkaError(f"the transaction has failed: {error}") from error
        except TimeoutError:
            raise TimeoutError(f"a commit took more than {COMMIT_SECONDS} s") from None

    async def _send(self, outbox: Outbox) -> None:
        sends = []
        for log, batch in outbox.batches():
            self._sent += batch.record_count()
            sent = await self._producer.send_batch(batch, log.topic, partition=log.partition)
            sends.append((log.topic, sent))
        results = await asyncio.gather(*(sent for _, sent in sends), return_exceptions=True)
        for (topic, _), result in zip(sends, results, strict=True):
            if isinstance(result, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
                raise OcpError(
                    f"topic {topic} refuses a batch of records as too large; "
                    "set its max.message.bytes to 1048588 (Kafka's default) or more"
                )
            if isinstance(result, BaseException):
                raise result
            if topic == self._topics.name("state") and result.offset >= 0:
                # A broker that creates topics on demand replaces a deleted one without a word.
                if result.offset < self.changelog_end:
                    raise Retake(f"{topic} has lost records that were committed")
                self.changelog_end = result.offset + 1
