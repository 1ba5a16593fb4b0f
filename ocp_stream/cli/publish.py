"""`ocp-stream publish`."""

import asyncio
import shlex
from dataclasses import replace

import click

from ocp_stream import logs
from ocp_stream.backtest.wording import count
from ocp_stream.cli import options
from ocp_stream.cli.progress import progress_bar
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError, printable
from ocp_stream.kafka.publish import Encoder, PublishSettings, publish
from ocp_stream.kafka.replay.ranges import check_filters
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.messages import batches, message_count
from ocp_stream.tables.reader import read_table
from ocp_stream.tables.schedule import schedule
from ocp_stream.tables.settings import TableSettings, conditions
from ocp_stream.tables.sheets.formats import open_sheet

_WITH_GAPS = Needs(("prediction",), "number", ("features", "scale", "lower", "upper"))


@options.command(
    TableSettings,
    PublishSettings,
    FieldSettings,
    TopicSettings,
    ConnectionSettings,
    logs.LogSettings,
)
@click.argument("file")
def command(
    columns: TableSettings,
    settings: PublishSettings,
    fields: FieldSettings,
    topics: TopicSettings,
    connection: ConnectionSettings,
    log_settings: logs.LogSettings,
    file: str,
) -> None:
    """Write a table to the input topics, each label as late as it would have come.

    FILE is CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not; - is stdin.
    """
    logs.configure(log_settings)
    if settings.speed and not columns.time:
        raise InputError("--speed needs --time COLUMN; --rate paces a table without times")
    check_filters(topics, fields)
    join = JoinSettings(join_by=settings.join_by, label_revisions=settings.label_revisions)
    needs = [_WITH_GAPS] if settings.optional_features else []
    table = read_table(file, _without_marks(columns), *needs, join=join)
    if len(table.predictions) > 1:
        raise InputError("publish takes one --prediction; backtest compares several")
    for remark in table.remarks():
        click.echo(printable(remark), err=True)
    total = message_count(table)
    messages = (batch.messages for batch in batches(table, schedule(table)))
    encoder = Encoder(
        fields,
        scores=table.score is not None,
        by_id=settings.join_by == "id",
        variants=table.variant_fields,
    )
    with progress_bar("Publishing") as advance:
        counts = asyncio.run(
            publish(connection, topics, messages, settings, encoder, lambda n: advance(n / total))
        )
    click.echo(
        f"Wrote {count(len(table), 'row')} to {topics.name('features')} and "
        f"{count(total - len(table), 'label')} to {topics.name('labels')}."
    )
    if needed := _reading_flags(settings, counts, table.variant_fields):
        click.echo(printable(f"run and replay read these with: {shlex.join(needed)}"))


def _without_marks(columns: TableSettings) -> TableSettings:
    """Here --labels-where also marks the label messages, and a mark need not be a column."""
    where = conditions(columns.labels_where, "--labels-where")
    if not where or columns.labels in (None, "-"):
        return replace(columns, labels_where=())
    form = replace(columns, header_line=None, sheet=None)
    finder = Finder(open_sheet(columns.labels, form, [columns.label or "label", *where]))
    return replace(columns, labels_where={name: where[name] for name in where if finder.find(name)})


def _reading_flags(settings: PublishSettings, counts: list[int], variants: list[str]) -> list[str]:
    flags = ["--key-from", "field"] * ("id" in settings.record_keys)
    flags += ["--join-by", "id"] * (settings.join_by == "id")
    flags += ["--gather"] * (counts[0] != counts[1] or not settings.meet_by_partition)
    return flags + ["--variant", ",".join(variants)] * bool(variants)
