"""Input that a new app learns from, and does not answer."""

from collections.abc import Iterator, Mapping
from itertools import groupby

from aiokafka import TopicPartition

from ocp_stream.engine.events import Event, Message, Rejected


class SilentHistory:
    """The records of each log below its offset in `ends`."""

    def __init__(self, ends: Mapping[TopicPartition, int]) -> None:
        self.ends = dict(ends)
        self._ahead = bool(ends)

    def reached(self, positions: Mapping[TopicPartition, int]) -> None:
        if self._ahead:
            self._ahead = any(positions.get(log, end) < end for log, end in self.ends.items())

    def runs(self, messages: list[Message]) -> Iterator[tuple[bool, list[Message]]]:
        """The messages in order, in runs, each with whether it is history."""
        if not self._ahead:
            return iter([(False, messages)])
        return ((past, list(run)) for past, run in groupby(messages, self._holds))

    def without_its_rejections(self, events: list[Event]) -> list[Event]:
        """Drop the rejections of history. An unmatched label is rejected long after it was read."""
        return [e for e in events if not (type(e) is Rejected and self._holds(e))]

    def _holds(self, message: Message) -> bool:
        source = message.source
        if source is None or source.offset is None:
            return False
        end: int = self.ends.get(TopicPartition(source.topic, source.partition), 0)
        return source.offset < end
