"""Everything a backtest or a replay found, and the summary made of it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ocp_stream.backtest.metrics import Metrics, measure
from ocp_stream.backtest.ranking import Ranking, rank
from ocp_stream.backtest.trace import Task, Trace
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError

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
        return [settings.method for settings in self.methods]

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.methods[0].alphas

    @property
    def task(self) -> Task:
        return self.traces[0].task

    @cached_property
    def metrics(self) -> dict[tuple[str, float], Metrics]:
        return {(trace.method, trace.alpha): measure(trace) for trace in self.traces}

    @cached_property
    def rankings(self) -> list[Ranking]:
        return [rank([t for t in self.traces if t.alpha == alpha]) for alpha in self.alphas]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "rows": self.rows,
            "skipped": {reason: skipped.count for reason, skipped in self.skipped.items()},
            "results": [asdict(metrics) for metrics in self.metrics.values()],
            "ranking": [asdict(ranking) for ranking in self.rankings],
        }
