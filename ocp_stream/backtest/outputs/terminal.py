"""Results as tables on the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict import comparison
from ocp_stream.backtest.verdict.comparison import GroupTable
from ocp_stream.backtest.verdict.statement import verdict
from ocp_stream.errors import printable

MOST_GROUP_LINES, MOST_GROUP_METHODS = 30, 4
_STYLES = {"warning": "yellow", "reason": "", "detail": "dim"}


def print_results(results: Results, console: Console) -> None:
    _say(console, f"{results.source}: {comparison.overview(results)}")
    print_remarks(results, console)
    for ranking in results.rankings:
        console.print()
        _print_table(console, _comparison(results, ranking))
        for groups in comparison.group_tables(results, ranking):
            if groups.by in comparison.USERS_GROUPINGS:
                console.print()
                _print_table(console, _groups(groups, comparison.width_name(results)))
        said = verdict(results, ranking)
        colour = "yellow" if said.qualified else "green" if ranking.winner else "red"
        _say(console, f"\n{said.headline}.", f"bold {colour}")
        for tone, text in said.lines():
            _say(console, text, _STYLES[tone])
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
    table = _table(f"Target {wording.level(ranking.alpha)}")
    for heading in comparison.headings(results):
        table.add_column(heading.replace(" ", "\n", 1), justify="right")
    for line in comparison.comparison(results, ranking):
        cells = [printable(line.name), *comparison.figures(line, results.task)]
        table.add_row(*map(Text, cells), style="bold" if line.name == ranking.winner else "")
    return table


def _groups(groups: GroupTable, width_name: str) -> Table:
    table = _table(groups.heading)
    table.add_column("Labels", justify="right")
    for name in groups.names[:MOST_GROUP_METHODS]:
        table.add_column(Text(f"{printable(name)}\ncoverage"), justify="right")
        table.add_column(width_name, justify="right")
    for line in groups.most_telling(MOST_GROUP_LINES):
        cells = [Text(printable(wording.shortened(line.group))), Text(f"{line.labelled:,}")]
        for figures, short in zip(line.figures[:MOST_GROUP_METHODS], line.short, strict=False):
            coverage, width = comparison.group_figures(figures)
            cells += [Text(coverage, "red" if short else ""), Text(width)]
        table.add_row(*cells)
    if hidden := len(groups.lines[MOST_GROUP_LINES:]):
        table.add_row(f"{hidden} more in --json")
    return table


def _table(heading: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(heading)
    return table


def _print_table(console: Console, table: Table) -> None:
    """At its full width: on a narrow terminal, a wrapped line is better than a cut figure."""
    table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    console.print(table, crop=False)


def _say(console: Console, text: str, style: str = "") -> None:
    """The text may hold the user's data, which must be neither markup nor an escape sequence."""
    body = text.lstrip("\n")
    console.print(Text(text.removesuffix(body) + printable(body), style), soft_wrap=True)
