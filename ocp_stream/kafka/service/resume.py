"""Finds the state and the input offsets from which a partition goes on. It writes nothing.

Whatever would stop the service on that partition is raised here, so `check` can ask as well.
"""

import asyncio
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from aiokafka import TopicPartition

from ocp_stream import logs
from ocp_stream.engine.state import Changelog
from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange, Replaced
from ocp_stream.kafka.service.checkpoint import (
    Checkpoint,
    Committed,
    check_not_behind,
    check_partitions,
    resume_offset,
)
from ocp_stream.kafka.service.first_state import first_state
from ocp_stream.kafka.service.layout import Layout
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import blaming, read_stored
from ocp_stream.kafka.service.turns import Turns

T = TypeVar("T")

log = logs.get_logger(__name__)


@dataclass(frozen=True)
class Resumed:
    changelog: Changelog
    checkpoint: Checkpoint | None
    offsets: dict[TopicPartition, int]
    history: dict[TopicPartition, int]
    """Input below these offsets is learnt from, and not answered."""
    chose_start: bool


async def resume(
    reader: LogReader,
    plan: Plan,
    layout: Layout,
    number: int,
    committed: Committed,
    turns: Turns,
    end: int | None = None,
    beginnings: Mapping[TopicPartition, int] | None = None,
) -> Resumed:
    """`end` is that of the changelog, and `beginnings` are the offsets of --start-from.

    Those that aren't given are looked up. The reader is left with the marks of the input logs.
    """
    state, sources = layout.log("state", number), layout.sources(number)
    end = await reader.end(state, stable=True) if end is None else end
    stored = await read_stored(reader, state, end, turns)
    with blaming(state):
        checkpoint = stored.checkpoint()
    if checkpoint is None and plan.topics.gather:
        # An app that ran without --gather may have its state in the other partitions.
        await first_state(reader, plan, layout)
    with blaming(state):
        check_partitions(checkpoint, layout.stored_partitions)
        check_not_behind(checkpoint, committed, plan.topics.app)
        changelog = await turns.run(stored.restore.rebuild(plan.method, plan.limits, plan.warm))
        known = {each: resume_offset(each, checkpoint, committed.get(each)) for each in sources}

    new = [source for source, offset in known.items() if offset is None]
    offsets = dict(zip(new, await _all(map(reader.start, new)), strict=True))
    history: dict[TopicPartition, int] = {}
    if checkpoint is not None:
        history = checkpoint.by_log(checkpoint.history, number)
        _check_none_gone(plan, checkpoint.positions(number), sources)
        positions, marks = checkpoint.positions(number), checkpoint.by_log(checkpoint.marks, number)
        # An offset that was moved by hand is trusted, so the log's mark is not checked.
        reader.marks |= {s: mark for s, mark in marks.items() if known.get(s) == positions.get(s)}
    elif plan.service.start_from is not None:
        if beginnings is None or not beginnings.keys() >= set(new):
            beginnings = await find_beginnings(reader, new, plan.service.start_from)
        _announce_start(plan, number, sum(beginnings[s] - offsets[s] for s in new))
        chosen = history if plan.service.history == "learn" else offsets
        chosen |= {source: beginnings[source] for source in new}

    offsets |= {source: offset for source, offset in known.items() if offset is not None}
    confirmed = await _all(_confirm(reader, plan, source, offsets[source]) for source in sources)
    for source, offset in zip(sources, confirmed, strict=True):
        if offset < offsets[source] and source in history:
            history[source] = min(history[source], offset)
    offsets = dict(zip(sources, confirmed, strict=True))
    chose_start = checkpoint.chose_start if checkpoint else plan.service.start_from is not None
    return Resumed(changelog, checkpoint, offsets, history, chose_start)


async def find_beginnings(
    reader: LogReader, sources: Sequence[TopicPartition], moment: float
) -> dict[TopicPartition, int]:
    offsets = await _all(reader.offset_at(source, moment) for source in sources)
    return dict(zip(sources, offsets, strict=True))


def _announce_start(plan: Plan, number: int, earlier: int) -> None:
    fate = "skipped" if plan.service.history == "skip" else "learnt from, and not answered"
    log.info(f"history is {fate}", partition=number, offsets=earlier)


def _check_none_gone(
    plan: Plan, positions: Mapping[TopicPartition, int], sources: Sequence[TopicPartition]
) -> None:
    present = set(sources)
    for source, offset in positions.items():
        if source.topic in plan.topics.inputs and source not in present and offset:
            cause = "the partition is gone: the topic was made anew with fewer"
            _lose(plan, source, cause, "without it")


async def _confirm(reader: LogReader, plan: Plan, source: TopicPartition, wanted: int) -> int:
    """The offset to read on from. It differs only if input is lost and may be skipped."""
    try:
        await reader.confirm(source, wanted)
        return wanted
    except OutOfRange as error:
        replaced = isinstance(error, Replaced)
    start, end = await reader.start(source), await reader.end(source)
    mark = reader.marks.pop(source, None)
    if wanted < start:
        offset = start
        cause = f"offsets {wanted} to {start - 1} were deleted, as by retention, before they were "
        cause += "read"
    elif mark and (cut := await reader.cut_at(source, mark)) is not None:
        offset = min(cut, wanted)
        cause = f"a new leader has cut the log back to offset {cut}, as an unclean election does, "
        cause += f"but it was read up to {max(wanted, mark.offset + 1)}"
    elif wanted > end:
        offset = start
        cause = f"the log ends at offset {end}, but was read up to {wanted}: the topic was made "
        cause += "anew or cut back"
    elif replaced and mark:
        offset = start
        cause = f"offset {mark.offset} no longer holds the record that was read there: the topic "
        cause += "was made anew or cut back, and has grown again"
    else:
        return wanted
    _lose(plan, source, cause, f"from offset {offset}")
    return offset


def _lose(plan: Plan, source: TopicPartition, cause: str, how: str) -> None:
    topic, partition = source
    if plan.service.lost_input != "skip":
        raise OcpError(
            f"input is lost in {topic}, partition {partition}: {cause}; to go on {how} with the "
            "state as it is, run with --lost-input skip"
        )
    log.warning("lost input skipped", topic=topic, partition=partition, cause=cause)


async def _all(questions: Iterable[Awaitable[T]]) -> list[T]:
    """Await them concurrently, as a gathered app has hundreds. Raises only once all have ended."""
    answers: list[T] = []
    for answer in await asyncio.gather(*questions, return_exceptions=True):
        if isinstance(answer, BaseException):
            raise answer
        answers.append(answer)
    return answers
