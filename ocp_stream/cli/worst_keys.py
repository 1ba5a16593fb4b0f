"""What `ocp-stream inspect --since` prints."""

import shlex
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import click

from ocp_stream.cli.columns import cell, name_cell, print_cut_short, print_table, share_cell
from ocp_stream.engine.advice.evidence import LOW_SHARE
from ocp_stream.errors import printable
from ocp_stream.kafka.inspect.recent import Group, Level, Misses, Recent, RecentKey

_ALWAYS = ("key", "alpha", "labels", "coverage")
_EARLIER = "before this window, or as it opened; try a longer --since"


def print_recent(recent: Recent) -> None:
    keys = recent.keys
    what = "variants of keys" if any(each.variant is not None for each in keys) else "keys"
    click.echo(f"{recent.labels:,} labels from {cell(recent.start)} to {cell(recent.end)}.")
    broken, recovered = recent.broken, recent.recovered
    count = f"{f'{broken.count:,}' if broken.count else 'None'} of {recent.keys_with_labels:,}"
    click.echo(f"{count} {what} miss more often than chance explains.{_began(broken)}")
    if recovered.count:
        click.echo(
            f"{recovered.count:,} did so for a while, and have recovered.{_began(recovered)}"
        )
    if (share := recent.labelled_share) is not None and share < LOW_SHARE:
        click.echo(
            f"Coverage rests on the {share:.0%} of these keys' predictions that have a label."
        )
    rows = [row for each in keys for row in _rows(each)]
    headings = [h for h in rows[0] if h in _ALWAYS or any(row[h] is not None for row in rows)]
    print_table(headings, ([row[heading] for heading in headings] for row in rows))
    if unlisted := recent.keys_with_labels - len(keys):
        click.echo(f"\nNot listed: {unlisted:,}. Name a key, or raise --limit.")
    runs = [level.misses for each in keys for level in each.levels + each.served if level.misses]
    if any(run.times_of == "labels" for run in runs):
        click.echo("* The time of a label, as the predictions were not found. The break is older.")
    if keys[0].status != "fine" and (id := keys[0].last_missed_id) is not None:
        dashes = "-- " if "-" in (keys[0].key[0], id[0]) else ""
        command = f"ocp-stream explain {dashes}{shlex.join([keys[0].key, id])}"
        click.echo(printable(f"The worst key's last miss: {command}"))
    print_cut_short(recent.cut_short)


def _began(group: Group) -> str:
    when = f"at about {cell(group.misses_began)}" if group.misses_began else _EARLIER
    return f" Their misses began {when}." if group.count else ""


def _rows(key: RecentKey) -> Iterator[dict[str, object]]:
    served = {level.alpha: level for level in key.served}
    for level in key.levels:
        used = served.get(level.alpha)
        run = level.misses or (used.misses if used else None)
        yield {
            "key": name_cell(key.key),
            "variant": None if key.variant is None else name_cell(key.variant),
            "alpha": level.alpha,
            "labels": level.labels,
            "coverage": share_cell(level.coverage),
            "served": share_cell(used.coverage if used else None),
            "above": level.above,
            "below": level.below,
            "most_missed": _most_missed(level),
            "misses_began": _time(run, run.began) or "earlier" if run else None,
            "ended": _time(run, run.ended) if run else None,
            "coverage_then": share_cell(run.coverage if run else None),
            "last_event": _event(key.last_event) if key.last_event else None,
        }


def _most_missed(level: Level) -> str | None:
    for name, count in (level.missed_classes or {}).items():
        return f"{name_cell(name)}:{count}"
    return None


def _time(run: Misses, moment: datetime | None) -> str | None:
    return None if moment is None else cell(moment) + "*" * (run.times_of == "labels")


def _event(event: dict[str, Any]) -> str:
    what = event.get("change") or f"drift:{event.get('direction')}"
    whose = "all:" if event["key"] is None else ""
    return printable(f"{whose}{what}@{cell(datetime.fromisoformat(event['time']))}")
