"""What chance can explain: a method's lead, and a group's shortfall of coverage."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ocp_stream.backtest.measures.metrics import sums
from ocp_stream.backtest.trace import Flags, Ints, Rows
from ocp_stream.conformal.arrays import Floats

LEVEL = 0.05
#: With fewer periods than this, not even a lead in all of them would reach the level.
FEWEST_PERIODS = 6
#: Periods are few and long, so that they are nearly independent even if errors are correlated.
MOST_PERIODS = 12
_TIMES_IN_A_PERIOD = 4

#: No method is exact in every group, so a group is reported only from a miss rate of 1.5 alpha.
NOTABLE_MISSES = 1.5


@dataclass(frozen=True)
class Lead:
    """The winner against the runner-up, `over`. It scored better in `ahead` of the `periods`."""

    over: str
    periods: int
    ahead: int
    p_value: float
    within_chance: bool


def periods_of(rows: Rows, positions: Ints) -> Ints:
    """Cuts these rows into consecutive periods, numbered from 0. One time is never cut.

    Without times, the n-th rows of all streams are taken to be of one time.
    """
    steps = rows.time if rows.timed else rows.count_before(rows.order, rows.order)
    times, step = np.unique(steps[positions], return_inverse=True)
    periods = min(max(len(times) // _TIMES_IN_A_PERIOD, FEWEST_PERIODS), MOST_PERIODS, len(times))
    return step * periods // len(times)


def weigh_lead(over: str, gains: Floats, period: Ints) -> Lead:
    """The sign-flip test on the periods' total gains (Canay, Romano and Shaikh, 2017).

    If neither method is better, each total is as likely to have the other sign. Rows within a
    period may depend on each other in any way, across keys too, and periods may differ in size.
    It is two-sided, since the data chose the winner.
    """
    totals = sums(period, gains, int(period.max()) + 1)
    signs = np.array(list(product((1.0, -1.0), repeat=len(totals))))
    flipped = np.abs((signs * totals).sum(axis=1))
    p_value = 1 - float(np.mean(flipped < flipped[0]))
    return Lead(over, len(totals), int((totals > 0).sum()), p_value, p_value > LEVEL)


def fall_short(labels: Floats, coverage: Floats, alpha: float) -> Flags:
    """Which groups missed notably often, and more than chance explains among so many groups.

    By Chernoff's bound, which unlike a standard error also holds for a handful of labels.
    """
    missed = np.clip(1 - coverage, 1e-12, 1 - 1e-12)
    divergence = missed * np.log(missed / alpha) + (1 - missed) * np.log((1 - missed) / (1 - alpha))
    unlikely = labels * divergence > np.log(max(len(labels), 1) / LEVEL)
    short: Flags = unlikely & (missed > min(NOTABLE_MISSES * alpha, (1 + alpha) / 2))
    return short
