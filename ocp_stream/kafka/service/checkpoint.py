"""Where a partition's state stands in its input, and where to go on from there.

The checkpoint is a record of the changelog, so it can't part from the state. The group's offsets
are committed with it. They serve lag monitors, let an operator move the position, and, since ours
carry the commit's number, betray a changelog that was lost or put back from an old copy.
"""

import re
from collections.abc import Mapping

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from ocp_stream import logs
from ocp_stream.errors import AFRESH, StateError, damaged

CHECKPOINT_KEY = b"checkpoint"

_MARK = re.compile(r"ocp-stream commit (\d{1,19})")

log = logs.get_logger(__name__)


class Checkpoint(msgspec.Struct, frozen=True):
    commit: int
    partitions: int
    """How many the input topics had."""
    offsets: dict[str, int]
    """The next offset to read, by topic."""
    features_placed_by: str | None = None

    def group_offsets(self, partition: int) -> dict[TopicPartition, OffsetAndMetadata]:
        mark = f"ocp-stream commit {self.commit}"
        return {
            TopicPartition(topic, partition): OffsetAndMetadata(offset, mark)
            for topic, offset in self.offsets.items()
        }


def read_checkpoint(value: bytes | None, state_commit: int) -> Checkpoint | None:
    """The checkpoint of a state that has had this many commits."""
    try:
        checkpoint = None if value is None else msgspec.json.decode(value, type=Checkpoint)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        raise damaged("its checkpoint record can't be read") from None
    if checkpoint is None and state_commit:
        raise damaged("its checkpoint record is missing")
    if checkpoint is not None and checkpoint.commit != state_commit:
        raise damaged(f"it is of commit {state_commit}, its checkpoint of {checkpoint.commit}")
    return checkpoint


def check_partitions(checkpoint: Checkpoint | None, partitions: int) -> None:
    if checkpoint is not None and checkpoint.partitions != partitions:
        raise StateError(
            f"the state was built on {checkpoint.partitions} input partitions, and now there are "
            f"{partitions}, so keys have moved away from their state; go back to input topics "
            f"with {checkpoint.partitions}, or {AFRESH}"
        )


def check_not_behind(
    checkpoint: Checkpoint | None, committed: Mapping[TopicPartition, OffsetAndMetadata], group: str
) -> None:
    """Refuse a changelog that lacks commits which the group's offsets have seen."""
    latest = max(map(_commit_number, committed.values()), default=0)
    if latest <= (checkpoint.commit if checkpoint else 0):
        return
    if checkpoint is None:
        raise StateError(
            f'the changelog is gone or empty, but group "{group}" has offsets from commit '
            f"{latest}; put the topic back from a copy, or delete the group to rebuild the state "
            f"from the input (which repeats output), or {AFRESH}"
        )
    raise StateError(
        f'the changelog is older than the offsets of group "{group}" (commit {checkpoint.commit} '
        f"against {latest}); put a complete copy back, or delete the group to go on from the "
        f"older state (which repeats the output since then), or {AFRESH}"
    )


def resume_offset(
    source: TopicPartition, checkpoint: Checkpoint | None, committed: OffsetAndMetadata | None
) -> int | None:
    """Where to read on; None for the log's start."""
    stored = checkpoint.offsets.get(source.topic) if checkpoint else None
    if committed is not None and not _commit_number(committed):
        if stored not in (None, committed.offset):
            log.warning(
                "the group's offset was moved by hand; following it",
                topic=source.topic,
                partition=source.partition,
                stored=stored,
                offset=committed.offset,
            )
        return int(committed.offset)
    if checkpoint is not None:
        check_source(checkpoint, source)
    return stored


def check_source(checkpoint: Checkpoint, source: TopicPartition) -> None:
    if source.topic not in checkpoint.offsets:
        raise StateError(
            f"the state was built from the topics {' and '.join(checkpoint.offsets)}, not from "
            f"{source.topic}; go back to those, or set the group's offset in {source.topic} to "
            f"say where to go on, or {AFRESH}"
        )


def _commit_number(committed: OffsetAndMetadata) -> int:
    """0 for an offset that someone else has set."""
    mark = _MARK.fullmatch(committed.metadata or "")
    return int(mark[1]) if mark else 0
