"""The report's page. The verdict and the tables are plain HTML; a script adds the charts."""

import base64
import hashlib
from html import escape
from importlib import metadata, resources
from pathlib import Path
from string import Template

from ocp_stream.backtest.report import markup, planning
from ocp_stream.backtest.report.classes import decisions
from ocp_stream.backtest.report.data import chart_data, embed
from ocp_stream.backtest.report.markup import tag
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task
from ocp_stream.backtest.verdict.comparison import (
    USERS_GROUPINGS,
    group_tables,
    overview,
    width_name,
)

SCRIPTS = ["format.js", "charts.js", "band.js", "events.js", "keys.js", "planning.js", "main.js"]


def render_report(results: Results) -> bytes:
    library = plotly_script()
    script = '"use strict";\n' + "\n".join(map(asset, SCRIPTS))
    groups = "".join(
        markup.group_table(results, table, ranking.alpha)
        for ranking in results.rankings
        for table in group_tables(results, ranking)
    )
    of_classes = results.task is Task.CLASSES
    page = Template(asset("page.html")).substitute(
        allowed_scripts=f"{digest(library)} {digest(script)}",
        style=asset("style.css"),
        source=escape(results.source),
        overview=escape(overview(results)),
        verdicts="".join(markup.verdict_card(results, ranking) for ranking in results.rankings),
        notes=markup.notes(results),
        comparisons="".join(markup.comparison_table(results, each) for each in results.rankings),
        decisions=decisions(results),
        numbers_hidden=" hidden" * of_classes,
        classes_hidden=" hidden" * (not of_classes),
        groups=groups,
        groups_hidden="" if groups else " hidden",
        quantiles=planning.quantile_table(results),
        quantiles_hidden="" if results.quantiles else " hidden",
        paths=planning.path_table(results),
        paths_hidden="" if results.paths else " hidden",
        width_name=width_name(results),
        shifts=markup.shift_table(results),
        skipped=markup.skipped_table(results),
        data=embed(chart_data(results) | {"planning": planning.planning_data(results)}).decode(),
        library=library,
        script=script,
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace")


def render_snippet(results: Results) -> str:
    """The verdict and the tables, without a script, for a notebook."""
    parts = [tag("style", asset("notebook.css")), tag("p", escape(overview(results)))]
    for ranking in results.rankings:
        parts += [markup.verdict_card(results, ranking), markup.comparison_table(results, ranking)]
        own = [table for table in group_tables(results, ranking) if table.by in USERS_GROUPINGS]
        parts += [markup.group_table(results, table, ranking.alpha) for table in own]
    parts += [markup.notes(results), markup.skipped_table(results) if results.skipped else ""]
    return tag("div", "".join(parts), "ocp-stream")


def asset(name: str) -> str:
    return resources.files("ocp_stream.backtest.report").joinpath(name).read_text("utf-8")


def plotly_script() -> str:
    """Read as a file, because importing plotly is slow and only its JavaScript is needed."""
    path = metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_text("utf-8")


def digest(script: str) -> str:
    """For the content security policy, which lets no other script run and nothing be fetched."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
