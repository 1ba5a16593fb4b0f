"""`ocp-stream state`."""

import asyncio
from collections.abc import Coroutine, Iterator
from dataclasses import fields
from math import isfinite
from pathlib import Path
from typing import Any, TypeVar

import click

from ocp_stream.cli import options
from ocp_stream.cli.run import RUN_GROUPS, plan_of
from ocp_stream.conformal.planning.quantiles import levels_text
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError, OcpError, printable
from ocp_stream.kafka.check.findings import Flag, show_flags
from ocp_stream.kafka.client.log_reader import OutOfRange
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.state.export import export_state
from ocp_stream.kafka.state.importing import import_state
from ocp_stream.kafka.state.placing import PlacingSettings
from ocp_stream.kafka.state.reset import reset_key
from ocp_stream.settings import duration, flag_duration

T = TypeVar("T")

_SPELT_APART = "method", "alphas", "support", "shifts", "quantiles", "class_alphas"
_FILE = click.argument("file", type=click.Path(dir_okay=False, path_type=Path))


@options.command(*RUN_GROUPS)
@_FILE
def _export(*groups: Any, file: Path) -> None:
    """Write the app's state to FILE; safe while the service runs.

    `state import` and `Stream.load` open the file. It has the settings that the app last ran with,
    but for those given here.
    """
    plan = _plan(groups)
    _say(f"Exported {plan.topics.app} to {file}; {_finish(export_state(plan, file))}.")


@options.command(PlacingSettings, *RUN_GROUPS)
@_FILE
def _import(placing: PlacingSettings, *groups: Any, file: Path) -> None:
    """Make FILE the state of a new app, with any partition count or --gather.

    Give the settings that the new app will run with; the file has those of the method and the
    join. If the import is interrupted, the app refuses to start until it has been run again.
    """
    done = _finish(import_state(_plan(groups), placing, file))
    _say(f"Imported {file} into {done.plan.topics.app}; {done.inventory}.")
    for note in done.notes:
        _say(note)
    _say(f"Run it with the settings given here, and: {show_flags(_stored_flags(done.plan))}")


@options.command(*RUN_GROUPS)
@click.argument("key", required=False)
@click.option(
    "--only-variant", metavar="VARIANT", help="Reset just this one, of KEY or of every key."
)
def _reset(*groups: Any, key: str | None, only_variant: str | None) -> None:
    """Forget all that KEY has learnt, in every variant or in one, while the service runs.

    Its pending predictions go too. Its next features begin it anew.
    """
    if key is None and only_variant is None:
        raise InputError("give a KEY, --only-variant, or both")
    applied = _finish(reset_key(_plan(groups), key, only_variant))
    what = "every key" if key is None else f'"{key}"'
    what = what if only_variant is None else f'variant "{only_variant}" of {what}'
    _say(f"Reset {what}." if applied else f"The app is not running; it resets {what} on start.")


def _plan(groups: tuple[Any, ...]) -> Plan:
    return plan_of(*groups, say=lambda note: click.echo(note, err=True))


def _finish(work: Coroutine[Any, Any, T]) -> T:
    try:
        return asyncio.run(work)
    except (TimeoutError, OutOfRange) as error:
        raise OcpError(str(error) or "Kafka did not answer in time") from None


def _say(line: str) -> None:
    click.echo(printable(line))


def _stored_flags(plan: Plan) -> Iterator[Flag]:
    """Those under which the sets go on as they were."""
    method = plan.method
    yield "--method", method.method
    yield from (("--alpha", str(alpha)) for alpha in method.alphas)
    if method.support != MethodSettings.support:
        yield "--support", ":".join(str(end) if isfinite(end) else "" for end in method.support)
    if method.shifts:
        yield ("--shifts",)
    if method.quantiles:
        yield "--quantiles", levels_text(method.quantiles)
    yield from (("--class-alpha", f"{name}={alpha}") for name, alpha in method.class_alphas)
    groups: list[Any] = [method, method.shifts, plan.limits]
    for group in filter(None, groups):
        for each in fields(group):
            value, about = getattr(group, each.name), each.metadata.get("setting")
            if value != each.default and each.name not in _SPELT_APART:
                flag = f"--{each.name.replace('_', '-')}"
                spell = flag_duration if about and about.parse is duration else str
                for item in value if isinstance(value, tuple) else [value]:
                    yield (flag,) if item is True else (flag, spell(item))


command = click.Group(
    "state",
    {"export": _export, "import": _import, "reset": _reset},
    help="Export, import or reset the stored state.",
)
