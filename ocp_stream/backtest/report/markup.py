"""The verdict and the tables as HTML, for the report and for a notebook."""

from collections.abc import Iterable
from html import escape

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.measures.shifts import ShiftMark, since_when, what_changed
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict import comparison
from ocp_stream.backtest.verdict.classes import levels
from ocp_stream.backtest.verdict.comparison import GroupTable, Line
from ocp_stream.backtest.verdict.statement import verdict

FAULTS = {
    "missed_level": "missed the level",
    "often_unbounded": "often unbounded",
    "every_class": "holds every class",
}
COLOURS = 8
#: These keep the page small under many methods, alphas and groups. The summary has all.
MOST_GROUP_LINES, MOST_GROUP_METHODS = 50, 6
SHIFTS_SHOWN = 12


def verdict_card(results: Results, ranking: Ranking) -> str:
    said = verdict(results, ranking)
    parts = [tag("h2", escape(said.headline))]
    parts += [tag("p", escape(text), tone) for tone, text in said.lines()]
    if said.command:
        parts.append(tag("pre", tag("code", escape(said.command))))
    mood = " qualified" if said.qualified else "" if ranking.winner else " failed"
    return tag("div", "".join(parts), f"verdict{mood}")


def notes(results: Results) -> str:
    return "".join(tag("p", escape(note), "note") for note in results.notes)


def comparison_table(results: Results, ranking: Ranking) -> str:
    lines = comparison.comparison(results, ranking)
    longest = max((line.relative or 0 for line in lines), default=0)
    rows = [
        [
            _method_cell(results, line, ranking),
            _score_cell(line, longest),
            *map(escape, comparison.figures(line, results.task)[1:]),
        ]
        for line in lines
    ]
    caption = (
        f"Target {escape(levels(results, ranking.alpha))}, "
        f"ranked on the same {wording.count(ranking.rows, 'row')}"
    )
    header = ["Method", *comparison.headings(results)]
    return table(header, rows, "comparison", caption)


def _method_cell(results: Results, line: Line, ranking: Ranking) -> str:
    cell = _swatch(results, line.name)
    if line.standing and line.standing.fault:
        return cell + tag("span", FAULTS[line.standing.fault], "pill fault")
    best = line.name == ranking.winner and len(results.names) > 1
    return cell + (tag("span", "best", "pill") if best else "")


def _swatch(results: Results, name: str) -> str:
    return tag("span", "", f"swatch colour-{results.names.index(name) % COLOURS}") + escape(name)


def _score_cell(line: Line, longest: float) -> str:
    text = tag("span", escape(wording.number(line.standing.score if line.standing else None)))
    if line.relative is None:
        return text
    return f'<span class="bar"><i style="width:{line.relative / longest:.1%}"></i></span>{text}'


def group_table(results: Results, groups: GroupTable, alpha: float) -> str:
    names, shown = groups.names[:MOST_GROUP_METHODS], groups.most_telling(MOST_GROUP_LINES)
    rows = []
    for line in shown:
        cells = [escape(wording.shortened(line.group)), f"{line.labelled:,}"]
        for figures, short in zip(line.figures[: len(names)], line.short, strict=False):
            coverage, width = map(escape, comparison.group_figures(figures))
            cells.append(tag("span", coverage, "short" * short) + " " + tag("small", width))
        rows.append(cells)
    captions = [f"Target {wording.level(alpha)}"] if len(results.alphas) > 1 else []
    if len(shown) < len(groups.lines):
        captions.append(f"{len(shown)} of {len(groups.lines)} groups")
    header = [escape(groups.heading), "Labels", *(_swatch(results, name) for name in names)]
    return table(header, rows, "groups", ", ".join(captions))


def shift_table(results: Results) -> str:
    marks = results.shifts
    if not marks:
        return tag("p", "No change was found in the bias or the spread of the errors.", "caption")
    caption = wording.count(len(marks), "shift")
    if results.best.prediction is not None:
        caption += f" in the errors of {escape(results.best.prediction)}"
    caption += f"; the {SHIFTS_SHOWN} largest" if len(marks) > SHIFTS_SHOWN else ""
    header = ["Since" + " (UTC)" * (results.dated and results.best.rows.timed), "Key"]
    rows = ([*map(escape, _shift_cells(results, mark))] for mark in marks[:SHIFTS_SHOWN])
    return table([*header, "What changed", "Seen after"], rows, "shifts", caption)


def _shift_cells(results: Results, mark: ShiftMark) -> list[str]:
    event, streams = mark.event, results.best.rows.stream.names
    return [
        since_when(event, results.dated),
        "All keys together" if mark.stream is None else wording.shortened(streams[mark.stream]),
        what_changed(event, results.task),
        wording.count(event.labels_seen - event.since + 1, "label"),
    ]


def skipped_table(results: Results) -> str:
    if not results.skipped:
        return tag("p", "Nothing was skipped.", "caption")
    rows = [
        [escape(reason), f"{skipped.count:,}", escape(", ".join(skipped.first))]
        for reason, skipped in results.skipped.items()
    ]
    return table(["Reason", "Count", "First seen"], rows, "skipped")


def table(header: list[str], rows: Iterable[list[str]], style: str, caption: str = "") -> str:
    head = tag("thead", tag("tr", "".join(tag("th", name) for name in header)))
    body = "".join(tag("tr", "".join(tag("td", cell) for cell in row)) for row in rows)
    title = tag("caption", caption) if caption else ""
    return tag("div", tag("table", title + head + tag("tbody", body), style), "scroll")


def tag(name: str, markup: str, style: str = "") -> str:
    """`markup` is taken as it is: escape any text first."""
    attributes = f' class="{style}"' if style else ""
    return f"<{name}{attributes}>{markup}</{name}>"
