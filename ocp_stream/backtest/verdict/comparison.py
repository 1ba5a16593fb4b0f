"""The tables of a backtest as text, the same on the terminal, in a notebook and in the report."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.chance import fall_short
from ocp_stream.backtest.measures.class_ranking import ClassStanding
from ocp_stream.backtest.measures.groups import Grouping, GroupMetrics
from ocp_stream.backtest.measures.metrics import Metrics
from ocp_stream.backtest.measures.ranking import Ranking, Standing
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task
from ocp_stream.conformal.classes import alpha_of_class

#: The user made these groups, and looks for them. The others are in the report and the summary.
USERS_GROUPINGS = ("variant", "delay", "class")

_WIDTH_NAMES = {Task.NUMBERS: "width", Task.CLASSES: "set size", Task.SCORES: "threshold"}
_GROUP_HEADINGS: dict[Grouping, str] = {
    "variant": "Variant",
    "delay": "Label's delay",
    "class": "True class",
    "size": "Size of the prediction",
    "age": "Labels the key had seen",
}


@dataclass(frozen=True)
class Line:
    """One method in the comparison. `relative` is its score over the first method's."""

    name: str
    metrics: Metrics
    standing: Standing | None
    relative: float | None


@dataclass(frozen=True)
class GroupLine:
    """One group under each method, best first. `short` marks a clear shortfall of coverage."""

    group: str
    labelled: int
    figures: list[GroupMetrics | None]
    short: list[bool]


@dataclass(frozen=True)
class GroupTable:
    by: Grouping
    heading: str
    names: list[str]
    lines: list[GroupLine]

    def most_telling(self, most: int) -> list[GroupLine]:
        """In their own order. Those where the best method falls short are left out last."""
        wanted = sorted(range(len(self.lines)), key=lambda i: not self.lines[i].short[0])
        return [self.lines[i] for i in sorted(wanted[:most])]


def overview(results: Results) -> str:
    traces = results.traces
    amounts = {"row": results.rows, "key": max(each.keys for each in results.metrics.values())}
    if variants := max(len(t.rows.variant.names) if t.rows.variant else 0 for t in traces):
        amounts[results.variant_noun] = variants
    if predictions := {trace.prediction for trace in traces} - {None}:
        amounts["prediction column"] = len(predictions)
    amounts["method"] = len(results.methods)
    return ", ".join(wording.count(amount, noun) for noun, amount in amounts.items())


def comparison(results: Results, ranking: Ranking) -> list[Line]:
    """The methods at one alpha, best first."""
    metrics = {name: results.metrics[name, ranking.alpha] for name in results.names}
    if not ranking.standings:
        return [Line(name, own, None, None) for name, own in metrics.items()]
    first = ranking.standings[0]
    return [Line(s.name, metrics[s.name], s, _ratio(s, first)) for s in ranking.standings]


def _ratio(standing: Standing, first: Standing) -> float | None:
    """A ratio says nothing of scores that are zero or negative, as given scores can be."""
    if standing.score is None or first.score is None or first.score <= 0:
        return None
    return standing.score / first.score


def width_name(results: Results) -> str:
    return _WIDTH_NAMES[results.task] if results.side == "both" else "margin"


def headings(results: Results) -> list[str]:
    """The comparison's columns of figures; `figures` fills them."""
    if results.task is Task.CLASSES:
        return ["Mean set size", "Coverage", "One class", "No class", "Every class", "Drift events"]
    loss = "Interval score" if results.side == "both" else "Pinball loss"
    widths = [f"Mean {width_name(results)}", f"Median {width_name(results)}"]
    rest = ["Unbounded", "Local error", "Drift events"]
    return ["Ranking score", "Coverage", *widths, loss, *rest]


def figures(line: Line, task: Task) -> list[str]:
    """The coverage is that of bounded sets: an unbounded one covers, and says nothing."""
    metrics, own = line.metrics, line.standing
    ranked = [
        wording.number(own.score if own else None),
        wording.percent(own.coverage if own else None, metrics.alpha),
    ]
    if task is Task.CLASSES:
        shares: list[float | None] = [None] * 3
        if isinstance(own, ClassStanding):
            shares = [own.single_share, own.empty_share, own.full_share]
        return [*ranked, *map(wording.percent, shares), f"{metrics.drift_events:,}"]
    return [
        *ranked,
        wording.number(metrics.mean_width),
        wording.number(metrics.median_width),
        wording.number(metrics.interval_score),
        wording.percent(metrics.unbounded_share),
        wording.percent(metrics.local_coverage_error, metrics.alpha),
        f"{metrics.drift_events:,}",
    ]


def group_tables(results: Results, ranking: Ranking) -> list[GroupTable]:
    names = [line.name for line in comparison(results, ranking)]
    found: dict[Grouping, dict[str, dict[str, GroupMetrics]]] = {}
    for each in results.groups:
        if each.alpha == ranking.alpha:
            found.setdefault(each.by, {}).setdefault(each.group, {})[each.name] = each
    titles = _GROUP_HEADINGS | {"variant": results.variant_noun.capitalize()}
    return [
        GroupTable(by, titles[by], names, _group_lines(results, by, groups, names, ranking.alpha))
        for by, groups in found.items()
    ]


def _group_lines(
    results: Results,
    by: Grouping,
    groups: dict[str, dict[str, GroupMetrics]],
    names: list[str],
    alpha: float,
) -> list[GroupLine]:
    cells = [[own.get(name) for name in names] for own in groups.values()]
    counts = np.array([[cell.bounded if cell else 0 for cell in row] for row in cells], float)
    coverage = np.array([[cell.coverage if cell else None for cell in row] for row in cells], float)
    lines, short_at = [], cache(lambda allowed: fall_short(counts, coverage, allowed).tolist())
    for place, (group, own) in enumerate(groups.items()):
        allowed = results.mixed_alpha(alpha)
        if by == "class":
            allowed = alpha_of_class(group, results.methods[0].class_alphas, alpha)
            group += "" if allowed == alpha else f" (target {wording.level(allowed)})"
        labelled = max(each.labelled for each in own.values())
        lines.append(GroupLine(group, labelled, cells[place], short_at(allowed)[place]))
    return lines


def group_figures(cell: GroupMetrics | None) -> tuple[str, str]:
    """Coverage and mean width."""
    if cell is None:
        return wording.MISSING, wording.MISSING
    return wording.percent(cell.coverage, cell.alpha), wording.number(cell.mean_width)
