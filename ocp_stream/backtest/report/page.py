"""The report's page. The verdict and the tables are plain HTML; a script adds the charts."""

import base64
import hashlib
from collections.abc import Iterable
from html import escape
from importlib import metadata, resources
from pathlib import Path
from string import Template

from ocp_stream.backtest import wording
from ocp_stream.backtest.ranking import Ranking
from ocp_stream.backtest.report.data import chart_data, embed
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task
from ocp_stream.backtest.verdict import Line, comparison, figures, headings, overview, verdict

SCRIPTS = ["format.js", "charts.js", "keys.js", "main.js"]
FAULTS = {"missed_level": "missed the level", "often_unbounded": "often unbounded"}


def render_report(results: Results) -> bytes:
    library = plotly_script()
    script = '"use strict";\n' + "\n".join(map(asset, SCRIPTS))
    page = Template(asset("page.html")).substitute(
        allowed_scripts=f"{digest(library)} {digest(script)}",
        style=asset("style.css"),
        source=escape(results.source),
        overview=escape(overview(results)),
        verdicts="".join(verdict_card(results, ranking) for ranking in results.rankings),
        notes="".join(tag("p", escape(note), "note") for note in results.notes),
        comparisons="".join(comparison_table(results, ranking) for ranking in results.rankings),
        skipped=skipped_table(results),
        data=embed(chart_data(results)).decode(),
        library=library,
        script=script,
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace")


def verdict_card(results: Results, ranking: Ranking) -> str:
    said = verdict(results, ranking)
    parts = [tag("h2", escape(said.headline)), tag("p", escape(" ".join(said.reasons)))]
    if said.command:
        parts.append(tag("pre", tag("code", escape(said.command))))
    return tag("div", "".join(parts), "verdict" if ranking.winner else "verdict failed")


def comparison_table(results: Results, ranking: Ranking) -> str:
    task = results.task
    lines = comparison(results, ranking)
    longest = max((line.relative or 0 for line in lines), default=0)
    rows = [
        [method_cell(results, line, ranking), score_cell(line, longest), *figure_cells(line, task)]
        for line in lines
    ]
    caption = (
        f"Target {wording.level(ranking.alpha)}, "
        f"ranked on the same {wording.count(ranking.rows, 'row')}"
    )
    return table(["Method", "Ranking score", *headings(task)], rows, "comparison", caption)


def method_cell(results: Results, line: Line, ranking: Ranking) -> str:
    name = line.metrics.method
    cell = tag("span", "", f"swatch colour-{results.names.index(name) % 8}") + escape(name)
    if line.standing and line.standing.fault:
        return cell + tag("span", FAULTS[line.standing.fault], "pill fault")
    best = name == ranking.winner and len(results.names) > 1
    return cell + (tag("span", "best", "pill") if best else "")


def score_cell(line: Line, longest: float) -> str:
    text = tag("span", escape(wording.number(line.standing.score if line.standing else None)))
    if line.relative is None:
        return text
    return f'<span class="bar"><i style="width:{line.relative / longest:.1%}"></i></span>{text}'


def figure_cells(line: Line, task: Task) -> list[str]:
    return [escape(figure) for figure in figures(line.metrics, task)]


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


def asset(name: str) -> str:
    return resources.files("ocp_stream.backtest.report").joinpath(name).read_text("utf-8")


def plotly_script() -> str:
    """Read as a file, because importing plotly is slow and only its JavaScript is needed."""
    path = metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_text("utf-8")


def digest(script: str) -> str:
    """For the content security policy, which lets no other script run and nothing be fetched."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
