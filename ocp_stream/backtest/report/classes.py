"""The report's card for a classifier: what kind of set the rows of each true class got."""

from html import escape

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.report.markup import MOST_GROUP_LINES, table, tag
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Ints, Task
from ocp_stream.backtest.verdict.classes import levels

#: The style and the heading of each kind of set.
KINDS = {
    "right": "Its class alone",
    "several": "Several classes",
    "empty": "No class",
    "wrong": "Another class alone",
}


def decisions(results: Results) -> str:
    """Empty unless the sets are of classes."""
    ranked = [ranking for ranking in results.rankings if ranking.standings]
    if results.task is not Task.CLASSES or not ranked:
        return ""
    caption = (
        "A single class can be acted on at once. Several classes, or none, send the row to review. "
        "Another class alone is a mistake that nobody reviews."
    )
    parts = [tag("h2", "What each class got"), tag("p", caption, "caption")]
    parts += [_table(results, ranking) for ranking in ranked]
    return f'<section id="decisions" class="card">{"".join(parts)}</section>'


def _table(results: Results, ranking: Ranking) -> str:
    trace = results.best_first(ranking.alpha)[0]
    assert trace.rows.label_class is not None
    (code, names), at = trace.rows.label_class, trace.rows.labelled
    size, covered = trace.sets.width[at], trace.sets.covered[at]
    kind = np.select([size > 1, size == 0, covered], [1, 2, 0], 3)
    counts = np.zeros((len(names), len(KINDS)), np.int64)
    np.add.at(counts, (code[at], kind), 1)
    commonest = sorted(range(len(names)), key=lambda i: (-counts[i].sum(), names[i]))
    rows = [
        _row(escape(wording.shortened(names[i])), counts[i]) for i in commonest[:MOST_GROUP_LINES]
    ]
    rows.append(_row(tag("b", "All rows"), counts.sum(axis=0)))
    keys = [tag("span", "", f"swatch {style}") + title for style, title in KINDS.items()]
    caption = escape(f"{trace.name} at {levels(results, ranking.alpha)}")
    return table(["True class", "Labels", "", *keys], rows, "decisions", caption)


def _row(name: str, counts: Ints) -> list[str]:
    shares = (counts / counts.sum()).tolist()
    parts = zip(KINDS, shares, strict=True)
    bar = "".join(f'<i class="{style}" style="width:{share:.2%}"></i>' for style, share in parts)
    figures = (escape(wording.percent(share)) for share in shares)
    return [name, f"{counts.sum():,}", tag("span", bar, "stack"), *figures]
