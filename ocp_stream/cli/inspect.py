"""`ocp-stream inspect`."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import click
import orjson

from ocp_stream.cli import options
from ocp_stream.cli.columns import name_cell, print_json, print_table, share_cell
from ocp_stream.cli.worst_keys import print_recent
from ocp_stream.conformal.classes import ClassAlphas, alpha_of_class
from ocp_stream.engine.advice.evidence import LOW_SHARE
from ocp_stream.engine.state.entries import identity
from ocp_stream.errors import InputError, printable, suggest
from ocp_stream.kafka.inspect.app import DEPTH, open_app
from ocp_stream.kafka.inspect.recent import Recent, recent_coverage
from ocp_stream.kafka.schemas.settings import SchemaSettings
from ocp_stream.kafka.service.inspection import StoredPartition, as_stored, stored_partitions
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.settings import duration, setting

_SUGGESTIONS = 500
_COUNTS = ("partition", "commit", "keys", "pending", "held", "evicted", "duplicates")
_RARE_COUNTS = ("conflicts", "withdrawn")


@dataclass(frozen=True)
class InspectFlags:
    """What to show"""

    since: float | None = setting(
        None,
        "Each key's coverage over this much recent event time, worst first, in place of the state.",
        parse=duration,
        metavar="DURATION",
    )
    limit: int = setting(50, "List this many keys; 0 lists all.", minimum=0)

    def __post_init__(self) -> None:
        if self.since is not None and self.since <= 0:
            raise InputError("--since must be longer than 0")


@dataclass(frozen=True)
class LookFlags:
    """Reading and printing"""

    json: bool = setting(False, "Print JSON instead of text.")
    depth: int = setting(DEPTH, "Read at most this many events of each partition.", minimum=1)
    model: str | None = setting(
        None, "Your own learner, if the state uses one.", metavar="package:Class"
    )


@dataclass
class Inspected:
    """The fields are those of `--json`."""

    settings: dict[str, Any] | None = None
    partitions: list[dict[str, Any]] = field(default_factory=list)
    keys: list[dict[str, Any]] = field(default_factory=list)
    class_alphas: ClassAlphas = ()

    def add(self, stored: StoredPartition, key: str | None, limit: int | None) -> None:
        engine, join = stored.engine, stored.engine.join
        self.settings = identity(engine.settings, join.limits)
        self.class_alphas = engine.settings.class_alphas
        self.partitions.append(
            {
                "partition": stored.number,
                "commit": stored.checkpoint.commit,
                "keys": len(join.keys),
                "labels": sum(k.labels_seen - min(k.unjudged or [0]) for k in join.keys.values()),
                "pending": len(join.pending),
                "held": len(join.held),
                "evicted": engine.counts.evicted,
                "duplicates": engine.counts.duplicates,
                "conflicts": engine.counts.conflicts,
                "withdrawn": engine.counts.withdrawn,
                "offsets": stored.checkpoint.offsets,
            }
        )
        for status in islice(engine.status(None if key is None else [key]), limit):
            levels = [level._asdict() for level in status.levels]
            entry = {**status._asdict(), "levels": levels, "partition": stored.number}
            self.keys.append(
                entry if status.variant is None else entry | {"variant": status.variant}
            )
        self.keys = sorted(self.keys, key=lambda entry: entry["key"])[:limit]


@options.command(InspectFlags, LookFlags, SchemaSettings, TopicSettings, ConnectionSettings)
@click.argument("key", required=False)
def command(
    flags: InspectFlags,
    look: LookFlags,
    schemas: SchemaSettings,
    topics: TopicSettings,
    connection: ConnectionSettings,
    key: str | None,
) -> None:
    """Show the keys that miss too often (--since), or the stored state of every key or of KEY.

    It changes nothing, and is safe while the service runs. Each variant has rows of its own.
    Without --since, the keys are sorted by name, and coverage is over all of their labels.
    """
    limit = flags.limit if flags.limit and key is None else None

    async def recent(seconds: float) -> Recent:
        async with open_app(connection, topics, schemas, look.depth) as app:
            class_alphas = app.head.stored_settings(look.model).class_alphas
            return await recent_coverage(app, seconds, key, limit, class_alphas)

    async def state() -> Inspected:
        findings, some_keys = Inspected(), list[str]()
        async for stored in stored_partitions(connection, topics, as_stored(look.model)):
            findings.add(stored, key, limit)
            keys = stored.engine.join.keys.values()
            some_keys += (each.name for each in islice(keys, _SUGGESTIONS))
        if key is not None and not findings.keys:
            raise InputError(f'no key "{key}" in {topics.name("state")}{suggest(key, some_keys)}')
        return findings

    if flags.since is not None:
        (print_json if look.json else print_recent)(asyncio.run(recent(flags.since)))
        return
    findings = asyncio.run(state())
    if look.json:
        click.echo(orjson.dumps(findings, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY))
    elif findings.settings is None:
        click.echo(f"{topics.name('state')} holds no state yet.")
    else:
        _print(findings, whole=key is None)


def _print(findings: Inspected, *, whole: bool) -> None:
    named = {name: value for name, value in (findings.settings or {}).items() if value}
    click.echo(printable(", ".join(f"{name} {value}" for name, value in named.items())))
    totals = {
        name: sum(entry[name] for entry in findings.partitions)
        for name in (*_COUNTS, *_RARE_COUNTS, "labels")
    }
    if whole:
        counts = [*_COUNTS, *(name for name in _RARE_COUNTS if totals[name])]
        print_table(counts, ([entry[name] for name in counts] for entry in findings.partitions))
    rows = [row for entry in findings.keys for row in _rows(entry, findings.class_alphas)]
    if rows:
        unused = [name for name in ("variant", "class") if all(row[name] is None for row in rows)]
        headings = [name for name in rows[0] if name not in unused]
        print_table(headings, ([row[name] for name in headings] for row in rows))
    labels, pending, evicted = totals["labels"], totals["pending"], totals["evicted"]
    if labels and (share := labels / (labels + pending + evicted)) < LOW_SHARE:
        click.echo(
            f"\nCoverage rests on {share:.0%} of the app's predictions: {labels:,} have a label, "
            f"{pending:,} are pending and {evicted:,} were evicted."
        )
    if whole and (unlisted := totals["keys"] - len(findings.keys)):
        click.echo(f"\nKeys not listed: {unlisted:,}. Name one, or raise --limit.")
    if whole:
        click.echo("For recent coverage, with the worst keys first, add --since 1d.")


def _rows(entry: dict[str, Any], class_alphas: ClassAlphas) -> Iterator[dict[str, object]]:
    """One for each level, and under it one for each class that has a threshold of its own."""
    for level in entry["levels"]:
        row = {
            "key": name_cell(entry["key"]),
            "variant": name_cell(entry["variant"]) if "variant" in entry else None,
            "class": None,
            "partition": entry["partition"],
            "labels": entry["labels_seen"],
            "pending": entry["pending"],
            **{name: level[name] for name in ("alpha", "stage", "round", "threshold")},
            "coverage": share_cell(level["coverage"]),
        }
        yield row
        for name, threshold in level.get("thresholds", {}).items():
            alpha = alpha_of_class(name, class_alphas, level["alpha"])
            whose = {column: row[column] for column in ("key", "variant", "partition")}
            own = {"class": name_cell(name), "alpha": alpha, "threshold": threshold}
            yield dict.fromkeys(row) | whose | own
