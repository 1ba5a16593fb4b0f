"""Results as a table on the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocp_stream.backtest import wording
from ocp_stream.backtest.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict import comparison, figures, headings, overview, verdict
from ocp_stream.errors import printable


def print_results(results: Results, console: Console) -> None:
    _say(console, f"{results.source}: {overview(results)}")
    print_remarks(results, console)
    for ranking in results.rankings:
        console.print()
        _print_table(console, _comparison(results, ranking))
        said = verdict(results, ranking)
        _say(console, f"\n{said.headline}.", "bold green" if ranking.winner else "bold red")
        for reason in said.reasons:
            _say(console, reason)
        if said.command:
            _say(console, f"\n  {said.command}", "cyan")


def print_remarks(results: Results, console: Console) -> None:
    for reason, skipped in results.skipped.items():
        more = ", ..." if skipped.count > len(skipped.first) else ""
        places = f" ({', '.join(skipped.first)}{more})" if skipped.first else ""
        _say(console, f"Skipped {skipped.count:,}: {reason}{places}", "yellow")
    for note in results.notes:
        _say(console, f"Note: {note}", "yellow")


def _comparison(results: Results, ranking: Ranking) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(f"Target {wording.level(ranking.alpha)}")
    for heading in headings(results.task):
        table.add_column(heading.replace(" ", "\n", 1), justify="right")
    for line in comparison(results, ranking):
        cells = [line.metrics.method, *figures(line.metrics, results.task)]
        table.add_row(*map(Text, cells), style="bold" if cells[0] == ranking.winner else "")
    return table


def _print_table(console: Console, table: Table) -> None:
    """At its full width: on a narrow terminal, a wrapped line is better than a cut figure."""
    table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    console.print(table, crop=False)


def _say(console: Console, text: str, style: str = "") -> None:
    """The text may hold the user's data, which must be neither markup nor an escape sequence."""
    shown = "\n".join(map(printable, text.split("\n")))
    console.print(Text(shown, style), soft_wrap=True)
