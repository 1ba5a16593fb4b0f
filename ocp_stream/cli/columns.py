"""Plain text for the commands that look at an app: columns for `grep` and `sort`, and JSON."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import click
import msgspec

from ocp_stream.errors import printable

_NAME_WIDTH = 40


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is flush left."""
    lines = [list(headings), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.echo()
    for first, *rest in lines:
        click.echo("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


def print_json(data: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(data), indent=2))


def cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds").replace("+00:00", "Z")
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def name_cell(name: str | None) -> str:
    text = printable("-" if name is None else name)
    return text if len(text) <= _NAME_WIDTH else f"{text[: _NAME_WIDTH - 3]}..."


def share_cell(share: float | None) -> str | None:
    return None if share is None else f"{share:.3f}"


def print_cut_short(topics: Sequence[str]) -> None:
    if topics:
        click.echo(f"\nOlder records of {', '.join(topics)} were not read; raise --depth.")
