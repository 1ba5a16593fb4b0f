"""One partition's transactions.

The producer's id belongs to the partition, not to the process, so starting it fences whoever had
the partition before. After any failure it is dropped, together with the state in memory: a commit
that timed out may have happened.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager

import msgspec
from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.structs import OffsetAndMetadata

from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.batches import NO_HEADERS
from ocp_stream.kafka.client.codes import INVALID_RECORD, WriteRefused
from ocp_stream.kafka.client.producer import LEAST_REQUEST_BYTES, Producer, TooLarge
from ocp_stream.kafka.service.allowance import Allowance
from ocp_stream.kafka.service.outbox import Parcel
from ocp_stream.kafka.service.receipt import HEADER, LastBatch, Receipt
from ocp_stream.kafka.settings import OUTPUTS, TopicSettings

COMMIT_SECONDS = 30

Offsets = Mapping[TopicPartition, OffsetAndMetadata]
StateRecords = Sequence[tuple[bytes, bytes | None]]


class Retake(Exception):
    """The partition must be taken anew: fenced, restored and checked."""


class Transactions:
    """`client` is connected, and serves nothing else."""

    def __init__(
        self, client: AIOKafkaClient, topics: TopicSettings, partition: int, allowance: Allowance
    ) -> None:
        self.client, self.allowance = client, allowance
        self.producer = Producer(client, topics.transactional_id(partition), COMMIT_SECONDS)
        self.changelog_end = 0
        self.output_ends: dict[TopicPartition, int] = {}
        """Where each output ended when the partition was taken."""
        self._topics = topics
        self._last: dict[TopicPartition, LastBatch] = {}

    async def start(self) -> None:
        """Fence the last owner. Its open transaction has ended by the time this returns."""
        try:
            async with asyncio.timeout(COMMIT_SECONDS):
                await self.client.set_topics([self._topics.name(r) for r in (*OUTPUTS, "state")])
                await self.allowance.inform(self.client, self._topics)
                await self.producer.start()
        except TimeoutError:
            raise TimeoutError(
                f"no transaction coordinator answered in {COMMIT_SECONDS} s; with fewer than three "
                "brokers, check transaction.state.log.replication.factor and .min.isr"
            ) from None
        except (NotImplementedError, errors.IncompatibleBrokerVersion):
            raise OcpError(
                "this cluster offers no transactions, which `run` needs; some providers have "
                "them only on their higher tiers"
            ) from None

    async def commit(
        self,
        parcel: Parcel,
        state: TopicPartition,
        records: StateRecords,
        offsets: Offsets,
        *,
        state_last: bool = False,
    ) -> None:
        """Write events, the state's records and the input offsets, all or nothing.

        The last of the records is the checkpoint. With `state_last`, a checkpoint in the log
        proves that the events are there too, even if the transaction was then aborted.
        """
        producer, outputs = self.producer, dict(parcel.batches)
        self._enclose(parcel, state, records)
        steps = [outputs, {state: parcel.batches[state]}] if state_last else [parcel.batches]
        try:
            # Wait out the quota first, so that the wait doesn't count towards the timeout.
            if wait := max(producer.throttled_until - time.monotonic(), 0):
                await asyncio.sleep(wait)
            async with self._transaction(parcel.batches, commit=True):
                with self._timed(parcel, wait):
                    for batches in steps:
                        await producer.write(batches, self.allowance.request_bytes)
                self._follow(parcel, state)
                # Only after the writes: the broker refuses writes while it adds the group.
                await producer.add_offsets(self._topics.app, offsets)
        except TooLarge as refusal:
            raise self._shrink(parcel, refusal, state) from None
        except WriteRefused as refusal:
            if refusal.code != INVALID_RECORD or parcel.needs_keys:
                raise
            self.allowance.needs_keys = True
            raise Retake("an output seems compacted; from now on every record has a key") from None
        finally:
            self.allowance.parcels.discard(parcel)

    async def abort(self, logs: Iterable[TopicPartition]) -> None:
        """Put an abort marker into each log, which ends whatever the producer has open there."""
        async with self._transaction(logs, commit=False):
            pass

    @asynccontextmanager
    async def _transaction(
        self, logs: Iterable[TopicPartition], *, commit: bool
    ) -> AsyncIterator[None]:
        if self.producer.stray_end:
            # A delayed request to end a transaction names no transaction, so it could commit part
            # of the next one (KIP-890). Only a new epoch makes it harmless.
            raise Retake("a request to commit went unanswered, and may yet arrive")
        try:
            async with asyncio.timeout(COMMIT_SECONDS):
                await self.producer.begin(logs)
                yield
                await self.producer.end(commit=commit)
        except TimeoutError:
            cause = f": {self.producer.obstacle}" if self.producer.obstacle else ""
            raise TimeoutError(f"a commit took more than {COMMIT_SECONDS} s{cause}") from None

    @contextmanager
    def _timed(self, parcel: Parcel, waited: float) -> Iterator[None]:
        """Time the writes alone: the wait for the coordinators doesn't depend on the size."""
        began = time.monotonic()
        try:
            yield
        finally:
            now = time.monotonic()
            seconds = max(waited + now - began, self.producer.throttled_until - now)
            self.allowance.observe(parcel.size, seconds)

    def _enclose(self, parcel: Parcel, state: TopicPartition, records: StateRecords) -> None:
        """Number the events' batches, and add the state with a receipt for them."""
        producer, last = self.producer, dict(self._last)
        for log, batches in parcel.batches.items():
            producer.number(log, batches)
            lower = last[log].offset if log in last else self.output_ends.get(log, 0)
            last[log] = LastBatch(log.topic, log.partition, batches[-1].sequence, lower, True)
        receipt = msgspec.json.encode(Receipt(producer.id, producer.epoch, list(last.values())))
        keys, values = zip(*records, strict=True)
        parcel.add(state, keys, values, [NO_HEADERS] * (len(keys) - 1) + [[(HEADER, receipt)]])
        producer.number(state, parcel.batches[state])

    def _follow(self, parcel: Parcel, state: TopicPartition) -> None:
        for log, batches in parcel.batches.items():
            # A broker may give no offset for a repeated batch.
            sequence, offset = batches[-1].sequence, max(batches[-1].offset, 0)
            if log != state:
                self._last[log] = LastBatch(log.topic, log.partition, sequence, offset, False)
        for batch in parcel.batches[state]:
            # A broker that creates topics on demand replaces a deleted one without a word.
            if 0 <= batch.offset < self.changelog_end:
                raise Retake(f"{state.topic} has lost records that were committed")
            self.changelog_end = max(self.changelog_end, batch.offset + 1)

    def _shrink(self, parcel: Parcel, refusal: TooLarge, state: TopicPartition) -> Exception:
        """Halve the requests, if that can help."""
        (log, batch), *others = refusal.batches.items()
        size = sum(batch.size for batch in refusal.batches.values())
        one_event = not others and batch.count == 1 and log != state
        if one_event or parcel.request_bytes <= LEAST_REQUEST_BYTES:
            return OcpError(
                f"topic {log.topic} refuses {'one event' if one_event else 'records'} of {size} "
                f"bytes as too large; raise {refusal.limit}"
            )
        self.allowance.limit(size // 2)
        return Retake(
            f"{size} bytes for topic {log.topic} are more than {refusal.limit}; requests "
            f"shrink to {self.allowance.request_bytes}"
        )
