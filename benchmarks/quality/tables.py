"""The three tables, as rows of text. Interval scores are given over DriftOCP's."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from statistics import fmean, geometric_mean

from benchmarks.quality.play import Quality, Rows, judge, play
from benchmarks.quality.regret import SCENARIOS, regret
from benchmarks.quality.streams import HARD, SKIP, hard_stream

REFERENCE = "driftocp"
HARD_DELAYS = (0, 24, 100)
_HARD_SKIP = 30

Table = Iterator[list[str]]


def regret_table(methods: Sequence[str], seeds: int) -> Table:
    yield ["Method", *SCENARIOS, "Sum"]
    for method in methods:
        means = [fmean(regret(method, name, seed) for seed in range(seeds)) for name in SCENARIOS]
        yield [f"`{method}`", *(f"{mean:.0f}" for mean in [*means, sum(means)])]


def stream_table(methods: Sequence[str], streams: Mapping[str, Rows], delay: int) -> Table:
    """Each cell is the ratio of scores, then the coverage."""

    @cache
    def measure(method: str) -> list[Quality]:
        return [judge(rows, play(method, rows, delay), SKIP) for rows in streams.values()]

    yield ["Method", *streams, "Geometric mean", "Most unbounded"]
    for method in methods:
        found = measure(method)
        ratios = list(map(_ratio, found, measure(REFERENCE)))
        cells = [f"{r:.2f}, {q.coverage:.3f}" for r, q in zip(ratios, found, strict=True)]
        mean = geometric_mean(ratios) if all(ratios) else 0.0
        yield [f"`{method}`", *cells, f"{mean:.2f}", f"{max(q.unbounded for q in found):.1%}"]


def hard_table(methods: Sequence[str], seeds: int) -> Table:
    """Each cell is the worst ratio of any single stream and seed, and that stream's name."""

    @cache
    def measure(method: str, name: str, seed: int, delay: int) -> Quality:
        rows = hard_stream(name, seed)
        return judge(rows, play(method, rows, delay), delay + _HARD_SKIP)

    def worst(method: str, delay: int) -> str:
        cases = [(name, seed, delay) for name in HARD for seed in range(seeds)]
        ratio, name = max(
            (_ratio(measure(method, *c), measure(REFERENCE, *c)), c[0]) for c in cases
        )
        return f"{ratio:.2f} ({name})"

    yield ["Method", *(f"Delay {delay}" for delay in HARD_DELAYS)]
    for method in methods:
        if method != REFERENCE:
            yield [f"`{method}`", *(worst(method, delay) for delay in HARD_DELAYS)]


def _ratio(ours: Quality, reference: Quality) -> float:
    if ours.score == reference.score:
        return 1.0
    return ours.score / reference.score if reference.score else float("inf")
