"""Reads the committed records of given partitions, one fetch at a time.

It replaces aiokafka's consumer, using that library's client and decoder. The consumer

- stops for good at the empty control batches that compaction leaves;
- can't say how fresh its knowledge of a log's end is, which the merge depends on;
- copies each record into a Python object;
- reads on in a log that was cut back and has grown again.
"""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from ocp_stream.kafka.client.chunks import Chunk, Mark, Record, contradicts, last_mark, read_chunk
from ocp_stream.kafka.client.epochs import EpochEndRequest
from ocp_stream.kafka.client.leaders import RETRY_SECONDS, Leaders, Offsets, OutOfRange

__all__ = ["COMMITTED", "Chunk", "LogReader", "OutOfRange", "Record", "Replaced"]

FETCH_BYTES = 1 << 20
"""For each partition. A single batch that is larger still comes through."""
ALL_FETCH_BYTES = 32 << 20
"""What the partitions of one reader share, if there are many."""
TIERED_WAIT_SECONDS = 5.0
"""The wait for records that are known to exist. Kafka 3.6 and 3.7 give up on a read from tiered
storage when the fetch's wait is over (KAFKA-15776). Records on disk still come at once."""

_LEAST_FETCH_BYTES = 16 << 10
_LOOK_UP_SECONDS = 30.0
_UNWATCHED_SECONDS = 2.0
"""A log that was not heard of for this long may have been replaced meanwhile."""
UNCOMMITTED, COMMITTED = 0, 1
_LATEST, _EARLIEST = -1, -2


class Replaced(OutOfRange):
    """The log has other records than those that were read from it."""

    def __init__(self, log: TopicPartition) -> None:
        super().__init__(log, "records that were read have been replaced")


class _Fetched(NamedTuple):
    data: bytes
    stable_end: int
    aborted: list[tuple[int, int]]


class LogReader:
    """`containing` is for a search: only batches that hold some of these bytes are read."""

    def __init__(self, client: AIOKafkaClient, containing: Sequence[bytes] = ()) -> None:
        self.marks: dict[TopicPartition, Mark] = {}
        """The furthest record seen in each log. One that is put here is checked like the rest."""
        self.leaders = Leaders(client)
        self._client, self._containing = client, containing
        self._fetch_bytes = ALL_FETCH_BYTES
        """Of one request. Under a quota it shrinks, as the broker refuses a large answer whole."""
        self._withheld: set[TopicPartition] = set()
        """The logs whose last fetch brought nothing, though they have more."""
        self._heard: dict[TopicPartition, float] = {}
        self._least_bytes: dict[TopicPartition, int] = {}
        self._polls: dict[int | None, asyncio.Task[object]] = {}

    async def fetch(self, offsets: Offsets, wait: float = 0.0) -> dict[TopicPartition, Chunk]:
        """Read the logs, their topics strictly in the order given, waiting if none has news.

        A log that is out of reach for the moment is left out of the result.
        """
        for log in offsets:
            self._least_bytes.setdefault(log, 0)
        by_leader = self.leaders.group(offsets)
        if len(by_leader) == 1:
            fetched = await self._fetch_from_one(offsets, wait)
        else:
            fetched = await self._fetch_by_topic(offsets)
            quiet = len(fetched) == len(offsets) and not any(f.data for f in fetched.values())
            if wait and quiet and await self._await_news(by_leader, wait):
                fetched = await self._fetch_by_topic(offsets)
        chunks = await self._accept(fetched, offsets)
        if missing := offsets.keys() - chunks.keys():
            for log in missing:
                self._heard.pop(log, None)
            await self.leaders.back_off(missing)
        return chunks

    async def confirm(self, log: TopicPartition, offset: int) -> None:
        """Raise unless the log can be read on from there, as far as its leader is in reach."""
        await self._peek(log, offset)
        if log in self.marks:
            await self._verify(log)
        elif offset:
            with suppress(OutOfRange):
                if (found := await self._peek(log, offset - 1)) and (mark := last_mark(found.data)):
                    self.marks[log] = mark

    async def start(self, log: TopicPartition) -> int:
        return await self._look_up(log, _EARLIEST, UNCOMMITTED)

    async def end(self, log: TopicPartition, *, stable: bool = False) -> int:
        """The offset after the last record, or with `stable`, of the first open transaction."""
        return await self._look_up(log, _LATEST, COMMITTED if stable else UNCOMMITTED)

    async def offset_at(self, log: TopicPartition, moment: float) -> int:
        """Of the first record with that timestamp or a later one, or else the stable end."""
        # The end first, or a record that comes in between would be passed over.
        end = await self.end(log, stable=True)
        if moment == math.inf:
            return end
        # Negative timestamps are codes for other questions.
        found = await self._look_up(log, max(0, math.ceil(moment * 1000)), COMMITTED)
        return end if found < 0 else min(found, end)

    async def cut_at(self, log: TopicPartition, mark: Mark) -> int | None:
        """The offset at which a new leader cut the log, if a cut is why the mark is gone."""
        try:
            request = EpochEndRequest(log, mark.leader_epoch)
            answer = await self._client.send(self.leaders.of(log), request)
        except (errors.IncompatibleBrokerVersion, NotImplementedError):
            return None
        ((_, ((code, _, _, end),)),) = answer.topics
        if code:
            raise errors.for_code(code)(log.topic)
        if not await self.start(log) < end <= mark.offset:
            return None
        # A re-created topic restarts its epochs, so it can look like a cut. Its records are newer.
        found = await self._peek(log, end - 1, TIERED_WAIT_SECONDS)
        before = last_mark(found.data) if found else None
        return int(end) if before and before.timestamp <= mark.timestamp else None

    async def _accept(
        self, fetched: dict[TopicPartition, _Fetched], offsets: Offsets
    ) -> dict[TopicPartition, Chunk]:
        """The chunks of those logs that are verified not to have been replaced."""
        chunks, now = {}, time.monotonic()
        had_room = sum(len(f.data) for f in fetched.values()) <= self._fetch_bytes // 2
        for log, (data, stable_end, aborted) in fetched.items():
            chunk = read_chunk(data, offsets[log], stable_end, aborted, self._containing)
            old, new = self.marks.get(log), last_mark(data)
            unwatched = now - self._heard.get(log, -math.inf) > _UNWATCHED_SECONDS
            in_doubt = old and (unwatched or (new and new.leader_epoch != old.leader_epoch))
            if in_doubt and not await self._verify(log):
                continue
            self._heard[log] = now
            if new and (not old or new.offset > old.offset):
                self.marks[log] = new
            self._withheld.discard(log)
            if had_room and chunk.next_offset == offsets[log] and not chunk.is_last:
                # Its next batch is larger than its share, or lies in tiered storage.
                self._withheld.add(log)
                self._least_bytes[log] = min(2 * self._bytes_for(log), FETCH_BYTES)
            chunks[log] = chunk
        return chunks

    async def _verify(self, log: TopicPartition) -> bool:
        """Raise if the log's mark was replaced. False if that can't be told yet."""
        mark = self.marks[log]
        try:
            found = await self._peek(log, mark.offset, TIERED_WAIT_SECONDS)
        except OutOfRange:
            if mark.offset < await self.start(log):
                return True
            raise Replaced(log) from None
        if found and contradicts(found.data, mark):
            raise Replaced(log)
        return found is not None

    async def _peek(self, log: TopicPartition, offset: int, wait: float = 0.0) -> _Fetched | None:
        """The one batch at that offset, committed or not.

        It waits out a quota, since the fetch that it verifies would otherwise be thrown away.
        """
        wanted = [(log.topic, [(log.partition, offset, 1)])]
        request = FetchRequest(int(wait * 1000), 1, 1, UNCOMMITTED, wanted)
        deadline = time.monotonic() + _LOOK_UP_SECONDS
        while True:
            reply = await self.leaders.ask([log], request)
            if log in reply.fields:
                return _fetched(reply.fields[log])
            if not reply.throttled or time.monotonic() > deadline:
                return None

    async def _fetch_by_topic(self, offsets: Offsets) -> dict[TopicPartition, _Fetched]:
        fetched: dict[TopicPartition, _Fetched] = {}
        for topic in dict.fromkeys(log.topic for log in offsets):
            own = {log: offset for log, offset in offsets.items() if log.topic == topic}
            asked = (self._fetch_from_one(part, 0.0) for part in self.leaders.group(own).values())
            for answer in await asyncio.gather(*asked):
                fetched |= answer
        return fetched

    async def _fetch_from_one(
        self, offsets: Offsets, wait: float
    ) -> dict[TopicPartition, _Fetched]:
        """Of logs that have the same leader."""
        if not self._withheld.isdisjoint(offsets):
            wait = max(wait, TIERED_WAIT_SECONDS)
        reply = await self.leaders.ask(offsets, self._request(offsets, wait, self._fetch_bytes))
        fetched = {log: _fetched(fields) for log, fields in reply.fields.items()}
        if reply.throttled:
            asked = min(self._fetch_bytes, sum(map(self._bytes_for, offsets)))
            self._fetch_bytes = max(asked // 4, _LEAST_FETCH_BYTES)
        elif any(each.data for each in fetched.values()):
            self._fetch_bytes = min(2 * self._fetch_bytes, ALL_FETCH_BYTES)
        return fetched

    async def _await_news(self, by_leader: Mapping[int | None, Offsets], wait: float) -> bool:
        """Wait at all brokers at once. False if none had anything in that time.

        A broker answers a connection's requests in turn, so these have a connection of their own,
        where those that were not answered may go on waiting.
        """
        for leader, offsets in by_leader.items():
            if leader not in self._polls or self._polls[leader].done():
                request = self._request(offsets, wait, most=1)
                self._polls[leader] = asyncio.create_task(self._poll(leader, request))
        polls = [self._polls[leader] for leader in by_leader]
        done, _ = await asyncio.wait(polls, timeout=wait, return_when=asyncio.FIRST_COMPLETED)
        return bool(done)

    async def _poll(self, leader: int | None, request: Any) -> None:
        try:
            await self._client.send(leader, request, group=ConnectionGroup.COORDINATION)
        except errors.KafkaError:
            # The next fetch meets the same error, and reports it.
            await asyncio.sleep(RETRY_SECONDS)

    def _request(self, offsets: Offsets, wait: float, most: int) -> Any:
        topics: dict[str, list[tuple[int, int, int]]] = {}
        for log, offset in offsets.items():
            topics.setdefault(log.topic, []).append((log.partition, offset, self._bytes_for(log)))
        return FetchRequest(int(wait * 1000), 1, most, COMMITTED, list(topics.items()))

    def _bytes_for(self, log: TopicPartition) -> int:
        share = min(ALL_FETCH_BYTES // len(self._least_bytes), FETCH_BYTES)
        return max(share, self._least_bytes[log])

    async def _look_up(self, log: TopicPartition, which: int, isolation: int) -> int:
        request = OffsetRequest(-1, isolation, [(log.topic, [(log.partition, which)])])
        deadline = time.monotonic() + _LOOK_UP_SECONDS
        while time.monotonic() < deadline:
            if fields := (await self.leaders.ask([log], request)).fields.get(log):
                return int(fields[1])
            await self.leaders.back_off([log])
        raise TimeoutError(self.leaders.obstacle(log))


def _fetched(fields: list[Any]) -> _Fetched:
    aborted = next((field for field in fields if isinstance(field, list)), [])
    return _Fetched(fields[-1] or b"", fields[1], aborted)
