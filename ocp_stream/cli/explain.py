"""`ocp-stream explain`."""

import asyncio
from collections.abc import Iterator
from typing import Any

import click
import orjson

from ocp_stream.cli import options
from ocp_stream.cli.columns import cell, print_cut_short, print_json
from ocp_stream.cli.inspect import LookFlags
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.errors import InputError, printable
from ocp_stream.kafka.inspect.app import open_app
from ocp_stream.kafka.inspect.story import Event, Search, Status, Story
from ocp_stream.kafka.schemas.settings import SchemaSettings
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.settings import ServiceSettings
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.logs import LogSettings
from ocp_stream.monitoring.settings import MonitoringSettings

_HEADLINES: dict[Status, str] = {
    "settled": "it got its sets, and its label was learnt",
    "pending": "it got its sets, and is pending: no label has joined it yet",
    "label_waits": "its label has come, and waits for --label-revisions or --label-window to end",
    "evicted": "it got its sets, but was evicted before a label joined it, by --pending-ttl, "
    "--max-pending, --key-ttl, --label-window or a reset",
    "rejected": "it was rejected",
    "held": "its label is held, and waits for features with this id",
    "unread": "it is in the input, and the app has not got that far",
    "no_event": "the app has passed it, but its events are not in the outputs: it was before "
    "--start-from, or retention has removed them",
}
_POSITION = {
    "calibration_size": "{:,} labels of calibration",
    "stage": "stage {}",
    "round": "round {}",
}


@options.command(LookFlags, FieldSettings, SchemaSettings, TopicSettings, ConnectionSettings)
@click.argument("key")
@click.argument("id")
def command(
    flags: LookFlags,
    fields: FieldSettings,
    schemas: SchemaSettings,
    topics: TopicSettings,
    connection: ConnectionSettings,
    key: str,
    id: str,
) -> None:
    """Tell one request's story: what came in, which sets went out, and what the label did.

    It changes nothing, and is safe while the service runs. Give it the --field mapping of `run`,
    so that it can read the inputs.
    """

    async def search() -> Story:
        async with open_app(connection, topics, schemas, flags.depth) as app:
            stored = app.head.stored_settings(flags.model), app.head.stored_limits()
            unused = MonitoringSettings(), LogSettings()
            plan = Plan(connection, topics, ServiceSettings(), *stored, fields, *unused)
            return await Search(app, plan, key, id).story()

    if not (key and id):
        raise InputError("KEY and ID can't be empty")
    story = asyncio.run(search())
    if story.status == "not_found":
        deeper = "; older records were not read, so raise --depth" if story.cut_short else ""
        raise InputError(f'no topic of app {topics.app} has key "{key}" with id "{id}"{deeper}')
    if flags.json:
        print_json(story)
        return
    click.echo(printable(f'Key "{key}", id "{id}": {_HEADLINES[story.status]}.') + "\n")
    for heading, text in _lines(story):
        click.echo(f"{heading:<11}{printable(text)}")
    if story.predictions and not any(each.kind == "features" for each in story.inputs):
        click.echo("\nIts features were not found. Is the --field mapping that of `run`?")
    if story.status != "settled" or not story.inputs:
        print_cut_short(story.cut_short)


def _lines(story: Story) -> Iterator[tuple[str, str]]:
    yield from _inputs(story, "features", "unreadable")
    for event in story.predictions:
        value = "" if event["prediction"] is None else f" of {cell(event['prediction'])}"
        learnt = f"{event['method']} had seen {event['labels_seen']:,} labels"
        yield "prediction", f"{_when(event)}{value}; {learnt}".strip()
        for issued in event["sets"]:
            yield "", _set(issued)
    yield from _inputs(story, "label", "withdrawal")
    for event in story.outcomes:
        label = f"label {cell(event['label'])}" + " (the default)" * bool(event.get("defaulted"))
        yield "outcome", f"{_when(event)}, {label}"
        issued_sets = [
            issued
            for each in story.predictions
            if each.get("variant") == event.get("variant")
            for issued in each["sets"]
        ]
        for result in event["results"]:
            yield "", _result(result, event["label"], issued_sets)
        for result in event.get("served") or ():
            yield "", f"as served, {_result(result, event['label'], [])}"
    for event in story.alarms:
        yield event["type"], _alarm(event)
    for event in story.rejections:
        source = event.get("source") or {}
        where = f" ({source.get('topic')}, offset {source.get('offset')})" if source else ""
        yield "rejected", f"{event['reason']}: {event['detail']}{where}"


def _inputs(story: Story, *kinds: str) -> Iterator[tuple[str, str]]:
    for each in story.inputs:
        if each.kind in kinds:
            place = f"{each.topic}, partition {each.partition}, offset {each.offset}"
            yield each.kind, f"{place}, written {cell(each.written)}"
            yield "", each.raw or orjson.dumps(each.read).decode()


def _when(event: Event) -> str:
    variant = "" if event.get("variant") is None else f"variant {event['variant']}, "
    return f"{variant}at {event['time'] or 'no time'}"


def _set(issued: Event) -> str:
    if issued["kind"] == "empty":
        shown = "empty"
    elif issued.get("classes") is not None:
        shown = "{" + ", ".join(issued["classes"]) + "}"
    else:
        pieces = issued.get("intervals") or [(issued["lower"], issued["upper"])]
        # Wide Avro has a record for each piece.
        pieces = [tuple(each.values()) if isinstance(each, dict) else each for each in pieces]
        shown = " and ".join(f"[{_end(low, '-inf')}, {_end(high, 'inf')}]" for low, high in pieces)
    known = [text.format(issued[n]) for n, text in _POSITION.items() if issued.get(n) is not None]
    return ", ".join([f"alpha {issued['alpha']}: {shown}", *known])


def _end(bound: float | None, open_end: str) -> str:
    return open_end if bound is None else cell(bound)


def _result(result: Event, label: Any, sets: list[Event]) -> str:
    text = f"alpha {result['alpha']}: {'covered' if result['covered'] else 'missed'}"
    for issued in sets:
        if issued["alpha"] == result["alpha"] and not isinstance(label, str):
            if issued["upper"] is not None and label > issued["upper"]:
                return f"{text}, {cell(label - issued['upper'])} above the set"
            if issued["lower"] is not None and label < issued["lower"]:
                return f"{text}, {cell(issued['lower'] - label)} below the set"
    return text


def _alarm(event: Event) -> str:
    if event["type"] == "shift":
        whose = " of all keys" if event["key"] is None else ""
        return f"{event['change']}{whose}, since label {event['since']:,}"
    return (
        f"{event['direction']} at alpha {event['alpha']}: {event['coverage']:.0%} of the last "
        f"{event['window']:,} labels were covered"
    )
