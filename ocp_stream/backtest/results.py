"""Everything a backtest or a replay found."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ocp_stream.backtest.measures.class_ranking import rank_classes
from ocp_stream.backtest.measures.delays import Delays
from ocp_stream.backtest.measures.groups import GroupMetrics, measure_groups
from ocp_stream.backtest.measures.labels import evidence
from ocp_stream.backtest.measures.metrics import Metrics, measure
from ocp_stream.backtest.measures.planning import (
    PathMetrics,
    QuantileMetrics,
    measure_paths,
    measure_quantiles,
)
from ocp_stream.backtest.measures.ranking import Ranking, rank
from ocp_stream.backtest.measures.shifts import ShiftMark, find_shifts
from ocp_stream.backtest.trace import Task, Trace
from ocp_stream.engine.advice import Caution, check_alphas, check_labels
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings, Side
from ocp_stream.errors import InputError
from ocp_stream.tables.table import Arrival, Unmatched

PLACES_KEPT = 5


@dataclass
class Skipped:
    """How many inputs were left out for one reason, and where the first of them are."""

    count: int = 0
    first: list[str] = field(default_factory=list)
    detail: str = ""  # of the first rejection

    def add(self, count: int, places: Iterable[str], detail: str) -> None:
        self.count += count
        self.detail = self.detail or detail
        self.first = [*self.first, *places][:PLACES_KEPT]


class Findings(NamedTuple):
    """What one method did: a trace for each alpha, and what its engine left out."""

    traces: list[Trace]
    skipped: dict[str, Skipped]
    notes: tuple[str, ...] = ()


def notes_of_any(findings: Iterable[Findings]) -> list[str]:
    return list(dict.fromkeys(note for each in findings for note in each.notes))


def skipped_by_any(findings: Iterable[Findings]) -> dict[str, Skipped]:
    """All methods see the same messages, so their counts overlap rather than add up."""
    skipped: dict[str, Skipped] = {}
    for reason, own in (item for each in findings for item in each.skipped.items()):
        if own.count > skipped.get(reason, Skipped()).count:
            skipped[reason] = own
    return skipped


@dataclass(frozen=True)
class Results:
    source: str
    rows: int
    skipped: dict[str, Skipped]
    methods: list[MethodSettings]
    traces: list[Trace]
    notes: list[str] = field(default_factory=list)
    run_flags: list[str] = field(default_factory=list)
    """Further arguments that `run` needs to do the same."""
    warm_flags: dict[str | None, list[str]] = field(default_factory=dict)
    """The arguments for the warm start, by prediction column."""
    arrival: Arrival | None = None
    """None in a replay, where labels come as they did."""
    unmatched: Unmatched | None = None
    join_failed: bool = False
    dated: bool = True
    """False where times count steps."""
    variant_noun: str = "variant"
    alarm: ShiftSettings = field(default_factory=ShiftSettings)
    limits: JoinSettings = field(default_factory=JoinSettings)

    def __post_init__(self) -> None:
        if not any(len(trace.rows) for trace in self.traces):
            causes = "".join(
                f"; {own.count:,} {reason}" + (f" ({own.detail})" if own.detail else "")
                for reason, own in self.skipped.items()
                if reason != "unmatched_label"
            )
            raise InputError(f"nothing in {self.source} could be predicted{causes}")

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(trace.name for trace in self.traces))

    def settings(self, method: str) -> MethodSettings:
        return next(settings for settings in self.methods if settings.method == method)

    def trace(self, name: str, alpha: float) -> Trace:
        return next(trace for trace in self.traces if (trace.name, trace.alpha) == (name, alpha))

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.methods[0].alphas

    @property
    def task(self) -> Task:
        return self.traces[0].task

    @property
    def side(self) -> Side:
        return self.traces[0].side

    @cached_property
    def metrics(self) -> dict[tuple[str, float], Metrics]:
        return {(trace.name, trace.alpha): measure(trace) for trace in self.traces}

    @cached_property
    def rankings(self) -> list[Ranking]:
        levels = ([trace for trace in self.traces if trace.alpha == alpha] for alpha in self.alphas)
        if self.task is not Task.CLASSES:
            return list(map(rank, levels))
        recipe = blueprint(self.methods[0]).recipe
        return [rank_classes(traces, recipe.by_class, recipe.class_alphas) for traces in levels]

    def mixed_alpha(self, alpha: float) -> float:
        """For rows of any mix of classes: `alpha`, unless some class may be missed more often."""
        return max([alpha, *(own for _, own in self.methods[0].class_alphas)])

    def best_first(self, alpha: float) -> list[Trace]:
        own = {trace.name: trace for trace in self.traces if trace.alpha == alpha}
        ranked = [s.name for r in self.rankings if r.alpha == alpha for s in r.standings]
        return [own[name] for name in ranked or own]

    @property
    def best(self) -> Trace:
        return self.best_first(self.alphas[0])[0]

    @cached_property
    def shifts(self) -> list[ShiftMark]:
        """The shifts in the errors of the `best` trace."""
        return find_shifts(self.best, self.alarm)

    @cached_property
    def label_cautions(self) -> dict[float, list[Caution]]:
        """What the label checks found, for the best method at each alpha."""
        found, late = {}, self.skipped.get("late_label", Skipped()).count
        for alpha in self.alphas:
            trace = self.best_first(alpha)[0]
            settings = replace(self.settings(trace.method), alphas=(alpha,))
            seen = evidence(trace, late, dated=self.dated)
            found[alpha] = check_alphas(self.alphas) + check_labels(seen, settings, self.limits)
        return found

    @cached_property
    def quantiles(self) -> dict[str, QuantileMetrics]:
        levels = self.methods[0].quantiles
        traces = self.best_first(self.alphas[0]) if levels else []
        return {trace.name: measure_quantiles(trace, levels) for trace in traces}

    @cached_property
    def paths(self) -> dict[tuple[str, float], PathMetrics]:
        alphas = self.alphas if self.methods[0].path_length else ()
        return {
            (t.name, alpha): measure_paths(t) for alpha in alphas for t in self.best_first(alpha)
        }

    @cached_property
    def groups(self) -> list[GroupMetrics]:
        return measure_groups(self.traces)

    @cached_property
    def delays(self) -> Delays:
        return Delays.of(max((trace.rows for trace in self.traces), key=len), dated=self.dated)
