"""Says where a commit's events lie, so that the next owner can see whether they are all there.

It travels in a header of the checkpoint record, which a reader of the state need not know.
"""

from collections.abc import Iterable

import msgspec
from aiokafka import TopicPartition

HEADER = "written"


class LastBatch(msgspec.Struct, array_like=True, frozen=True):
    """The producer's latest batch in one output log."""

    topic: str
    partition: int
    sequence: int
    offset: int
    """The batch's offset. If `fresh` it is a lower bound, as the batch is not yet written."""
    fresh: bool
    """It belongs to this very commit."""

    @property
    def log(self) -> TopicPartition:
        return TopicPartition(self.topic, self.partition)


class Receipt(msgspec.Struct, frozen=True):
    producer: int
    epoch: int
    batches: list[LastBatch]


def read_receipt(headers: Iterable[tuple[str, bytes | None]]) -> Receipt | None:
    """None for a checkpoint that another writer made, such as an import."""
    try:
        return msgspec.json.decode(dict(headers).get(HEADER) or b"", type=Receipt)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
