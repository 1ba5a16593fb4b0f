"""`ocp-stream check`."""

import asyncio
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocp_stream.cli import options
from ocp_stream.cli.run import RUN_GROUPS, plan_of
from ocp_stream.engine.advice import check_alphas
from ocp_stream.errors import InputError, OcpError, printable
from ocp_stream.kafka.check.check import check
from ocp_stream.kafka.check.diagnosis import SAMPLE
from ocp_stream.kafka.check.findings import Finding, show_flags
from ocp_stream.settings import setting

MAX_SAMPLE = 10_000

_STYLES = {"ok": "green", "warn": "yellow", "fail": "bold red"}


@dataclass(frozen=True)
class CheckSettings:
    """Check"""

    sample: int = setting(SAMPLE, "How many of each input's newest records to read.", minimum=0)

    def __post_init__(self) -> None:
        if self.sample > MAX_SAMPLE:
            raise InputError(f"--sample is at most {MAX_SAMPLE}; replay reads whole topics")


@options.command(CheckSettings, *RUN_GROUPS)
def command(settings: CheckSettings, *groups: Any) -> None:
    """Say whether `run` would work with these settings, and what to mend.

    Checks the connection, the rights, the topics, the state and the newest input messages, and
    joins those as the service would. It changes nothing, and is safe beside a running service.
    Exits with 1 if a check fails.
    """
    notes: list[str] = []
    plan, console = plan_of(*groups, say=notes.append), Console(highlight=False)
    method, alphas = plan.method, ", ".join(map(str, plan.method.alphas))
    chosen = f"app {plan.topics.app}, method {method.method}, score {method.score}, alpha {alphas}"
    notes += [caution.text for caution in check_alphas(method.alphas)]
    findings = [Finding("ok", "settings", chosen), *(Finding("warn", "settings", n) for n in notes)]
    for finding in findings:
        _show(console, finding)

    async def report() -> None:
        async for finding in check(plan, settings.sample):
            findings.append(finding)
            _show(console, finding)

    asyncio.run(report())
    if failed := [finding for finding in findings if finding.status == "fail"]:
        if flags := show_flags(flag for finding in failed for flag in finding.flags):
            console.print(Text(f"\nAdd these flags: {printable(flags)}"), soft_wrap=True)
        raise OcpError(f"not ready to run; failed checks: {len(failed)}")
    warned = any(finding.status == "warn" for finding in findings)
    console.print(f"\nReady to run{', with warnings' if warned else ''}.")


def _show(console: Console, finding: Finding) -> None:
    # The text quotes messages, which must not drive the terminal.
    text = printable(finding.text)
    head = Text.assemble(
        (f"{finding.status:<6}", _STYLES[finding.status]), f"{finding.subject:<12}"
    )
    if not console.is_terminal:
        console.print(head + Text(text), soft_wrap=True)
        return
    row = Table.grid()
    row.add_column(width=len(head), no_wrap=True)
    row.add_column(overflow="fold")
    row.add_row(head, Text(text))
    console.print(row)
