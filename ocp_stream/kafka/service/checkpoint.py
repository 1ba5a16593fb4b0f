"""Where a partition's state stands in its input, and where to go on from there.

The checkpoint is a record of the changelog, so it always matches the state. The group's offsets
are committed with it. They serve lag monitors, and let an operator move the position. They also
carry the commit's number, which reveals a changelog that was lost or put back from an old copy.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from ocp_stream import logs
from ocp_stream.errors import AFRESH, StateError, damaged
from ocp_stream.kafka.client.chunks import Mark

T = TypeVar("T")

CHECKPOINT_KEY = b"checkpoint"
IMPORTING = b'{"importing":true}'
"""Stands in for the checkpoint until an import is complete."""
GATHERED = 0
"""The partition count of an app that gathers. No input has it, so older releases refuse it."""

Committed = Mapping[TopicPartition, OffsetAndMetadata]

_OURS = re.compile(r"ocp-stream commit (\d{1,19})")
_MOVE = "move it to a new app with `ocp-stream state export` and `state import`"

log = logs.get_logger(__name__)


class Checkpoint(msgspec.Struct, frozen=True, omit_defaults=True):
    """Its dicts are keyed by topic, or under --gather by `topic/partition`."""

    commit: int
    partitions: int
    """How many the input topics had, or `GATHERED`."""
    offsets: dict[str, int]
    """The next offset to read."""
    features_placed_by: str | None = None
    marks: dict[str, Mark] = {}
    history: dict[str, int] = {}
    """Input below these offsets is learnt from, and not answered."""
    chose_start: bool = False
    """The app began with --start-from."""
    last_reset: str | None = None
    variant_fields: tuple[str, ...] = ()
    """Those of --variant, so that `serve` reads requests as the service reads messages."""

    @classmethod
    def at(
        cls,
        commit: int,
        partitions: int,
        positions: Mapping[TopicPartition, int],
        marks: Mapping[TopicPartition, Mark] | None = None,
        history: Mapping[TopicPartition, int] | None = None,
        **fields: Any,
    ) -> "Checkpoint":
        def by_name(table: Mapping[TopicPartition, T] | None) -> dict[str, T]:
            return {_name(source, partitions): value for source, value in (table or {}).items()}

        fields |= {"marks": by_name(marks), "history": by_name(history)}
        return cls(commit, partitions, by_name(positions), **fields)

    @property
    def gathered(self) -> bool:
        return self.partitions == GATHERED

    def by_log(self, table: Mapping[str, T], partition: int) -> dict[TopicPartition, T]:
        """One of its tables. `partition` is that of the state topic in which it stands."""
        places = (name.partition("/") for name in table)
        sources = (TopicPartition(topic, int(number or partition)) for topic, _, number in places)
        return dict(zip(sources, table.values(), strict=True))

    def positions(self, partition: int) -> dict[TopicPartition, int]:
        return self.by_log(self.offsets, partition)

    def group_offsets(self, partition: int) -> dict[TopicPartition, OffsetAndMetadata]:
        ours = f"ocp-stream commit {self.commit}"
        return {s: OffsetAndMetadata(at, ours) for s, at in self.positions(partition).items()}


def read_checkpoint(value: bytes | None, state_commit: int) -> Checkpoint | None:
    """The checkpoint of a state that has had this many commits."""
    if value == IMPORTING:
        raise StateError(
            "an import into this app is under way or was interrupted; let it end, or run "
            "`ocp-stream state import` again"
        )
    if value is None:
        if state_commit:
            raise damaged("its checkpoint record is missing")
        return None
    try:
        checkpoint = msgspec.json.decode(value, type=Checkpoint)
        checkpoint.by_log({**checkpoint.offsets, **checkpoint.marks, **checkpoint.history}, 0)
    except (msgspec.DecodeError, RecursionError, ValueError):
        raise damaged("its checkpoint record can't be read") from None
    if checkpoint.commit != state_commit:
        raise damaged(f"it is of commit {state_commit}, its checkpoint of {checkpoint.commit}")
    return checkpoint


def check_partitions(checkpoint: Checkpoint | None, partitions: int) -> None:
    if checkpoint is None or checkpoint.partitions == partitions:
        return
    if checkpoint.gathered:
        raise StateError(f"the state was built with --gather; give that flag, or {_MOVE}")
    if partitions == GATHERED:
        raise StateError(f"the state was built without --gather; leave that out, or {_MOVE}")
    raise StateError(
        f"the state was built on {checkpoint.partitions} input partitions, and now there are "
        f"{partitions}, so keys have moved away from their state; go back to input topics "
        f"with {checkpoint.partitions}, or {_MOVE}"
    )


def latest_commit(committed: Committed) -> int:
    """The highest commit number among the group's offsets, or 0."""
    return max(map(_commit_number, committed.values()), default=0)


def check_not_behind(checkpoint: Checkpoint | None, committed: Committed, group: str) -> None:
    """Refuse a changelog that lacks commits which the group's offsets have seen."""
    latest = latest_commit(committed)
    if checkpoint is None:
        if latest:
            raise StateError(
                f'the changelog is gone or empty, but group "{group}" has offsets from commit '
                f"{latest}; put the topic back from a copy, or delete the group to rebuild the "
                f"state from the input (which repeats output), or {AFRESH}"
            )
    elif latest > checkpoint.commit:
        raise StateError(
            f'the changelog is older than the offsets of group "{group}" (commit '
            f"{checkpoint.commit} against {latest}); put a complete copy back, or delete the group "
            f"to go on from the older state (which repeats the output since then), or {AFRESH}"
        )
    elif not all(_leads_to(checkpoint, *each) for each in committed.items()):
        raise StateError(
            f'the changelog is not the one that was committed with the offsets of group "{group}": '
            "it was replaced, or cut back and written again; put the right copy back, or delete "
            f"the group to go on from this state (which repeats or skips output), or {AFRESH}"
        )


def resume_offset(
    source: TopicPartition, checkpoint: Checkpoint | None, committed: OffsetAndMetadata | None
) -> int | None:
    """Where to read on; None for a log that was never read."""
    stored = checkpoint.offsets.get(_name(source, checkpoint.partitions)) if checkpoint else None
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
    if checkpoint is not None and stored is None:
        check_source(checkpoint, source)
    return stored


def check_source(checkpoint: Checkpoint, source: TopicPartition) -> None:
    topics = dict.fromkeys(name.partition("/")[0] for name in checkpoint.offsets)
    if source.topic not in topics:
        raise StateError(
            f"the state was built from the topics {' and '.join(topics)}, not from "
            f"{source.topic}; go back to those, or set the group's offset in {source.topic} to "
            f"say where to go on, or {AFRESH}"
        )


def _leads_to(checkpoint: Checkpoint, source: TopicPartition, committed: OffsetAndMetadata) -> bool:
    """Whether this group offset can belong to the checkpoint's own commit or an earlier one."""
    stored = checkpoint.offsets.get(_name(source, checkpoint.partitions), committed.offset)
    return bool(stored == committed.offset or _commit_number(committed) < checkpoint.commit)


def _name(source: TopicPartition, partitions: int) -> str:
    return f"{source.topic}/{source.partition}" if partitions == GATHERED else str(source.topic)


def _commit_number(committed: OffsetAndMetadata) -> int:
    """0 for an offset that someone else has set."""
    ours = _OURS.fullmatch(committed.metadata or "")
    return int(ours[1]) if ours else 0
