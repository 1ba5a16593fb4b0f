"""What a night learnt and issued, and how its labels were covered: as data, and as text."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from statistics import fmean
from typing import Any

import polars as pl

from ocp_stream.conformal.planning.paths import PathResult
from ocp_stream.engine.advice.evidence import LOW_SHARE
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import (
    Drift,
    Event,
    Outcome,
    Path,
    PathOutcome,
    Prediction,
    Rejected,
    Shift,
)
from ocp_stream.errors import printable
from ocp_stream.frames.columns import covered_column

_KEYS_SHOWN = 10


@dataclass
class LabelCounts:
    """`learnt` counts a label once for each prediction that it settled."""

    read: int = 0
    learnt: int = 0
    defaulted: int = 0
    late: int = 0
    repeated: int = 0
    conflicting: int = 0
    unmatched: int = 0
    skipped: int = 0


@dataclass
class PredictionCounts:
    read: int = 0
    issued: int = 0
    unbounded: int = 0
    repeated: int = 0
    skipped: int = 0


class Summary:
    def __init__(self, engine: Engine) -> None:
        self.labels, self.predictions = LabelCounts(), PredictionCounts()
        self.warnings: list[str] = []
        self.labelled_share: float | None = None
        self._engine, self._counts_before = engine, replace(engine.counts)
        self._outcomes: list[pl.DataFrame] = []
        self._events: Counter[type] = Counter()
        self._rejected: Counter[str] = Counter()
        self._details: dict[str, str] = {}
        self._path_results: list[PathResult] = []

    def add(self, events: Sequence[Event]) -> None:
        self._events.update(map(type, events))
        for event in events:
            if type(event) is Prediction:
                self.predictions.unbounded += event.sets[0].kind == "unbounded"
            elif type(event) is PathOutcome:
                self._path_results += event.results
            elif type(event) is Rejected and event.reason != "unmatched_label":
                self._rejected[event.reason] += 1
                self._details.setdefault(event.reason, event.detail)
        if outcomes := [event for event in events if type(event) is Outcome]:
            columns = {
                "key": pl.Series([outcome.key for outcome in outcomes]),
                "variant": pl.Series([outcome.variant for outcome in outcomes], dtype=pl.String),
            }
            for alpha in self._engine.settings.alphas:
                columns[repr(alpha)] = covered_column(outcomes, alpha)
            self._outcomes.append(pl.DataFrame(columns))

    def as_data(self, pending: int) -> dict[str, Any]:
        """What `--json` prints."""
        join, before = self._engine.join, self._counts_before
        self.labels.learnt, self.predictions.issued = (
            self._events[Outcome],
            self._events[Prediction],
        )
        self.labels.conflicting = join.counts.conflicts - before.conflicts
        self.labels.defaulted = join.counts.defaulted - before.defaulted
        self.labels.late = join.counts.late - before.late
        evicted = join.counts.evicted - before.evicted
        warnings = [f"{n:,} rejected: {self._details[why]}" for why, n in self._rejected.items()]
        if self.labels.conflicting and join.last_conflict:
            warnings.append(join.last_conflict)
        if evicted and pending >= join.limits.max_pending:
            warnings.append(
                f"{evicted:,} predictions were dropped without a label; raise --max-pending"
            )
        outcomes = pl.concat(self._outcomes) if self._outcomes else None
        levels = range(len(self._engine.settings.alphas)) if outcomes is not None else ()
        return {
            "method": self._engine.settings.method,
            "labels": asdict(self.labels),
            "predictions": asdict(self.predictions),
            "pending": pending,
            "waiting_labels": len(join.held) + len(join.revisable),
            "evicted": evicted,
            "labelled_share": self.labelled_share,
            "keys": len({key.name for key in join.keys.values()}),
            "drift_events": self._events[Drift],
            "shifts": self._events[Shift],
            "coverage": [self._coverage(outcomes, level) for level in levels],
            "warnings": list(dict.fromkeys(self.warnings + warnings)),
        } | self._paths()

    def _paths(self) -> dict[str, Any]:
        if not (table := self._engine.paths):
            return {}
        expired = self._engine.counts.expired_paths - self._counts_before.expired_paths
        counts = {"issued": self._events[Path], "settled": self._events[PathOutcome]}
        counts |= {"open": len(table.open), "expired": expired}
        coverage = [
            {
                "alpha": alpha,
                "paths": len(own),
                "band_coverage": fmean(result.band_covered for result in own),
                "total_coverage": fmean(result.total_covered for result in own),
            }
            for alpha in self._engine.settings.alphas
            if (own := [result for result in self._path_results if result.alpha == alpha])
        ]
        return {"paths": counts, "path_coverage": coverage}

    def _coverage(self, outcomes: Any, level: int) -> dict[str, Any]:
        alpha = self._engine.settings.alphas[level]
        covered = pl.col(repr(alpha))
        judged = outcomes.filter(covered.is_not_null())
        figures = {"labels": covered.count(), "coverage": covered.mean()}
        keys = judged.group_by("key").agg(**figures).join(self._overall(level), "key", "left")
        # With few labels a night many keys tie, and then their past tells them apart.
        worst_first = ("coverage", "coverage_so_far", -pl.col("labels").cast(pl.Int64), "key")
        variants = judged.drop_nulls("variant").group_by("variant").agg(**figures)
        return {
            "alpha": alpha,
            **judged.select(**figures).row(0, named=True),
            "variants": variants.sort(pl.col("variant").str.len_chars(), "variant").to_dicts(),
            "keys": keys.sort(worst_first, nulls_last=True).to_dicts(),
        }

    def _overall(self, level: int) -> pl.DataFrame:
        """Each key's labels and coverage since the state began, over all its variants."""
        keys = self._engine.join.keys.values()
        counts = {
            "key": [key.name for key in keys],
            "labels": [k.labels_seen - (k.unjudged[level] if k.unjudged else 0) for k in keys],
            "covered": [key.covered[level] for key in keys],
        }
        frame = pl.DataFrame(counts, {"key": pl.String, "labels": pl.Int64, "covered": pl.Int64})
        labels, covered = pl.col("labels").sum(), pl.col("covered").sum()
        return frame.group_by("key").agg(labels_so_far=labels, coverage_so_far=covered / labels)


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    labels, predictions = summary["labels"], summary["predictions"]
    yield "Labels:      " + _counted(labels, "learnt")
    yield "Predictions: " + _counted(predictions, "issued")
    if "paths" in summary:
        yield "Paths:       " + _counted(summary["paths"], "issued")
    state = {name: summary[name] for name in ("keys", "pending", "waiting_labels", "evicted")}
    yield f"State:       {summary['method']}, {_counted(state, 'pending')}"
    if any(events := [summary["drift_events"], summary["shifts"]]):
        yield "Events:      " + _counted(
            dict(zip(("drift", "shift"), events, strict=True)), "drift"
        )
    for level in filter(lambda level: level["labels"], summary["coverage"]):
        yield (
            f"\nTonight's coverage: {level['coverage']:.1%} of {level['labels']:,}, "
            f"for a target of {100 * (1 - level['alpha']):g}%"
        )
        if (share := summary["labelled_share"]) is not None and share < LOW_SHARE:
            yield f"It rests on the {share:.0%} of the predictions that get a label."
        if len(variants := level["variants"]) > 1:
            shares = (f"{printable(v['variant'])} {v['coverage']:.1%}" for v in variants[:24])
            yield "By variant: " + ", ".join(shares) + ", ..." * (len(variants) > 24)
        if summary["keys"] > 1 and (missed := [k for k in level["keys"] if k["coverage"] < 1]):
            yield from _key_lines(missed)
    for level in summary.get("path_coverage", ()):
        yield (
            f"Of tonight's {level['paths']:,} paths at {100 * (1 - level['alpha']):g}%, the band "
            f"held {level['band_coverage']:.1%} and the total {level['total_coverage']:.1%}"
        )


def _counted(counts: dict[str, int], always: str) -> str:
    shown = ((name, n) for name, n in counts.items() if n or name == always)
    return ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in shown)


def _key_lines(keys: list[dict[str, Any]]) -> Iterator[str]:
    def share(coverage: float | None, labels: int | None) -> str:
        return f"{coverage:>5.0%} of {labels:<7,}" if labels else ""

    names = [printable(key["key"])[:40] for key in keys[:_KEYS_SHOWN]]
    width = max(map(len, ["Worst keys", *names]))
    yield f"{'Worst keys':<{width}}  {'Tonight':<16} So far"
    for name, key in zip(names, keys, strict=False):
        tonight = share(key["coverage"], key["labels"])
        so_far = share(key["coverage_so_far"], key["labels_so_far"])
        yield f"{name:<{width}} {tonight} {so_far}".rstrip()
    if len(keys) > _KEYS_SHOWN:
        yield f"and {len(keys) - _KEYS_SHOWN:,} more with a miss; --json lists every key"
