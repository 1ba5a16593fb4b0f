"""Figures for each key, and which keys are worst."""

from dataclasses import dataclass

import numpy as np

from ocp_stream.backtest.trace import Flags, Ints, Trace
from ocp_stream.conformal.arrays import Floats


@dataclass(frozen=True)
class KeyFigures:
    """One trace's figures, with one entry a key. NaN where there is nothing to measure."""

    predictions: Floats
    labelled: Floats
    coverage: Floats
    mean_width: Floats
    drift_events: Floats
    shortfall: Floats  # standard errors below the level, so that one miss of one label is no alarm

    def worst_first(self) -> Ints:
        return np.argsort(-self.shortfall, kind="stable")


def key_figures(trace: Trace, key: Ints, keys: int, *, bounded_only: bool = False) -> KeyFigures:
    """`key` numbers the key of each of the trace's rows, from 0 to `keys` - 1.

    With `bounded_only`, labels that met an unbounded set are not counted.
    """

    def total(where: Flags | Ints, values: Floats | None = None) -> Floats:
        weights = None if values is None else values[where]
        return np.bincount(key[where], weights, minlength=keys).astype(float)

    sets, alpha = trace.sets, trace.alpha
    judged = trace.rows.labelled & sets.bounded if bounded_only else trace.rows.labelled
    labelled = total(judged)
    with np.errstate(invalid="ignore", divide="ignore"):
        coverage = total(judged & sets.covered) / labelled
        return KeyFigures(
            predictions=np.bincount(key, minlength=keys).astype(float),
            labelled=labelled,
            coverage=coverage,
            mean_width=total(sets.bounded, sets.width) / total(sets.bounded),
            drift_events=total(np.array([mark.position for mark in trace.drifts], dtype=np.int64)),
            shortfall=(1 - alpha - coverage) * np.sqrt(labelled / (alpha * (1 - alpha))),
        )


def by_interest(figures: list[KeyFigures], first: Ints) -> Ints:
    """All keys: the `first`, then in turn the busiest and the worst of each trace."""
    orders = [np.argsort(-figures[0].labelled, kind="stable")]
    orders += [each.worst_first() for each in figures]
    in_turn = np.concatenate([first, np.stack(orders, axis=1).ravel()])
    _, first_seen = np.unique(in_turn, return_index=True)
    return in_turn[np.sort(first_seen)]
