"""Takes each partition as the service would, but fences nobody and writes nothing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from aiokafka import AIOKafkaClient, TopicPartition

from ocp_stream.errors import OcpError
from ocp_stream.kafka.check.findings import Finding
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange
from ocp_stream.kafka.service.checkpoint import check_not_behind, check_source
from ocp_stream.kafka.service.first_state import first_state
from ocp_stream.kafka.service.layout import Layout
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import blaming, read_tail
from ocp_stream.kafka.service.resume import Resumed, find_beginnings, resume
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.state.group import committed_offsets
from ocp_stream.pool import Pool

_LOOKS, _LOOK_SECONDS = 40, 0.05


@dataclass(frozen=True)
class Headway:
    """How far an app has come."""

    positions: Mapping[TopicPartition, int]
    labels_per_key: float = 0.0


async def input_positions(
    client: AIOKafkaClient, plan: Plan, counts: Mapping[str, int]
) -> dict[TopicPartition, int]:
    """Where the app reads on. A log that it reads from its start is left out."""
    sources = _inputs(plan, counts)
    committed = await committed_offsets(client, plan.topics.app, sources)
    if committed or plan.service.start_from is None or plan.service.history == "learn":
        return {source: place.offset for source, place in committed.items()}
    return await find_beginnings(LogReader(client), sources, plan.service.start_from)


async def judge_state(
    client: AIOKafkaClient, plan: Plan, counts: Mapping[str, int]
) -> tuple[Finding, float]:
    """The finding, and the mean number of labels of a stored key. `counts` has existing topics."""
    keys = pending = labels = commits = 0
    try:
        if not counts.keys() >= {*plan.topics.inputs, plan.topics.name("state")}:
            await _check_remains(client, plan, counts)
        else:
            layout = Layout(plan.topics, dict(counts))
            await first_state(LogReader(client), plan, layout)
            for number in range(layout.partitions):
                changelog = (await _take(client, plan, layout, number)).changelog
                join, commits = changelog.engine.join, commits + changelog.sequence
                keys, pending = keys + len(join.keys), pending + len(join.pending)
                labels += sum(key.labels_seen for key in join.keys.values())
    except OcpError as error:
        return Finding("fail", "state", str(error)), 0.0
    except (TimeoutError, OutOfRange) as error:
        return Finding("warn", "state", f"it could not be read: {error}"), 0.0
    fits = f"it fits these settings; keys: {keys:,}, pending predictions: {pending:,}"
    return Finding("ok", "state", fits if commits else "none is stored yet"), labels / max(keys, 1)


async def _take(client: AIOKafkaClient, plan: Plan, layout: Layout, number: int) -> Resumed:
    reader, state = LogReader(client), layout.log("state", number)
    committed = await committed_offsets(client, plan.topics.app, layout.sources(number))
    # Beside a running service, a commit may show in the offsets before it does in the changelog.
    written = await reader.end(state)
    for _ in range(_LOOKS):
        if await reader.end(state, stable=True) >= written:
            break
        await asyncio.sleep(_LOOK_SECONDS)
    return await resume(reader, plan, layout, number, committed, Turns(Pool()))


async def _check_remains(client: AIOKafkaClient, plan: Plan, counts: Mapping[str, int]) -> None:
    """Some topics are missing. Raise if creating them would contradict the state or the group."""
    topics, state = plan.topics, plan.topics.name("state")
    if state not in counts:
        committed = await committed_offsets(client, topics.app, _inputs(plan, counts))
        check_not_behind(None, committed, topics.app)
    for log in (TopicPartition(state, number) for number in range(counts.get(state, 0))):
        with blaming(log):
            stored = await read_tail(LogReader(client), log)
            if (checkpoint := stored.checkpoint()) is None:
                continue
            stored.restore.check_settings(plan.method, plan.limits)
            for name in topics.inputs:
                check_source(checkpoint, TopicPartition(name, log.partition))
        for source, offset in checkpoint.positions(log.partition).items():
            if offset and source.topic not in counts and plan.service.lost_input != "skip":
                raise OcpError(
                    f"input is lost: {source.topic} is gone, and the state has read from it; to go "
                    "on with a new topic and the state as it is, run with --lost-input skip"
                )


def _inputs(plan: Plan, counts: Mapping[str, int]) -> list[TopicPartition]:
    names = plan.topics.inputs
    return [TopicPartition(name, n) for name in names for n in range(counts.get(name, 0))]
