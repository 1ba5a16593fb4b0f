"""Where the results of `backtest` and `replay` go."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import BinaryIO

import click
import orjson
from rich.console import Console

from ocp_stream.backtest.outputs.summary import summarise
from ocp_stream.backtest.outputs.terminal import print_remarks, print_results
from ocp_stream.backtest.report.page import render_report
from ocp_stream.backtest.results import Results
from ocp_stream.errors import InputError
from ocp_stream.files import replacing
from ocp_stream.settings import setting

STDOUT = Path("-")


@dataclass(frozen=True)
class ResultFlags:
    """Results"""

    json: bool = setting(False, "Print the summary as JSON instead of a table.")
    events: Path | None = setting(
        None, "Write every event as JSON Lines; - is stdout, and then nothing else goes there."
    )
    report: Path | None = setting(
        None, "Write a report: one page that opens offline.", metavar="FILE.html"
    )

    @property
    def paths(self) -> dict[str, Path | None]:
        return {"--events": self.events, "--report": self.report}


@dataclass(frozen=True)
class Outlets:
    """The open files, by flag."""

    flags: ResultFlags
    files: dict[str, BinaryIO]
    stdout_taken: bool
    last_words: list[tuple[str | bytes, bool]] = field(default_factory=list)  # True: on stderr

    @property
    def streams_to_terminal(self) -> bool:
        """Then a progress bar would be drawn among the events."""
        return self.stdout_taken and sys.stdout.isatty()

    def deliver(self, results: Results) -> None:
        """Write the report, and prepare what is printed once all files are in place."""
        if file := self.files.get("--report"):
            file.write(render_report(results))
        if self.flags.json:
            self._prepare(print_remarks, results, err=True)
            summary = orjson.dumps(summarise(results), option=orjson.OPT_INDENT_2)
            self.last_words.append((summary + b"\n", self.stdout_taken))
        else:
            self._prepare(print_results, results, err=self.stdout_taken)
        if self.flags.report not in (None, STDOUT):
            self.last_words.append((f"\nReport: {self.flags.report}\n", True))

    def _prepare(
        self, write: Callable[[Results, Console], None], results: Results, *, err: bool
    ) -> None:
        console = Console(stderr=err)
        with console.capture() as captured:
            write(results, console)
        self.last_words.append((captured.get(), err))


@contextmanager
def open_outlets(
    flags: ResultFlags, written: Mapping[str, Path | None], read: Mapping[str, Path | None]
) -> Iterator[Outlets]:
    """Open every file first, so that a wrong path stops the command before the long work."""
    paths = {flag: path for flag, path in written.items() if path}
    check_distinct({name: path for name, path in read.items() if path not in (None, STDOUT)}, paths)
    with ExitStack() as stack:
        files = {
            flag: sys.stdout.buffer if path == STDOUT else stack.enter_context(replacing(path))
            for flag, path in paths.items()
        }
        outlets = Outlets(flags, files, STDOUT in paths.values())
        yield outlets
        sys.stdout.flush()
    for text, err in outlets.last_words:
        click.echo(text, nl=False, err=err)


def check_distinct(read: Mapping[str, Path | None], written: Mapping[str, Path]) -> None:
    for (first, one), (second, other) in combinations([*read.items(), *written.items()], 2):
        if second in written and one and other and one.resolve() == other.resolve():
            raise InputError(f"{second} {other} is also {first}; give it a file of its own")
