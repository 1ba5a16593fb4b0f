"""Read requests to the leaders of logs, and an account of why a log can't be read.

An error that will last is raised. Any other is left for the caller to try again, and is logged
once it has lasted, so that no partition stands still in silence.
"""

import asyncio
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient

from ocp_stream import logs
from ocp_stream.errors import OcpError
from ocp_stream.kafka.client import codes

RETRY_SECONDS = 0.1
TROUBLE_SECONDS = 10.0
"""An obstacle is reported after this long. An election of a leader takes less."""

_REMINDER_SECONDS = 60.0
_QUOTA = "is held back by a quota on reading (consumer_byte_rate or request_percentage)"

Offsets = Mapping[TopicPartition, int]

logger = logs.get_logger(__name__)


class OutOfRange(Exception):
    """The log does not hold the offset that was asked for."""

    def __init__(self, log: TopicPartition, what: str = "offset out of range") -> None:
        super().__init__(f"{what} in {log.topic}, partition {log.partition}")
        self.log = log


class Reply(NamedTuple):
    fields: dict[TopicPartition, list[Any]]
    """What follows the error code, for each log that had no error."""
    throttled: bool = False


@dataclass
class _Obstacle:
    cause: str
    since: float
    report_at: float


class Leaders:
    def __init__(self, client: AIOKafkaClient) -> None:
        self._client = client
        self._obstacles: dict[TopicPartition, _Obstacle] = {}
        self._quota_report_at = 0.0

    def of(self, log: TopicPartition) -> int | None:
        leader: int | None = self._client.cluster.leader_for_partition(log)
        return None if leader == -1 else leader

    def group(self, offsets: Offsets) -> dict[int | None, dict[TopicPartition, int]]:
        by_leader: dict[int | None, dict[TopicPartition, int]] = {}
        for log, offset in offsets.items():
            by_leader.setdefault(self.of(log), {})[log] = offset
        return by_leader

    async def ask(self, wanted: Collection[TopicPartition], request: Any) -> Reply:
        """Send a request about logs that have one leader. If it is throttled, wait that out."""
        if (leader := self.of(next(iter(wanted)))) is None:
            self._blame(wanted, "has no leader")
            return Reply({})
        try:
            response = await self._client.send(leader, request)
        except errors.KafkaError as error:
            if not error.retriable:
                raise
            self._blame(wanted, f"is on broker {leader}, which does not answer")
            return Reply({})
        fields = {}
        for topic, partitions in response.topics:
            for partition, code, *rest in partitions:
                log = TopicPartition(topic, partition)
                if code:
                    self._refused(log, code)
                else:
                    fields[log] = rest
                    self._obstacles.pop(log, None)
        if code := getattr(response, "error_code", 0):
            for log in wanted:
                self._refused(log, code)
        if throttle_ms := getattr(response, "throttle_time_ms", 0):
            # Kafka answers a throttled fetch with no logs at all, and then ignores the connection.
            await self._wait_for_quota([] if response.topics else wanted, throttle_ms / 1000)
        return Reply(fields, bool(throttle_ms))

    async def back_off(self, wanted: Iterable[TopicPartition]) -> None:
        """Before asking again about logs that gave no answer."""
        failed = [log for log in wanted if self._cause(log) != _QUOTA]
        for log in failed:
            if log.topic in self._client.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(log.topic)
        if failed:
            await asyncio.sleep(RETRY_SECONDS)
            await self._client.force_metadata_update()

    def obstacle(self, log: TopicPartition) -> str | None:
        """Why the latest request for the log failed, if it did."""
        cause = self._cause(log)
        return cause and f"{log.topic}, partition {log.partition}, {cause}"

    @property
    def trouble(self) -> str | None:
        """An obstacle that has lasted. A quota doesn't count, as reading goes on under it."""
        for log, obstacle in self._obstacles.items():
            if obstacle.cause != _QUOTA and time.monotonic() - obstacle.since >= TROUBLE_SECONDS:
                return self.obstacle(log)
        return None

    def _cause(self, log: TopicPartition) -> str | None:
        return self._obstacles[log].cause if log in self._obstacles else None

    def _refused(self, log: TopicPartition, code: int) -> None:
        if code == errors.OffsetOutOfRangeError.errno:
            raise OutOfRange(log)
        if code == errors.TopicAuthorizationFailedError.errno:
            raise errors.TopicAuthorizationFailedError(log.topic)
        if code in codes.UNREADABLE:
            raise OcpError(f"{log.topic}, partition {log.partition}, {codes.UNREADABLE[code]}")
        self._blame([log], codes.read_obstacle(code))

    def _blame(self, failed: Iterable[TopicPartition], cause: str) -> None:
        now = time.monotonic()
        for log in failed:
            if self._cause(log) in (None, _QUOTA):
                self._obstacles[log] = _Obstacle(cause, now, now + TROUBLE_SECONDS)
            obstacle = self._obstacles[log]
            obstacle.cause = cause
            if now >= obstacle.report_at:
                obstacle.report_at = now + _REMINDER_SECONDS
                seconds = round(now - obstacle.since)
                logger.warning("reading is stuck", cause=self.obstacle(log), seconds=seconds)

    async def _wait_for_quota(self, withheld: Iterable[TopicPartition], seconds: float) -> None:
        self._blame(withheld, _QUOTA)
        if (now := time.monotonic()) >= self._quota_report_at:
            self._quota_report_at = now + _REMINDER_SECONDS
            logger.warning("a quota slows reading", client_id=self._client._client_id)
        await asyncio.sleep(seconds)
