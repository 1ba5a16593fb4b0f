"""What one transaction will write, already packed into record batches."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from aiokafka import TopicPartition

from ocp_stream.engine.events import Event, Prediction, Rejected, encode
from ocp_stream.engine.messages import Headers
from ocp_stream.kafka.client.batches import NO_HEADERS, Batch
from ocp_stream.kafka.partitioners import partition_of
from ocp_stream.kafka.service.allowance import Allowance
from ocp_stream.monitoring.tally import Tally

# These bound the memory of a partition, and the time for which writing its changelog holds the
# loop: a fraction of the time that it took to compute the changes.
_FULL_MESSAGES, _FULL_SECONDS = 10_000, 0.15

_partition_of = lru_cache(maxsize=1 << 16)(partition_of)


class Parcel:
    """Records for several logs, in batches that the cluster allows."""

    def __init__(self, allowance: Allowance) -> None:
        self.batches: dict[TopicPartition, list[Batch]] = {}
        self.size = 0
        # Copied, since another partition may change the allowance while this parcel is packed.
        self.request_bytes, self.needs_keys = allowance.request_bytes, allowance.needs_keys
        self._allowance = allowance

    def add(
        self,
        log: TopicPartition,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        headers: Sequence[Headers] | None = None,
    ) -> None:
        self._allowance.parcels.add(self)
        batches = self.batches.setdefault(log, [])
        room = bool(batches)
        while keys:
            if not room:
                batches.append(Batch(self._allowance.batch_bytes, self._allowance.compression))
            before = batches[-1].size
            taken = batches[-1].fill(keys, values, headers)
            self.size += batches[-1].size - before
            keys, values, headers = keys[taken:], values[taken:], headers and headers[taken:]
            room = False


class Outbox(Parcel):
    """`routes` gives the kinds of event that go to each log.

    In a topic whose partition count is in `spread`, an event goes where murmur2 puts its key.
    A topic without one of the `encoders` takes JSON.
    """

    def __init__(
        self,
        routes: Mapping[TopicPartition, frozenset[type]],
        tally: Tally,
        allowance: Allowance,
        spread: Mapping[str, int] | None = None,
        encoders: Mapping[str, Callable[[Event], bytes]] | None = None,
    ) -> None:
        super().__init__(allowance)
        self.tally = tally
        self.label_delays: list[float] = []
        self.messages = 0
        self.seconds = 0.0
        self._routes, self._spread, self._encoders = routes, spread or {}, encoders or {}

    @property
    def full(self) -> bool:
        return (
            self.messages >= _FULL_MESSAGES
            or self.seconds >= _FULL_SECONDS
            or self.size >= self._allowance.commit_bytes
        )

    def add_events(self, events: list[Event]) -> None:
        self.tally.count(events)
        present = set(map(type, events))
        for log, kinds in self._routes.items():
            if present.isdisjoint(kinds):
                continue
            own = events if present <= kinds else [e for e in events if type(e) in kinds]
            if (partitions := self._spread.get(log.topic, 1)) == 1:
                self._add(log, own, Prediction in kinds)
                continue
            placed: dict[int, list[Event]] = {}
            for event, key in zip(own, self._keys(own), strict=True):
                number = 0 if key is None else _partition_of(key, partitions, "murmur2")
                placed.setdefault(number, []).append(event)
            for number, share in placed.items():
                self._add(TopicPartition(log.topic, number), share, Prediction in kinds)

    def _add(self, log: TopicPartition, events: list[Event], predictions: bool) -> None:
        headers = _take_headers(events) if predictions else None
        values = list(map(self._encoders.get(log.topic, encode), events))
        self.add(log, self._keys(events), values, headers)

    def _keys(self, events: list[Event]) -> list[bytes | None]:
        return [self._stand_in(e) if e.key is None else e.key.encode() for e in events]

    def _stand_in(self, event: Event) -> bytes | None:
        """The record key of an event without one, if the output is compacted.

        Each rejection gets its own, or compaction would keep only the last.
        """
        if not self.needs_keys:
            return None
        if type(event) is Rejected and (source := event.source):
            return f"{source.topic}/{source.partition}/{source.offset}".encode()
        return b""


def _take_headers(events: list[Event]) -> list[Headers] | None:
    """Remove the carried headers from the events: they go on the record, not in its value."""
    carriers = [
        event for event in events if type(event) is Prediction and event.headers is not None
    ]
    if not carriers:
        return None
    headers = [getattr(event, "headers", None) or NO_HEADERS for event in events]
    for event in carriers:
        event.headers = None
    return headers
