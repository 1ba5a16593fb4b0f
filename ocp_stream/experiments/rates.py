"""The rates of the regret, against those of the upper and the lower bounds.

The bounds are about the worst drift within a budget, so each point takes the worst of several
amplitudes that spend it. A point has 5 seeds, or 40 without drift; for DriftOCP-full, 3 and 24.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.experiments.drifts import driftocp_gaps, full_gaps, jumps, zigzag
from ocp_stream.experiments.table import Estimate, PrintedTable

AMPLITUDES = tuple(0.5**power for power in range(8))
_RESAMPLES = 200


class Variant(NamedTuple):
    gaps: Callable[[Floats, np.random.Generator], Floats]
    seeds: int = 5
    longest: int = 1_000_000


# No run is long enough to end round 13, so with `max_round=13` Algorithm 2 has no cap.
VARIANTS = {
    "default": Variant(driftocp_gaps),
    "no cap": Variant(partial(driftocp_gaps, max_round=13)),
    "theory": Variant(partial(driftocp_gaps, max_round=13, sigma="theory")),
    "full": Variant(full_gaps, seeds=3, longest=100_000),
}


class SweepSize(NamedTuple):
    """One size of a sweep: `shift(amplitude)` is its drift, and `bound` the theorems' rate."""

    x: float
    horizon: int
    shift: Callable[[float], Floats]
    bound: float
    amplitudes: Sequence[float] = AMPLITUDES


class Sweep(NamedTuple):
    """`exponent` is that of x in the leading term, which the upper and the lower bound share."""

    name: str
    variable: str
    exponent: Fraction
    points: list[SweepSize]


def _jumping(x: float, horizon: int, count: int) -> SweepSize:
    bound = ((count + 1) * horizon) ** 0.5
    return SweepSize(
        x, horizon, partial(jumps, horizon, count), bound, AMPLITUDES if count else [0.0]
    )


def _gliding(x: float, horizon: int, variation: float) -> SweepSize:
    bound = horizon**0.5 + variation ** (1 / 3) * horizon ** (2 / 3)
    return SweepSize(x, horizon, partial(zigzag, horizon, variation), bound)


def sweeps(quick: bool) -> list[Sweep]:
    horizons = [1000, 3000] + ([] if quick else [10_000, 30_000, 100_000, 300_000, 1_000_000])
    power, budgets = (3, [2, 8]) if quick else (5, [2, 8, 32, 128])
    half, third, fixed = Fraction(1, 2), Fraction(1, 3), 10**power
    return [
        Sweep("no drift", "T", half, [_jumping(t, t, 0) for t in horizons]),
        Sweep("jumps, N=4", "T", half, [_jumping(t, t, 4) for t in horizons]),
        Sweep(f"jumps, T=1e{power}", "N+1", half, [_jumping(n, fixed, n - 1) for n in budgets]),
        Sweep("smooth, V=2", "T", 2 * third, [_gliding(t, t, 2) for t in horizons]),
        Sweep(f"smooth, T=1e{power}", "V", third, [_gliding(v, fixed, v) for v in budgets]),
    ]


class Curve(NamedTuple):
    """For each x of a sweep, the regret by amplitude (rows) and seed (columns)."""

    x: list[float]
    regrets: list[Floats]

    def worst(self, seeds: NDArray[np.int64] | slice = slice(None)) -> Floats:
        return np.array([regret[:, seeds].mean(axis=1).max() for regret in self.regrets])

    def exponent(self) -> Estimate:
        """The slope of log regret on log x, and its deviation when the seeds are resampled."""
        count = self.regrets[0].shape[1]
        resamples = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
        curves = np.array([self.worst(), *map(self.worst, resamples)])
        slopes = np.polyfit(np.log(self.x), np.log(curves.T), 1)[0]
        return Estimate(float(slopes[0]), float(slopes[1:].std(ddof=1)), 2)


Results = list[tuple[Sweep, dict[str, Curve]]]


def steps(quick: bool) -> int:
    return sum(len(sweep.points) for sweep in sweeps(quick))


def run(seed: int, quick: bool, tick: Callable[[], None]) -> Results:
    results: Results = []
    for place, sweep in enumerate(sweeps(quick)):
        curves = {name: Curve([], []) for name in VARIANTS}
        for number, point in enumerate(sweep.points):
            for name, variant in VARIANTS.items():
                if point.horizon <= variant.longest:
                    regrets = _measure(point, variant, quick, [seed, 3, place, number])
                    curves[name].x.append(point.x)
                    curves[name].regrets.append(regrets)
            tick()
        results.append((sweep, curves))
    return results


def _measure(point: SweepSize, variant: Variant, quick: bool, entropy: list[int]) -> Floats:
    """The regret by amplitude and seed. A point with one amplitude affords more seeds."""
    seeds = 2 if quick else variant.seeds * (len(AMPLITUDES) // len(point.amplitudes))
    regrets = np.empty((len(point.amplitudes), seeds))
    for row, shift in enumerate(map(point.shift, point.amplitudes)):
        for column in range(seeds):
            gaps = variant.gaps(shift, np.random.default_rng([*entropy, column]))
            regrets[row, column] = np.abs(gaps).sum()
    return regrets


def table(results: Results) -> PrintedTable:
    rows: list[list[str | Estimate]] = []
    for sweep, curves in results:
        fitted, bound = [curve.exponent() for curve in curves.values()], str(sweep.exponent)
        rows.append([sweep.name, sweep.variable, *fitted, bound, bound])
    title = "Rates: fitted exponents ± sd, and those of the bounds (the upper up to logs)"
    return PrintedTable(title, ["drift", "in", *VARIANTS, "upper", "lower"], rows)
