"""`ocp-stream pipe`."""

import sys
from typing import BinaryIO

import click

from ocp_stream.cli import options
from ocp_stream.cli.lines import line_batches
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.warm_start import warm_start
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Message, encode_lines
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Source
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.pool import Pool


@options.command(MethodFlags, JoinSettings, FieldSettings)
def command(flags: MethodFlags, limits: JoinSettings, fields: FieldSettings) -> None:
    """Answer JSON Lines from stdin on stdout, each line as it comes.

    A line holds features, a label, or both; then it is predicted and labelled at once.
    """
    settings = flags.one()
    engine = Engine(settings, limits, warm_start(flags))
    parse, output, number = Parser(settings, fields).line, sys.stdout.buffer, 0
    with Pool(flags.pool) as pool:
        for lines in line_batches(sys.stdin.buffer.read1):  # type: ignore[union-attr]
            messages: list[Message] = []
            for line in lines:
                number += 1
                if line and not line.isspace():
                    messages += parse(line, Source(None, None, None, number))
            _write(output, pool.run(engine.work(messages)))
    _write(output, engine.finish())
    counts = engine.counts
    if counts.duplicates or counts.evicted:
        summary = f"repeats ignored: {counts.duplicates}; predictions evicted: {counts.evicted}"
        click.echo(summary, err=True)


def _write(output: BinaryIO, events: list[Event]) -> None:
    output.write(encode_lines(events))
    output.flush()
