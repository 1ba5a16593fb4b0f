"""Follows an app's changelog. It joins no group and writes nothing, so Read is all it needs."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from aiokafka import AIOKafkaClient, TopicPartition

from ocp_stream import logs
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.format import Head, StoredPage
from ocp_stream.engine.work import Work
from ocp_stream.errors import InputError, OcpError, StateError
from ocp_stream.follower.app_copy import AppCopy, NotReady
from ocp_stream.follower.partition import FollowedPartition, PartitionCopy
from ocp_stream.kafka.client.connection import connect
from ocp_stream.kafka.client.log_reader import Chunk, LogReader
from ocp_stream.kafka.service.checkpoint import CHECKPOINT_KEY
from ocp_stream.kafka.service.recovery import Stored, blaming, read_stored, read_tail
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.settings import ConnectionSettings
from ocp_stream.kafka.topics import partition_counts
from ocp_stream.pool import Pool

WarmStart = Callable[[MethodSettings, JoinSettings], Warm | None]

BEHIND_SECONDS = 5.0
"""A follower whose state is older than this says so in the log."""

_FETCH_WAIT_SECONDS = 0.1
"""A commit ends the wait at once. On a quiet app, `state_age` reaches twice this."""
_RETRY_SECONDS = 1.0
_SILENCE_SECONDS = 15.0
"""With no answer for this long, it starts again from the bootstrap servers."""

log = logs.get_logger(__name__)


@dataclass
class _Position:
    """Where the follower stands in one partition. `stored` holds the records not yet applied."""

    stored: Stored
    offset: int
    head: Head | None = None
    copy: FollowedPartition | None = None
    fresh_at: float = -math.inf
    """When it last knew that it had applied every commit, on the monotonic clock."""
    skip_checked_at: float = -math.inf


class ChangelogSource:
    """Once it has caught up, no failure stops it: it answers from its last state, and retries."""

    kind = "changelog"

    def __init__(
        self,
        connection: ConnectionSettings,
        topic: str,
        model: str | None = None,
        warm_start: WarmStart = lambda settings, limits: None,
        any_spelling: bool = False,
    ) -> None:
        self.loads = 0
        self._connection, self._topic, self._model = connection, topic, model
        self._warm_start, self._any_spelling = warm_start, any_spelling
        self._warm: dict[MethodSettings, Warm | None] = {}
        self._positions: dict[int, _Position] = {}
        self._copy: AppCopy | None = None
        self._variant_fields: tuple[str, ...] = ()
        self._fresh_at = -math.inf
        self._started = threading.Event()
        """Set when it has caught up for the first time, or has failed to."""
        self._failure: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ocp-follower", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def wait_until_ready(self, timeout: float | None) -> bool:
        started = self._started.wait(timeout)
        if self._failure:
            raise self._failure
        return started

    def current(self) -> AppCopy:
        if self._copy is not None:
            return self._copy
        if self._started.is_set():
            raise NotReady(
                f"{self._topic} holds no state yet, so the app's method is unknown; "
                "that ends when the service has committed its first message"
            )
        raise NotReady(f"still reading {self._topic}")

    @property
    def state_age(self) -> float:
        return time.monotonic() - self._fresh_at

    def _run(self) -> None:
        try:
            asyncio.run(self._supervise())
        except Exception as error:
            self._failure = OcpError(str(error)) if isinstance(error, TimeoutError) else error
        finally:
            self._started.set()

    async def _supervise(self) -> None:
        following, behind = asyncio.create_task(self._follow_for_ever()), False
        while not (self._stopping.is_set() or following.done()):
            await asyncio.wait([following], timeout=0.1)
            age = self.state_age
            if self._started.is_set() and behind != (age > BEHIND_SECONDS):
                if behind := not behind:
                    log.warning("the follower is behind", topic=self._topic, seconds=round(age))
                else:
                    log.info("the follower has caught up", topic=self._topic)
        following.cancel()
        with suppress(asyncio.CancelledError):
            await following

    async def _follow_for_ever(self) -> None:
        while True:
            try:
                async with connect(self._connection) as client:
                    await self._follow(client)
            except Exception as error:
                if not self._started.is_set():
                    raise
                cause = str(error) or type(error).__name__
                log.warning("can't follow; answering from the last state", cause=cause)
                # A state that can't be used is dear to read again, and seldom mends soon.
                await asyncio.sleep(_RETRY_SECONDS * (10 if isinstance(error, StateError) else 1))

    async def _follow(self, client: AIOKafkaClient) -> None:
        """After a failure all is loaded anew, since the topic may be another by now."""
        count = await self._partition_count(client)
        await client.set_topics([self._topic])
        reader, sources = LogReader(client), [TopicPartition(self._topic, n) for n in range(count)]
        self._positions = {source.partition: await self._load(reader, source) for source in sources}
        self._publish()
        heard_at = time.monotonic()
        while time.monotonic() - heard_at < _SILENCE_SECONDS:
            offsets = {source: self._positions[source.partition].offset for source in sources}
            asked_at = time.monotonic()
            wait = _FETCH_WAIT_SECONDS if self._started.is_set() else 0.0
            for source, chunk in (await reader.fetch(offsets, wait)).items():
                await self._take(reader, source, chunk, asked_at)
                heard_at = time.monotonic()
            self._fresh_at = min(position.fresh_at for position in self._positions.values())
            self._started.set()
        raise TimeoutError(f"Kafka has not answered for {_SILENCE_SECONDS:g}s")

    async def _partition_count(self, client: AIOKafkaClient) -> int:
        """It waits a little for the topic, since the service may be starting at the same time."""
        deadline = time.monotonic() + self._connection.connect_timeout
        while not (count := (await partition_counts(client, [self._topic])).get(self._topic)):
            if time.monotonic() > deadline:
                raise InputError(
                    f"topic {self._topic} doesn't exist; is the app's name right, and has it run?"
                )
            await asyncio.sleep(0.2)
        return count

    async def _load(self, reader: LogReader, source: TopicPartition) -> _Position:
        """Restore a partition. Any earlier copy of it goes on answering meanwhile."""
        asked_at, end = time.monotonic(), await reader.end(source, stable=True)
        stored = await read_stored(reader, source, end, Turns(Pool()))
        position = _Position(stored, stored.next_offset, fresh_at=asked_at)
        self.loads += 1
        with blaming(source):
            if checkpoint := stored.checkpoint():
                restore, self._variant_fields = stored.restore, checkpoint.variant_fields
                settings, limits = restore.stored_settings(self._model), restore.stored_limits()
                if settings not in self._warm:
                    self._warm = {settings: self._warm_start(settings, limits)}
                count = 1 if checkpoint.gathered else checkpoint.partitions
                warm = self._warm[settings]
                copy = FollowedPartition(settings, limits, warm, source.partition, count)
                position.head, position.copy, pages = restore.head, copy, list(restore.pages())
                await self._learn(copy.advance(pages))
                await self._learn(copy.catch_up_spare(pages))
        return position

    async def _take(
        self, reader: LogReader, source: TopicPartition, chunk: Chunk, asked_at: float
    ) -> None:
        position = self._positions[source.partition]
        with blaming(source):
            pages = _committed_pages(position, chunk)
        if pages is None or (not chunk.is_last and await _can_skip(reader, source, position)):
            self._positions[source.partition] = await self._load(reader, source)
            self._publish()
            return
        if pages and position.copy and self._copy:
            with blaming(source):
                await self._learn(position.copy.advance(pages))
                self._copy.review()
                await self._learn(position.copy.catch_up_spare(pages))
        if chunk.is_last:
            position.fresh_at = asked_at

    async def _learn(self, work: Work[None]) -> None:
        """At each pause, other threads get the interpreter, and a stop is heeded."""
        with suppress(StopIteration):
            jobs = next(work)
            while not self._stopping.is_set():
                time.sleep(0)
                jobs = work.send([job.run() for job in jobs])
            raise asyncio.CancelledError

    def _publish(self) -> None:
        copies = {n: position.copy for n, position in self._positions.items() if position.copy}
        if not copies:
            self._copy = None
            return
        # A partition without state would answer as a new engine under the others' settings does.
        some = next(iter(copies.values()))
        engine, count = some.engine, some.placement.partitions
        settings = engine.settings, engine.join.limits, engine.key_store.warm
        every = [copies.get(n) or PartitionCopy(Engine(*settings), n, count) for n in range(count)]
        self._copy = AppCopy(every, self._any_spelling, self._variant_fields)


def _committed_pages(position: _Position, chunk: Chunk) -> list[StoredPage] | None:
    """The pages of the commits that end in this chunk. None if they don't continue the copy."""
    pages: list[StoredPage] = []
    restore = position.stored.restore
    for record in chunk.records:
        position.stored.add(record)
        # Every commit ends with its checkpoint.
        if record.key == CHECKPOINT_KEY:
            if position.head is None or not restore.continues(position.head):
                return None
            pages += restore.pages(after=position.head.last)
            position.head = restore.head
    position.offset = chunk.next_offset
    return pages


async def _can_skip(reader: LogReader, source: TopicPartition, position: _Position) -> bool:
    """Whether it is so far behind that a restore, which reads only the live pages, is quicker."""
    now = time.monotonic()
    if not position.head or now - max(position.fresh_at, position.skip_checked_at) < BEHIND_SECONDS:
        return False
    position.skip_checked_at = now
    return (await read_tail(reader, source)).restore.head.first > position.head.last + 1
