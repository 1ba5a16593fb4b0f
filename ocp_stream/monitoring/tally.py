"""Counts of events. Each step handles many, to cost little for each."""

from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product
from math import inf, isfinite, nan
from typing import get_args, get_type_hints

import numpy as np

from ocp_stream.engine.advice import Caution
from ocp_stream.engine.events import (
    REASONS,
    Drift,
    Event,
    Outcome,
    PathOutcome,
    Prediction,
    Rejected,
    Result,
    Shift,
)
from ocp_stream.engine.join import Counts
from ocp_stream.monitoring.catalog import (
    MAX_VARIANTS,
    METRICS,
    OTHER_ALPHAS,
    OTHER_VARIANTS,
    RECENT,
)
from ocp_stream.monitoring.snapshot import Series

_DROPS = {
    "evicted": "ocp_evicted_predictions_total",
    "duplicates": "ocp_duplicates_total",
    "conflicts": "ocp_conflicting_labels_total",
    "withdrawn": "ocp_withdrawn_labels_total",
    "defaulted": "ocp_defaulted_labels_total",
    "late": "ocp_late_labels_total",
    "expired_keys": "ocp_expired_keys_total",
    "expired_paths": "ocp_expired_paths_total",
    "outside_paths": "ocp_outside_paths_total",
}
_BY_VARIANT = "ocp_variant_outcomes_total"
_NONE: Counter[str | None] = Counter()
# Below this, a call of numpy costs more than the loop.
_FEW = 64


class Tally:
    """Counts for one transaction, which are added to the worker's tally once it has committed.

    It keeps only the latest events, whose widths are worked out when someone asks.
    """

    def __init__(self, alphas: Sequence[str], watched_keys: frozenset[str]) -> None:
        self._alphas, self._watched = alphas, watched_keys
        self._variants: set[str] = set()
        self.counts: defaultdict[Series, float] = defaultdict(float)
        self.predictions: deque[Prediction] = deque(maxlen=RECENT)
        self.outcomes: deque[Outcome] = deque(maxlen=RECENT)
        self.alarms: list[Drift | Shift] = []
        self.first_rejections: dict[str, Rejected] = {}
        self.conflict: str | None = None
        self.cautions: list[Caution] = []

    def start_at_zero(self) -> None:
        """Prometheus sees no increase in a series that appears with its first count."""
        known = {
            "alpha": self._alphas,
            "key": sorted(self._watched),
            "covered": ["true", "false"],
            "set": ["band", "total"],
            "direction": ["under", "over"],
            "change": get_args(get_type_hints(Shift)["change"]),
            "kind": ["interval", "one_sided", "unbounded"],
            "reason": REASONS,
        }
        for name, metric in METRICS.items():
            if metric.kind == "counter":
                for values in product(*(known.get(label, ()) for label in metric.labels)):
                    self.counts[name, *values] = 0

    def add(self, other: "Tally") -> None:
        for series, count in other.counts.items():
            if series[0] == _BY_VARIANT:
                series = (_BY_VARIANT, self._bounded(series[1]), *series[2:])
            self.counts[series] += count
        self.predictions += other.predictions
        self.outcomes += other.outcomes

    def _bounded(self, variant: str) -> str:
        if len(self._variants) < MAX_VARIANTS:
            self._variants.add(variant)
        return variant if variant in self._variants else OTHER_VARIANTS

    def count(self, events: Sequence[Event]) -> None:
        predictions = [event for event in events if type(event) is Prediction]
        outcomes = [event for event in events if type(event) is Outcome]
        if predictions:
            self._count_predictions(predictions)
        if outcomes:
            self._count_outcomes(outcomes)
        for event in events if len(predictions) + len(outcomes) < len(events) else ():
            if type(event) is Drift:
                self._count_alarm(event, "drift_events", str(event.alpha), event.direction)
            elif type(event) is Shift:
                self._count_alarm(event, "shifts", event.change)
            elif type(event) is PathOutcome:
                self._count_path(event)
            elif type(event) is Rejected:
                self.counts["ocp_rejected_total", event.reason] += 1
                self.first_rejections.setdefault(event.reason, event)

    def count_drops(self, before: Counts, now: Counts, last_conflict: str | None) -> None:
        """What the join has dropped without an event."""
        for field, name in _DROPS.items():
            if dropped := getattr(now, field) - getattr(before, field):
                self.counts[name,] += dropped
        if now.conflicts > before.conflicts:
            self.conflict = last_conflict

    def count_skipped(self, records: int) -> None:
        self.counts["ocp_skipped_total",] += records

    def _count_predictions(self, events: list[Prediction]) -> None:
        self.counts["ocp_predictions_total",] += len(events)
        self.predictions += events
        for level, alpha in enumerate(self._alphas):
            kinds = [event.sets[level].kind for event in events]
            for kind in set(kinds):
                self.counts["ocp_sets_total", alpha, kind] += kinds.count(kind)

    def _count_outcomes(self, events: list[Outcome]) -> None:
        counts = self.counts
        counts["ocp_labels_total",] += len(events)
        self.outcomes += events
        # The engine shares one object among equal results, so there are few to look at.
        alike: dict[int, list[Outcome]] = defaultdict(list)
        for event in events:
            alike[id(event.results)].append(event)
        for group in alike.values():
            variants = Counter(named) if any(named := [e.variant for e in group]) else _NONE
            # Use each result's own alpha: the set may have been issued before the alphas changed.
            for labels in map(_labels, group[0].results):
                counts["ocp_outcomes_total", *labels] += len(group)
                for variant, count in variants.items():
                    counts[_BY_VARIANT, variant or "", *labels] += count
        served = Counter([result for event in events if event.served for result in event.served])
        for result, count in served.items():
            alpha = str(result.alpha) if str(result.alpha) in self._alphas else OTHER_ALPHAS
            counts["ocp_served_outcomes_total", alpha, str(result.covered).lower()] += count
        for event in events if self._watched else ():
            for result in event.results if event.key in self._watched else ():
                counts["ocp_key_outcomes_total", event.key, *_labels(result)] += 1

    def _count_path(self, event: PathOutcome) -> None:
        for result in event.results:
            for part, covered in (("band", result.band_covered), ("total", result.total_covered)):
                alpha, held = _labels(Result(result.alpha, covered))
                self.counts["ocp_path_outcomes_total", alpha, part, held] += 1

    def _count_alarm(self, event: Drift | Shift, name: str, *labels: str) -> None:
        self.alarms.append(event)
        self.counts[f"ocp_{name}_total", *labels] += 1
        if event.key is not None and event.key in self._watched:
            self.counts[f"ocp_key_{name}_total", event.key, *labels] += 1

    def observe(self, name: str, values: Sequence[float]) -> None:
        """Add to a histogram, which is kept as a sum and a count for each bucket's index."""
        buckets = METRICS[name].buckets
        # A label may carry an earlier time than its prediction, and a sum must never fall.
        if len(values) < _FEW:
            for value in filter(isfinite, values):
                self.counts[name, "sum"] += max(value, 0.0)
                self.counts[name, str(bisect_left(buckets, value))] += 1
            return
        array = np.asarray(values, dtype=float)
        array = np.maximum(array[np.isfinite(array)], 0.0)
        self.counts[name, "sum"] += float(array.sum())
        for index, count in enumerate(np.bincount(np.searchsorted(buckets, array)).tolist()):
            self.counts[name, str(index)] += count


@cache
def _labels(result: Result) -> tuple[str, str]:
    return str(result.alpha), "true" if result.covered else "false"


def recent_values(
    alphas: Iterable[str], predictions: Sequence[Prediction], outcomes: Sequence[Outcome]
) -> dict[Series, list[float]]:
    recent: dict[Series, list[float]] = {}
    results = [result for event in outcomes for result in event.results]
    for level, alpha in enumerate(alphas):
        wanted = float(alpha)
        recent["ocp_coverage", alpha] = [float(r.covered) for r in results if r.alpha == wanted]
        recent["ocp_set_width", alpha] = [_width(event, level) for event in predictions]
    return recent


def _width(event: Prediction, level: int) -> float:
    """The set's width. For one with an open end, how far it reaches past the prediction."""
    issued, prediction = event.sets[level], event.prediction
    if issued.kind != "one_sided" or issued.width < inf:
        return float(issued.width)
    if not isinstance(prediction, float | int):
        return nan
    return issued.upper - prediction if issued.upper < inf else prediction - issued.lower
