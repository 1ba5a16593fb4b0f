"""Finds the stretch of a key's labels in which its sets missed more often than chance explains.

The statistic is Page's CUSUM. Label t is missed with probability a_t while all is well, and at R
times those odds in a run. The log likelihood ratio of a run over labels s to e is

    sum over t from s to e of  missed_t * ln R - ln(1 - a_t + R * a_t).

If labels are missed independently, then for one R and one s it ever passes h with probability at
most exp(-h) (Ville's inequality). `least_evidence` adds that up over all R and s.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FALSE_ALARM = 0.01
"""The chance that any of the healthy keys has a run."""

_ODDS_RATIOS = (1.5, 4.0, 16.0)
"""At alpha 0.1, these are coverages of 86%, 69% and 36%."""
_CLEAR_START, _CLEAR_END = math.log(50), math.log(1000)
"""How much evidence of good labels before a run fixes its start, and after it, its end. An end
needs more, as a broken key must not pass for recovered."""
_STANDARD_ERRORS = 3.0

Column = NDArray[Any]


class Run(NamedTuple):
    """Labels `start` to `stop` - 1. Without good labels beside it, it may be longer."""

    start: int
    stop: int
    evidence: float
    has_start: bool
    has_end: bool


def least_evidence(labels: int) -> float:
    """The evidence that a run needs, when that many labels are searched in all."""
    return math.log(max(labels, 1) * len(_ODDS_RATIOS) / FALSE_ALARM)


def latest_run(missed: Column, alphas: Column, least: float) -> Run | None:
    """The last run with that much evidence: one that has ended must not hide one that goes on."""
    latest, start = None, 0
    while run := find_run(missed[start:], alphas[start:], least):
        latest = run._replace(start=start + run.start, stop=start + run.stop)
        if not run.has_end:
            break
        start = latest.stop
    return latest


def find_run(missed: Column, alphas: Column, least: float) -> Run | None:
    """The worst run, if its evidence is `least` or more."""
    if not missed.any() or missed.sum() * math.log(_ODDS_RATIOS[-1]) < least:
        return None
    run = max((_worst(missed, alphas, ratio) for ratio in _ODDS_RATIOS), key=lambda r: r.evidence)
    if run.evidence < least:
        return None
    # The edges are sharpest at the odds that the run really has.
    inside = slice(run.start, run.stop)
    rate, alpha = (missed[inside].sum() + 0.5) / (run.stop - run.start + 1), alphas[inside].mean()
    ratio = rate / (1 - rate) * (1 - alpha) / alpha
    return _worst(missed, alphas, max(ratio, _ODDS_RATIOS[0]))


def _worst(missed: Column, alphas: Column, ratio: float) -> Run:
    sums = np.zeros(len(missed) + 1)
    np.cumsum(missed * math.log(ratio) - np.log1p((ratio - 1) * alphas), out=sums[1:])
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    has_start, has_end = -sums[start] > _CLEAR_START, sums[stop] - sums[-1] > _CLEAR_END
    return Run(start, stop, float(sums[stop] - sums[start]), bool(has_start), bool(has_end))


def coverage_at_most(covered: Column, labels: Column) -> Column:
    """Wilson's upper confidence bound. Three labels that all missed give 0.75, and thirty 0.23."""
    z2 = _STANDARD_ERRORS**2
    spread = np.sqrt(z2 * covered * (labels - covered) / np.maximum(labels, 1) + z2 * z2 / 4)
    bound: Column = (covered + z2 / 2 + spread) / (labels + z2)
    return bound
