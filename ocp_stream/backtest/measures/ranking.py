"""Which method did best, judged so that neither giving up nor missing the level can win.

1. Only rows that every method predicted, and whose label came, are compared. Rows on which every
   method was unbounded tell nothing, and are left out.
2. A method whose bounded sets missed the level, or that was unbounded far more often than another,
   has a fault, and ranks after every method without one.
3. The rest are ordered by mean loss. An unbounded set is charged twice the worst loss that any
   method had on its row. Losses count in their key's unit, so that big keys don't drown the rest.
4. The winner's lead over the next method without a fault is tested against chance.

Classifiers have a rule of their own, in `class_ranking.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from ocp_stream.backtest.measures.chance import Lead, periods_of, weigh_lead
from ocp_stream.backtest.measures.metrics import mean
from ocp_stream.backtest.measures.units import relative_units
from ocp_stream.backtest.trace import Flags, Ints, Trace, full_name
from ocp_stream.conformal.arrays import Floats

Fault = Literal["missed_level", "often_unbounded", "every_class"]

#: A method may be unbounded on this share of the rows more than the method that is least often so.
UNBOUNDED_MARGIN = 0.1
#: So many times the promised misses still hold the level, before chance is allowed for.
MISSES_ALLOWED = 1.1
#: With fewer expected misses than this, coverage is too noisy to choose a method by.
FEW_MISSES = 20


@dataclass(frozen=True)
class Standing:
    """One method on the compared rows. `coverage` is that of its `bounded` sets."""

    method: str
    prediction: str | None
    score: float | None
    coverage: float | None
    unbounded_share: float
    fault: Fault | None
    bounded: int

    @property
    def name(self) -> str:
        return full_name(self.method, self.prediction)


@dataclass(frozen=True)
class Ranking:
    """The methods at one alpha, best first. There is no winner if all have a fault."""

    alpha: float
    rows: int
    winner: str | None
    standings: list[Standing]
    lead: Lead | None = None


def rank(traces: Sequence[Trace]) -> Ranking:
    """Rank traces that share one alpha."""
    alpha = traces[0].alpha
    losses, covered, positions = compared_rows(traces)
    if not losses.size:
        return Ranking(alpha, rows=0, winner=None, standings=[])
    losses /= relative_units(traces)[0][positions]
    bounded = np.isfinite(losses)
    worst = np.where(bounded, losses, -np.inf).max(axis=0)
    charged = np.where(bounded, losses, worst + np.abs(worst))
    unbounded_limit = (~bounded).mean(axis=1).min() + UNBOUNDED_MARGIN
    standings = [
        judge(trace, charged[i], covered[i], bounded[i], unbounded_limit)
        for i, trace in enumerate(traces)
    ]
    order = sorted(range(len(traces)), key=lambda i: merit(standings[i]))
    sound = [i for i in order if not standings[i].fault]
    lead = None
    if len(sound) > 1:
        gains = charged[sound[1]] - charged[sound[0]]
        lead = weigh_lead(traces[sound[1]].name, gains, periods_of(traces[0].rows, positions))
    winner = traces[sound[0]].name if sound else None
    return Ranking(alpha, len(positions), winner, [standings[i] for i in order], lead)


def compared_rows(traces: Sequence[Trace]) -> tuple[Floats, Flags, Ints]:
    """Losses and hits, one line a method and one column a row; and those rows in the first."""
    positions = shared_positions(traces)
    losses = np.stack([trace.losses()[at] for trace, at in zip(traces, positions, strict=True)])
    covered = np.stack([t.sets.covered[at] for t, at in zip(traces, positions, strict=True)])
    telling = np.isfinite(losses).any(axis=0)
    return losses[:, telling], covered[:, telling], positions[0][telling]


def shared_positions(traces: Sequence[Trace]) -> list[Ints]:
    """In each trace, the rows that have a label in all of them."""
    numbers = [trace.rows.number[trace.rows.labelled] for trace in traces]
    shared = reduce(lambda left, right: left[np.isin(left, right)], numbers)
    return [positions_of(shared, trace.rows.number) for trace in traces]


def positions_of(wanted: Ints, numbers: Ints) -> Ints:
    order = np.argsort(numbers, kind="stable")
    return order[np.searchsorted(numbers[order], wanted)]


def judge(trace: Trace, losses: Floats, covered: Flags, bounded: Flags, limit: float) -> Standing:
    coverage = mean(covered[bounded].astype(float))
    count, unbounded_share = int(bounded.sum()), float((~bounded).mean())
    fault: Fault | None = None
    if coverage is None or unbounded_share > limit:
        fault = "often_unbounded"
    elif coverage < lowest_coverage(trace.alpha, count):
        fault = "missed_level"
    score = mean(losses)
    return Standing(trace.method, trace.prediction, score, coverage, unbounded_share, fault, count)


def lowest_coverage(alpha: float, labels: int) -> float:
    """The least coverage that holds the level: 1 - 1.1 alpha, less two standard errors."""
    return 1 - MISSES_ALLOWED * alpha - 2 * math.sqrt(alpha * (1 - alpha) / labels)


def merit(standing: Standing) -> tuple[int, float, float]:
    if standing.fault == "often_unbounded":
        return 2, standing.unbounded_share, 0
    if standing.fault == "missed_level":
        return 1, -(standing.coverage or 0), 0
    return 0, math.inf if standing.score is None else standing.score, standing.unbounded_share
