"""Coverage within groups of rows, where an average over all of them can hide a failure."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.metrics import finite, sums
from ocp_stream.backtest.trace import Coded, Flags, Rows, Task, Trace, full_name
from ocp_stream.conformal.arrays import Floats
from ocp_stream.settings import duration

Grouping = Literal["variant", "delay", "class", "size", "age"]

#: Of variants and classes. The rarest beyond these are counted together.
MOST_GROUPS = 200
OTHERS = "(all others)"
_AGES = (5, 20, 100, 1000)


@dataclass(frozen=True)
class GroupMetrics:
    """One entry of the summary's `groups`. The figures are over the `bounded` sets with a label."""

    by: Grouping
    group: str
    method: str
    prediction: str | None
    alpha: float
    labelled: int
    bounded: int
    coverage: float | None
    mean_width: float | None
    interval_score: float | None

    @property
    def name(self) -> str:
        return full_name(self.method, self.prediction)


def measure_groups(traces: Sequence[Trace]) -> list[GroupMetrics]:
    """In order of trace, grouping and group."""
    edges = _fifths(max((trace.rows for trace in traces), key=len))
    found: list[GroupMetrics] = []
    rows, groupings = None, []
    for trace in traces:
        if trace.rows is not rows:
            rows, groupings = trace.rows, list(_groupings(trace.rows, edges))
        for by, groups in groupings:
            found += _measure(trace, by, groups)
    return found


def _groupings(rows: Rows, edges: Floats) -> Iterator[tuple[Grouping, Coded]]:
    if not rows.labelled.any():
        return
    if rows.variant:
        yield "variant", _sorted(rows.variant)
    elif horizons := _delays(rows):
        yield "delay", horizons
    if rows.label_class:
        yield "class", _sorted(rows.label_class)
    if len(edges):
        yield "size", _ranges(rows.prediction, edges)
    if rows.age.max() >= _AGES[0]:
        names = [f"{low} to {high - 1}" for low, high in pairwise((0, *_AGES))]
        code = np.searchsorted(_AGES, rows.age, side="right")
        yield "age", Coded(code, [*names, f"{_AGES[-1]:,} or more"])


def _measure(trace: Trace, by: Grouping, groups: Coded) -> Iterator[GroupMetrics]:
    sets, size = trace.sets, len(groups.names)
    judged = trace.rows.labelled & sets.bounded

    def count(where: Flags) -> Floats:
        return np.bincount(groups.code[where], minlength=size).astype(float)

    labelled, bounded = count(trace.rows.labelled), count(judged)
    with np.errstate(invalid="ignore"):
        coverage = count(judged & sets.covered) / bounded
        width, loss = (
            sums(groups.code[judged], values[judged], size) / bounded
            for values in (sets.width, trace.losses())
        )
    for i in np.flatnonzero(labelled):
        yield GroupMetrics(
            by=by,
            group=groups.names[i],
            method=trace.method,
            prediction=trace.prediction,
            alpha=trace.alpha,
            labelled=int(labelled[i]),
            bounded=int(bounded[i]),
            coverage=finite(coverage[i]),
            mean_width=finite(width[i]),
            interval_score=None if trace.task is Task.CLASSES else finite(loss[i]),
        )


def _fifths(rows: Rows) -> Floats:
    """Where to cut the predictions: fewer places where they tie, and none if they never vary."""
    if not len(rows) or np.isnan(rows.prediction).any():
        return np.empty(0)
    edges = np.unique(np.quantile(rows.prediction, [0.2, 0.4, 0.6, 0.8], method="inverted_cdf"))
    inner: Floats = edges[edges < rows.prediction.max()]
    return inner


def _ranges(values: Floats, edges: Floats) -> Coded:
    ends = _distinct(edges, wording.number, repr)
    between = [f"{low} to {high}" for low, high in pairwise(ends)]
    return Coded(np.searchsorted(edges, values), [f"up to {ends[0]}", *between, f"over {ends[-1]}"])


def _delays(rows: Rows) -> Coded | None:
    """The labels' delays, if they look like horizons: few, and several for one key and time."""
    waited = np.round(rows.label_time - rows.time, 3)
    known = np.flatnonzero(np.isfinite(waited))
    delays = np.unique(waited[known])
    if len(known) < rows.labelled.sum() or not 1 < len(delays) <= MOST_GROUPS:
        return None
    order = known[np.lexsort((waited[known], rows.time[known], rows.key[known]))]
    together = (np.diff(rows.key[order]) == 0) & (np.diff(rows.time[order]) == 0)
    # With two horizons, half of all neighbouring rows share a key and time but not a delay. It is
    # a little less where the last labels are missing.
    if np.mean(together & (np.diff(waited[order]) != 0)) < 0.4:
        return None
    names = _distinct(delays, wording.duration, "{:g} seconds".format)
    return Coded(np.searchsorted(delays, waited), names)


def _distinct(values: Floats, *forms: Callable[[float], str]) -> list[str]:
    """The values as text, in the first format that keeps them distinct, or else the last."""
    for form in forms:
        texts = list(map(form, values.tolist()))
        if len(set(texts)) == len(texts):
            break
    return texts


def _sorted(column: Coded) -> Coded:
    code, names = column
    counts = np.bincount(code[code >= 0], minlength=len(names))
    commonest = sorted(range(len(names)), key=lambda i: (-counts[i], names[i]))[:MOST_GROUPS]
    kept = sorted(commonest, key=lambda i: _natural(names[i]))
    place = np.full(len(names) + 1, len(kept))
    place[kept] = np.arange(len(kept))
    return Coded(place[code], [*(names[i] for i in kept), OTHERS])


def _natural(name: str) -> list[tuple[float, str]]:
    """Sorts 2 before 10, 12h before 1d, and v2 before v10."""
    with suppress(ValueError):
        return [(duration(name), name)]
    parts = re.split(r"((?:^-)?\d+(?:\.\d+)?)", name)
    return [
        (float(part), part) if i % 2 else (np.inf, part) for i, part in enumerate(parts) if part
    ]
