"""The checks that a verdict runs. To add one, write a function and list it in `CHECKS`."""

from collections.abc import Callable, Iterable

from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict import classes, labels, planning, shortfalls
from ocp_stream.backtest.verdict.caution import Caution

Check = Callable[[Results, Ranking], Iterable[Caution]]
"""It also runs where nothing could be ranked, and `ranking.standings` is empty."""

CHECKS: list[Check] = [
    shortfalls.failed_join,
    labels.label_checks,
    labels.labelled_share,
    classes.asked_classes,
    classes.single_classes,
    shortfalls.often_unbounded,
    shortfalls.young_keys,
    shortfalls.weak_groups,
    shortfalls.bad_spell,
    shortfalls.weak_keys,
    shortfalls.what_to_try,
    planning.quantiles,
    planning.paths,
    planning.counts,
]


def cautions(results: Results, ranking: Ranking) -> list[Caution]:
    """The weightiest first. Those of equal weight keep the order of `CHECKS`."""
    found = [caution for check in CHECKS for caution in check(results, ranking)]
    return sorted(found, key=lambda caution: caution.weight)
