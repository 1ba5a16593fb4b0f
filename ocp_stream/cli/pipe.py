"""`ocp-stream pipe`."""

import gc
import sys
from collections.abc import Iterable
from typing import BinaryIO

import click

from ocp_stream.cli import options
from ocp_stream.cli.lines import line_batches
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.cli.warm_start import warm_start
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, encode_lines
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.join import Counts
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import printable
from ocp_stream.pool import Pool

# A read is about one batch of the method, so that its messages stay in the CPU's cache.
_LINE_BYTES, _MOST_BYTES = 128, 1 << 18

_REPEATS = (
    "{} predictions had an id that was predicted already, and got no set; if one id has several "
    "horizons or models, name the field that tells them apart with --variant"
)


@options.command(MethodFlags, JoinSettings, FieldSettings)
def command(flags: MethodFlags, limits: JoinSettings, fields: FieldSettings) -> None:
    """Answer JSON Lines from stdin on stdout, each line as it comes.

    A line holds features, a label, or both; then it is predicted and labelled at once.
    """
    limits.check_for_messages()
    settings = flags.one()
    engine = Engine(settings, limits, warm_start(flags, variant=fields.variants, join=limits))
    parser = Parser.of(settings, limits, fields)
    output, advisor = sys.stdout.buffer, Advisor(engine)
    number, skipped, conflict = 1, 0, None
    # Few objects here are ever garbage in a cycle, and each search for them walks all the state.
    gc.freeze()
    gc.set_threshold(100_000, 10, 100)
    size = min(engine.key_store.method.batch_size * _LINE_BYTES, _MOST_BYTES)
    with Pool(flags.pool) as pool:
        for lines in line_batches(sys.stdin.buffer.read1, size):  # type: ignore[union-attr]
            messages, passed_over = parser.lines(lines, number)
            number, skipped = number + len(lines), skipped + passed_over
            events = pool.run(engine.work(messages))
            _write(output, events)
            _warn(caution.text for caution in advisor.read(messages, events))
            if conflict is None and (conflict := engine.join.last_conflict):
                _warn([conflict])
    _write(output, events := engine.finish())
    _warn(caution.text for caution in advisor.read((), events) + advisor.finish())
    _sum_up(engine.counts, skipped, len(engine.paths.open) if engine.paths else 0)


def _write(output: BinaryIO, events: list[Event]) -> None:
    output.write(encode_lines(events))
    output.flush()


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"warning: {printable(note)}", err=True)


def _sum_up(counts: Counts, skipped: int, open_paths: int) -> None:
    parts = []
    if counts.duplicates or counts.evicted:
        parts.append(f"repeats ignored: {counts.duplicates}; predictions evicted: {counts.evicted}")
    others = {
        "conflicting labels ignored": counts.conflicts,
        "default labels": counts.defaulted,
        "labels after their window": counts.late,
        "keys expired": counts.expired_keys,
        "paths expired": counts.expired_paths,
        "paths still open": open_paths,
        "predictions in no path": counts.outside_paths,
        "labels withdrawn": counts.withdrawn,
        "lines skipped": skipped,
    }
    parts += [f"{what}: {count}" for what, count in others.items() if count]
    if parts:
        click.echo("; ".join(parts), err=True)
    if counts.repeated_features:
        _warn([_REPEATS.format(counts.repeated_features)])
