"""Makes a state file the state of a new app."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.settings import JoinBy
from ocp_stream.errors import OcpError, StateError
from ocp_stream.kafka.check.findings import quoted
from ocp_stream.kafka.check.preflight import prepare
from ocp_stream.kafka.check.sample import Sampler
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.replay.reading import Logs, open_logs
from ocp_stream.kafka.schemas import Registry
from ocp_stream.kafka.service.layout import Layout
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.resume import find_beginnings
from ocp_stream.kafka.state.export import Inventory, Origin, overlay
from ocp_stream.kafka.state.group import is_running
from ocp_stream.kafka.state.placing import (
    PlacingSettings,
    choose_placement,
    earlier_field,
    share_out,
    unread_messages,
)
from ocp_stream.kafka.state.writing import InputPlaces, write_state
from ocp_stream.state_file import SavedState, read_state


@dataclass(frozen=True)
class Imported:
    plan: Plan
    """With the settings that the state needs."""
    inventory: Inventory
    notes: list[str]


async def import_state(plan: Plan, placing: PlacingSettings, path: Path) -> Imported:
    saved = _read(path, plan)
    plan, origins = (
        replace(plan, method=saved.settings, limits=saved.limits),
        read_origins(path, saved),
    )
    await prepare(plan)
    async with open_logs(plan.connection) as logs:
        layout = await Layout.read(logs.client, plan.topics)
        await logs.client.set_topics(list(layout.counts))
        if await is_running(logs.client, plan.topics.app):
            raise OcpError(f"the app {plan.topics.app} is running; import into a new --app")
        reader = LogReader(logs.client)
        start, notes = await _starting_point(reader, plan, layout, origins)
        engines, how = await _engines(logs, plan, placing, layout, saved, origins, start.positions)
        await write_state(plan, reader, layout, engines, start)
    inventory = Inventory()
    for engine in engines:
        inventory.add(engine)
    variants = {key.variant for engine in engines for key in engine.join.keys.values()} - {None}
    if variants and not plan.fields.variants:
        named = quoted(min(map(str, variants)))
        how.append(f"Its keys have variants, such as {named}; run it with --variant FIELD.")
    return Imported(plan, inventory, notes + how)


def _read(path: Path, plan: Plan) -> SavedState:
    saved = read_state(path, plan.method.model)
    wanted = overlay(saved.settings, plan.method), overlay(saved.limits, plan.limits)
    return saved if wanted == (saved.settings, saved.limits) else read_state(path, None, *wanted)


def read_origins(path: Path, saved: SavedState) -> list[Origin]:
    """Where each engine stood in its input. A file from Python doesn't say."""
    if not any(isinstance(notes, dict) and "checkpoint" in notes for notes in saved.notes):
        return []
    try:
        origins = msgspec.convert(saved.notes, list[Origin])
        for origin in origins:
            origin.checkpoint.positions(origin.partition)
    except ValueError as error:
        raise StateError(f"{path}: its input offsets can't be read ({error})") from None
    return origins


async def _starting_point(
    reader: LogReader, plan: Plan, layout: Layout, origins: Sequence[Origin]
) -> tuple[InputPlaces, list[str]]:
    """Start where the exported app stood if the inputs are the same, or else as a new app."""
    start, notes = InputPlaces({}, {}, {}), []
    for origin in origins:
        checkpoint, number = origin.checkpoint, origin.partition
        start.positions.update(checkpoint.positions(number))
        start.marks.update(checkpoint.by_log(checkpoint.marks, number))
        start.history.update(checkpoint.by_log(checkpoint.history, number))
    earlier, moment = {log.topic for log in start.positions}, plan.service.start_from
    for topic in plan.topics.inputs:
        new = [TopicPartition(topic, number) for number in range(layout.counts[topic])]
        new = [log for log in new if log not in start.positions]
        start.positions.update({log: await reader.start(log) for log in new})
        if topic in earlier:
            notes.append(f"It reads {topic} on from where the exported app stood.")
        elif moment is None:
            notes.append(f"It reads {topic} from its start.")
        else:
            table = start.history if plan.service.history == "learn" else start.positions
            table.update(await find_beginnings(reader, new, moment))
            notes.append(f"It answers {topic} from --start-from on.")
    if others := sorted(earlier - set(plan.topics.inputs)):
        notes.append(f"What the exported app had not read of {' and '.join(others)} stays unread.")
    return start, notes


async def _engines(
    logs: Logs,
    plan: Plan,
    placing: PlacingSettings,
    layout: Layout,
    saved: SavedState,
    origins: Sequence[Origin],
    positions: Mapping[TopicPartition, int],
) -> tuple[list[Engine], list[str]]:
    count, engines = layout.partitions, saved.engines
    if origins and all(_fits_as_it_is(origin, layout) for origin in origins):
        by_number = {origin.partition: each for origin, each in zip(origins, engines, strict=True)}
        return [by_number.get(n) or Engine(plan.method, plan.limits) for n in range(count)], []
    if count == 1:
        return share_out(engines, 1, "key", "murmur2"), _departures(engines, 1, "key")
    sampler = Sampler(logs, Registry(plan.schemas, patience=plan.connection.connect_timeout))
    unread = await unread_messages(logs, sampler, plan, positions)
    by, rule = choose_placement(placing, unread, count, engines, origins)
    note = f"Its records must be placed by their {by}, with {rule}"
    note += "." if unread else "; --placed-by and --partitioner choose otherwise."
    return share_out(engines, count, by, rule), [note, *_departures(engines, count, by)]


def _departures(engines: Sequence[Engine], count: int, by: JoinBy) -> list[str]:
    """Why the sets won't be quite those of the old app, if so."""
    if engines[0].key_store.shared and max(len(engines), count) > 1:
        cause = "the keys of each partition learn from each other"
    elif by == "id" or earlier_field(engines) == "id":
        cause = "under placement by id, each partition calibrates a key on its own share"
    else:
        return []
    return [f"Its sets will differ a little from the old ones: {cause}."]


def _fits_as_it_is(origin: Origin, layout: Layout) -> bool:
    """The same topics with the same partitions, by whatever rule their records are placed."""
    topics = {log.topic for log in origin.checkpoint.positions(origin.partition)}
    same = origin.checkpoint.partitions == layout.stored_partitions
    return same and topics == set(layout.topics.inputs)
