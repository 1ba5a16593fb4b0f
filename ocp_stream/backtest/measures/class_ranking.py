"""Which method did best for a classifier: the smallest sets among those that hold the level.

1. Only rows that every method predicted, and whose label came, are compared.
2. A method has a fault if it missed the level, over all rows or, under `by_class`, for any one
   class. It also has one if nearly all its sets held every class, since those say nothing.
3. The rest are ordered by mean set size, and the winner's lead is tested against chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from ocp_stream.backtest.measures.chance import periods_of, weigh_lead
from ocp_stream.backtest.measures.ranking import (
    MISSES_ALLOWED,
    Fault,
    Ranking,
    Standing,
    lowest_coverage,
    shared_positions,
)
from ocp_stream.backtest.trace import Ints, Trace
from ocp_stream.conformal.classes import ClassAlphas, alpha_of_class

#: A method whose sets hold every class on this share of the rows cannot win.
USELESS_SHARE = 0.95
#: The chance that a method which holds the level is faulted for some class: two standard errors.
_FALSE_FAULT = 0.025


@dataclass(frozen=True)
class ClassMisses:
    """The labels of one class, of which at most `alpha` were to be missed."""

    name: str
    alpha: float
    labels: int
    missed: int

    @property
    def strain(self) -> float:
        """The misses over those that were promised."""
        return self.missed / (self.alpha * self.labels)


@dataclass(frozen=True)
class ClassStanding(Standing):
    """`score` is the mean set size. The shares are of sets with one class, none, and every one."""

    single_share: float
    empty_share: float
    full_share: float
    short_classes: list[ClassMisses]
    """Under `by_class`, those that missed their level, the worst first."""


def rank_classes(traces: Sequence[Trace], by_class: bool, class_alphas: ClassAlphas) -> Ranking:
    """Rank traces that share one alpha."""
    alpha, positions = traces[0].alpha, shared_positions(traces)
    if not len(positions[0]):
        return Ranking(alpha, rows=0, winner=None, standings=[])
    pairs = list(zip(traces, positions, strict=True))
    standings = [_judge(trace, at, by_class, class_alphas) for trace, at in pairs]
    order = sorted(range(len(traces)), key=lambda i: _merit(standings[i]))
    sound = [pairs[i] for i in order if not standings[i].fault]
    lead = None
    if len(sound) > 1:
        best, second = (trace.sets.width[at] for trace, at in sound[:2])
        lead = weigh_lead(sound[1][0].name, second - best, periods_of(traces[0].rows, positions[0]))
    winner = sound[0][0].name if sound else None
    return Ranking(alpha, len(positions[0]), winner, [standings[i] for i in order], lead)


def misses_by_class(trace: Trace, at: Ints, class_alphas: ClassAlphas) -> list[ClassMisses]:
    """The misses of each class that occurs among these labelled rows, in order of name."""
    assert trace.rows.label_class is not None
    code, names = trace.rows.label_class
    labels, missed = (
        np.bincount(code[rows], minlength=len(names)).tolist()
        for rows in (at, at[~trace.sets.covered[at]])
    )
    return [
        ClassMisses(name, alpha_of_class(name, class_alphas, trace.alpha), count, misses)
        for name, count, misses in sorted(zip(names, labels, missed, strict=True))
        if count
    ]


def overall_alpha(classes: Sequence[ClassMisses]) -> float:
    """The share of all their labels that may be missed."""
    return sum(each.alpha * each.labels for each in classes) / sum(each.labels for each in classes)


def _judge(trace: Trace, at: Ints, by_class: bool, class_alphas: ClassAlphas) -> ClassStanding:
    assert trace.rows.offers is not None
    classes, sizes = misses_by_class(trace, at, class_alphas), trace.sets.width[at]
    # A class that never had a probability has no threshold, so it counts only in overall coverage.
    asked = [each for each in classes if by_class and each.name in trace.rows.classes]
    short = [each for each in asked if _chance_of_misses(each) < _FALSE_FAULT / len(asked)]
    coverage = float(trace.sets.covered[at].mean())
    full_share = float(((sizes == trace.rows.offers.class_count[at]) & (sizes > 1)).mean())
    fault: Fault | None = None
    if short or coverage < lowest_coverage(overall_alpha(classes), len(at)):
        fault = "missed_level"
    elif full_share >= USELESS_SHARE:
        fault = "every_class"
    return ClassStanding(
        method=trace.method,
        prediction=trace.prediction,
        score=float(sizes.mean()),
        coverage=coverage,
        unbounded_share=0.0,
        fault=fault,
        bounded=len(at),
        single_share=float((sizes == 1).mean()),
        empty_share=float((sizes == 0).mean()),
        full_share=full_share,
        short_classes=sorted(short, key=lambda each: -each.strain),
    )


def _chance_of_misses(own: ClassMisses) -> float:
    """The chance of at least this many misses, from a method that just holds the level.

    It is the exact binomial tail, since a rare class has too few misses for a standard error.
    """
    rate, n = min(MISSES_ALLOWED * own.alpha, (1 + own.alpha) / 2), own.labels
    if own.missed <= rate * n:
        return 1.0
    k = np.arange(own.missed, n + 1)
    first = lgamma(n + 1) - lgamma(own.missed + 1) - lgamma(n - own.missed + 1)
    log_choices = first + np.r_[0, np.cumsum(np.log((n - k[:-1]) / k[1:]))]
    return float(np.exp(log_choices + k * log(rate) + (n - k) * log(1 - rate)).sum())


def _merit(standing: ClassStanding) -> tuple[int, float, float]:
    if standing.fault == "missed_level":
        worst = max((each.strain for each in standing.short_classes), default=0.0)
        return 1, worst, -(standing.coverage or 0)
    return 2 if standing.fault else 0, standing.score or 0, -standing.single_share
