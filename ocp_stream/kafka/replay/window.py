"""Picks the range of a replay from one engine's merged messages."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.messages import Features
from ocp_stream.engine.settings import JoinBy
from ocp_stream.kafka.replay.ranges import Edge, PartitionRange

MAX_OPEN = 1_000_000
"""Ids remembered while they wait for a label. A forgotten id's label is judged by its time."""
MAX_LABELLED = 100_000
"""Ids remembered after their label, for its revisions."""


@dataclass
class Offered:
    """The features that were read, in the range or not, and the span of their times."""

    count: int = 0
    earliest: float = math.inf
    latest: float = -math.inf
    skipped: int = 0
    """Records of either input that gave no message, as those that a filter leaves out."""


class _Boundary:
    """Says whether a message lies past an edge. If that is unknown, it follows the one before."""

    def __init__(self, edges: dict[int, Edge | None], topic: str, *, otherwise: bool) -> None:
        self._edges, self._topic, self._otherwise = edges, topic, otherwise
        given = [edge for edge in edges.values() if edge]
        self._time = next((edge.time for edge in given if edge.time is not None), None)
        self._before = {n for n, edge in edges.items() if edge and edge.offset is not None}
        """The partitions that have not come to their offset."""
        self.is_absent = not given
        self.is_offset = bool(given) and self._time is None
        self.passed = otherwise and not given
        self.time = self._time

    def is_past(self, message: Message, time: float | None) -> bool:
        if self._time is not None and time is not None:
            self.passed = time >= self._time
        source = message.source
        if not source or source.topic != self._topic:
            return self.passed
        partition = source.partition or 0
        if (edge := self._edges[partition]) is None:
            return self._otherwise
        if edge.offset is None:
            return self.passed
        if past := (source.offset or 0) >= edge.offset:
            self._before.discard(partition)
        if self.is_offset and not self._before:
            self.passed, self.time = True, time if self.time is None else self.time
        return past


class RangeWindow:
    """A label is in the range if its features are, even if it comes after the range's end."""

    def __init__(
        self, parts: Sequence[PartitionRange], wait: float, features_topic: str, join_by: JoinBy
    ) -> None:
        starts, stops = {p.partition: p.start for p in parts}, {p.partition: p.stop for p in parts}
        self._start = _Boundary(starts, features_topic, otherwise=True)
        self._stop = _Boundary(stops, features_topic, otherwise=False)
        self._all_stop = all(part.stop or not part.features for part in parts)
        self._wait = wait
        self._by_id = join_by == "id"
        self._was_inside: OrderedDict[tuple[str, str], bool] = OrderedDict()
        self._labelled: OrderedDict[tuple[str, str], bool] = OrderedDict()
        self.offered = Offered()
        """Its features are counted only if the range has an edge."""

    @property
    def closed(self) -> bool:
        """Whether no later message can be in the range. Only offsets tell: times may go back."""
        return self._stop.is_offset and self._stop.passed and self._all_stop and not self._wait

    def pick(self, messages: list[Message]) -> list[Message]:
        is_whole = self._start.is_absent and self._stop.is_absent
        return messages if is_whole else [m for m in messages if self._takes(m)]

    def _takes(self, message: Message) -> bool:
        time = None if isinstance(message, Rejected) else message.time
        started, stopped = self._start.is_past(message, time), self._stop.is_past(message, time)
        inside = started and not stopped
        if isinstance(message, Rejected):
            return inside
        name = ("" if self._by_id else message.key, str(message.id))
        if isinstance(message, Features):
            self._remember(name, message, inside)
        elif (had_features := self._recall(name)) is not None:
            return had_features and (not stopped or self._is_awaited(time))
        return inside

    def _is_awaited(self, time: float | None) -> bool:
        end = self._stop.time
        return self._wait > 0 and (time is None or end is None or time < end + self._wait)

    def _recall(self, name: tuple[str, str]) -> bool | None:
        if name in self._was_inside:
            self._labelled[name] = self._was_inside.pop(name)
            if len(self._labelled) > MAX_LABELLED:
                self._labelled.popitem(last=False)
        return self._labelled.get(name)

    def _remember(self, name: tuple[str, str], message: Features, inside: bool) -> None:
        self._was_inside[name] = inside or self._was_inside.get(name, False)
        if len(self._was_inside) > MAX_OPEN:
            self._was_inside.popitem(last=False)
        offered = self.offered
        offered.count += 1
        if message.time is not None:
            offered.earliest = min(offered.earliest, message.time)
            offered.latest = max(offered.latest, message.time)
