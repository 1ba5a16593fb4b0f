"""Requests to forget a key or a variant, as the service follows them on the topic `<app>.control`.

Each request has a token, and a partition's checkpoint holds that of the last one it applied. So a
request is applied exactly once. An offset would not do: the topic may be deleted and made anew.
"""

import asyncio
import math
import time
from contextlib import suppress

import msgspec
from aiokafka import AIOKafkaClient, TopicPartition, errors

from ocp_stream import logs
from ocp_stream.engine.engine import Engine
from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.leaders import TROUBLE_SECONDS
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange
from ocp_stream.kafka.settings import TopicSettings
from ocp_stream.kafka.topics import describe

_LOOK_SECONDS, _PATIENCE_SECONDS = 2.0, 5.0
_REMINDER_SECONDS = 600.0

log = logs.get_logger(__name__)


class ResetRequest(msgspec.Struct, frozen=True):
    """`reset` is a key, or a key and a variant, where None stands for every key.

    The variant goes into a pair, which version 0.1.0 skips. That version would ignore an extra
    field, and reset the whole key.
    """

    reset: str | tuple[str | None, str]
    token: str

    @property
    def target(self) -> tuple[str | None, str | None]:
        return (self.reset, None) if isinstance(self.reset, str) else self.reset


def control_log(topics: TopicSettings) -> TopicPartition:
    return TopicPartition(f"{topics.app}.control", 0)


async def read_requests(client: AIOKafkaClient, control: TopicPartition) -> list[ResetRequest]:
    """All that the topic holds; none if it doesn't exist. Other records are passed over."""
    error, partitions = (await describe(client, [control.topic]))[control.topic]
    if error is errors.UnknownTopicOrPartitionError:
        return []
    if not partitions:
        raise error(control.topic)
    # Not before: asking about a topic by name may create it.
    await client.add_topic(control.topic)
    reader, requests = LogReader(client), []
    offset, end = await reader.start(control), await reader.end(control, stable=True)
    while offset < end:
        if chunk := (await reader.fetch({control: offset}, wait=0.1)).get(control):
            offset = chunk.next_offset
            for record in chunk.records:
                with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    requests.append(msgspec.json.decode(record.value or b"", type=ResetRequest))
    return requests


def after(requests: list[ResetRequest], token: str | None) -> list[ResetRequest]:
    """The requests after the token's. All, if the token is missing: it has then expired."""
    tokens = [request.token for request in requests]
    return requests[len(tokens) - tokens[::-1].index(token) :] if token in tokens else requests


class Resets:
    """One for a worker. Whatever is wrong with the topic, the service goes on without it."""

    def __init__(self, client: AIOKafkaClient, topics: TopicSettings) -> None:
        self.requests: list[ResetRequest] = []
        self.as_of = -math.inf
        self._client, self._control = client, control_log(topics)
        self._lock = asyncio.Lock()
        self._tried, self._report_at = -math.inf, time.monotonic() + TROUBLE_SECONDS

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self._look()

    async def cursor(self, last: str | None) -> "ResetCursor":
        """For a partition whose checkpoint has just been read."""
        cursor = ResetCursor(self, last)
        await self._look()
        return cursor

    async def _look(self) -> None:
        asked = time.monotonic()
        async with self._lock:
            if self._tried > asked:
                return
            self._tried = time.monotonic()
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    self.requests = await read_requests(self._client, self._control)
            except errors.TopicAuthorizationFailedError:
                pass  # The right is optional, and `state reset` names it.
            except (errors.KafkaError, OutOfRange, OSError, OcpError) as error:
                if self._tried >= self._report_at:
                    self._report_at = self._tried + _REMINDER_SECONDS
                    cause = str(error) or "no answer in time"
                    log.warning("resets can't be read", topic=self._control.topic, cause=cause)
            else:
                self.as_of, self._report_at = self._tried, self._tried + TROUBLE_SECONDS


class ResetCursor:
    """Where one partition stands among the requests."""

    def __init__(self, resets: Resets, last: str | None) -> None:
        self.last = last
        # An older list may lack `last`, and its requests would be applied a second time.
        self._resets, self._seen = resets, time.monotonic()

    def apply(self, engine: Engine) -> bool:
        """Call it between works. True if `last` has moved, so that a commit is due."""
        if self._resets.as_of <= self._seen:
            return False
        self._seen = self._resets.as_of
        due = after(self._resets.requests, self.last)
        for request in due:
            key, variant = request.target
            if engine.reset(key, variant):
                log.info("key reset", key=key, **({} if variant is None else {"variant": variant}))
            self.last = request.token
        return bool(due)
