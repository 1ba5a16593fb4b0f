"""How much the cluster takes from this worker: in a batch, in a request, and in a commit.

A broker shows few of its limits, and no quota, to a client with ordinary rights. So what is not
shown is learnt from its answers, once for all partitions.
"""

from weakref import WeakSet

from aiokafka import AIOKafkaClient

from ocp_stream.kafka.client.producer import LEAST_REQUEST_BYTES
from ocp_stream.kafka.settings import OUTPUTS, TopicSettings
from ocp_stream.kafka.topics import topic_config

# Under Kafka's default limit for a batch, and that of Event Hubs for a request.
_MOST_REQUEST_BYTES = 1_000_000
_FRAMING_BYTES = 600
_FIRST_WINDOW = 1 << 20
_LEAST_COMMIT_BYTES, _MOST_COMMIT_BYTES = 16 << 10, 8 << 20
_GOOD_SECONDS = 2.0
"""What a commit's writes may take, the wait for a quota included: far from their timeout."""


class Allowance:
    def __init__(self, compression: str | None = None) -> None:
        self.compression = compression or "none"
        self.request_bytes = _MOST_REQUEST_BYTES
        self.needs_keys = False
        """An output is compacted, so it refuses a record without a key."""
        self.parcels = WeakSet[object]()
        """Those being packed or sent. They share the window, as they share the quota."""
        self._window = float(_FIRST_WINDOW)
        self._informed = False

    @property
    def batch_bytes(self) -> int:
        """Two fit in a request."""
        return self.request_bytes // 2 - _FRAMING_BYTES

    @property
    def record_bytes(self) -> int:
        """For a part of a page of the state."""
        return self.batch_bytes - _FRAMING_BYTES

    @property
    def commit_bytes(self) -> float:
        share = self._window / max(len(self.parcels), 1)
        return min(max(share, _LEAST_COMMIT_BYTES), _MOST_COMMIT_BYTES)

    async def inform(self, client: AIOKafkaClient, topics: TopicSettings) -> None:
        """Read what the topics show, which spares a refused commit."""
        if self._informed:
            return
        for role in (*OUTPUTS, "state"):
            wanted = ["max.message.bytes", "cleanup.policy"]
            shown = await topic_config(client, topics.name(role), wanted)
            self.limit(int(shown.get("max.message.bytes", _MOST_REQUEST_BYTES)))
            self.needs_keys |= role in OUTPUTS and "compact" in shown.get("cleanup.policy", "")
        self._informed = True

    def limit(self, request_bytes: int) -> None:
        self.request_bytes = max(min(self.request_bytes, request_bytes), LEAST_REQUEST_BYTES)

    def observe(self, size: int, seconds: float) -> None:
        """Adjust the window to the size and time of a commit that is still among the `parcels`.

        As in TCP's slow start, the window grows only by what has gone through quickly. So it
        stays within the burst that a quota forgives, and then shrinks to the quota's rate.
        """
        if seconds > _GOOD_SECONDS:
            fitting = size * len(self.parcels) * _GOOD_SECONDS / seconds
            self._window = max(min(self._window, fitting), _LEAST_COMMIT_BYTES)
        elif seconds < _GOOD_SECONDS / 2 and self.commit_bytes / 2 <= size < _MOST_COMMIT_BYTES:
            self._window += size
