"""Exact regret: the sum over time of |P(label in set) - (1 - alpha)|, from the known law."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.quality.play import ALPHA, Rows, Sets, play

STEPS = 10_000
WARM_UP = 500
"""Draws from the law of the first step, which a method sees before regret is counted."""


class Law(NamedTuple):
    """The error is mean + scale * noise, at each step of the warm-up and after it."""

    scale: Any = 1.0
    mean: Any = 0.0
    noise: Any = stats.norm


_T = np.r_[np.ones(WARM_UP), np.arange(1, STEPS + 1)]

SCENARIOS = {
    "steps-up": Law(np.select([_T < 4000, _T < 7000], [0.5, 2.0], 3.5)),
    "bias": Law(0.5, mean=0.002 * _T),
    "growth": Law(np.sqrt(1 + 0.008 * _T)),
    "flat": Law(0.5),
    "steps-down": Law(np.select([_T < 4000, _T < 7000], [3.5, 1.0], 0.3)),
    "sine": Law(np.exp(0.7 * np.sin(2 * np.pi * _T / 2000))),
    "bursts": Law(np.where(_T % 2500 > 2200, 4.0, 1.0)),
    "heavy-tail": Law(np.where(_T < 5000, 1.0, 2.0), noise=stats.t(3)),
}


def draw(scenario: str, seed: int) -> Rows:
    law, rng = SCENARIOS[scenario], np.random.default_rng([seed, list(SCENARIOS).index(scenario)])
    noise = law.noise.rvs(size=len(_T), random_state=rng)
    return Rows(np.zeros(len(_T)), law.mean + law.scale * noise)


def regret_of(sets: Sets, law: Law) -> float:
    below, within = (law.noise.cdf((end - law.mean) / law.scale) for end in sets)
    return float(np.abs(np.maximum(within - below, 0) - (1 - ALPHA))[WARM_UP:].sum())


def regret(method: str, scenario: str, seed: int) -> float:
    return regret_of(play(method, draw(scenario, seed)), SCENARIOS[scenario])
