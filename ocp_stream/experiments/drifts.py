"""Drifts of a known size, and the exact regret that a method suffers under them.

The noise is uniform on [shift, shift + 1]. So a set's coverage is known exactly, and the distance
between two steps, be it Kolmogorov-Smirnov or total variation, is the change in the shift.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.models.ridge import Ridge

ALPHA = 0.1
COEFFICIENTS = np.array([2.0, 1.0])
_PROBES = 16


def jumps(horizon: int, count: int, amplitude: float) -> Floats:
    """A shift that changes between 0 and `amplitude` at `count` evenly spaced points."""
    return np.where(np.arange(horizon) * (count + 1) // horizon % 2, amplitude, 0.0)


def zigzag(horizon: int, variation: float, amplitude: float) -> Floats:
    """A shift that glides between 0 and `amplitude`, and travels `variation` in all."""
    travelled = np.linspace(0, variation, horizon, dtype=np.float64)
    shift: Floats = amplitude - np.abs(travelled % (2 * amplitude) - amplitude)
    return shift


def driftocp_gaps(shift: Floats, rng: np.random.Generator, **options: Any) -> Floats:
    """DriftOCP's coverage less 1 - alpha at each step, when the noise itself is the score."""
    thresholds, _ = DriftOCP(ALPHA, **options).run(shift + rng.random(len(shift)))
    return np.clip(thresholds - shift, 0, 1) - (1 - ALPHA)


def full_gaps(shift: Floats, rng: np.random.Generator) -> Floats:
    """The same for DriftOCP-full with ridge, when the label is linear in normal features.

    The noise takes a random sign, so that the absolute error has the law of DriftOCP's score.
    A round's set function is frozen, so its sets at a few fresh features serve the whole round.
    """
    x = rng.standard_normal((len(shift), len(COEFFICIENTS)))
    y = x @ COEFFICIENTS + rng.choice([-1, 1], len(shift)) * (shift + rng.random(len(shift)))
    coverage = np.empty(len(shift))
    for steps, probes, sets in _rounds(x, y, rng):
        pieces = [
            np.array(issued.intervals or [(issued.lower, issued.upper)]) - centre
            for issued, centre in zip(sets, probes @ COEFFICIENTS, strict=True)
        ]
        ends = np.concatenate(pieces)[:, :, None]
        below = np.sign(ends) * np.clip(np.abs(ends) - shift[steps], 0, 1) / 2
        coverage[steps] = np.maximum(below[:, 1] - below[:, 0], 0).sum(axis=0) / _PROBES
    return coverage - (1 - ALPHA)


def _rounds(
    x: Floats, y: Floats, rng: np.random.Generator
) -> Iterator[tuple[slice, Floats, Sequence[PredictionSet]]]:
    """`DriftOCPFull.run`, but with sets for the probes rather than for the stream."""
    method, examples, done = DriftOCPFull(ALPHA, Ridge()), np.column_stack((x, y)), 0
    while done < len(y):
        frozen, ahead = method.set_function, examples[done : done + method.labels_left]
        probes = rng.standard_normal((_PROBES, x.shape[1]))
        sets = frozen.regions(probes, np.zeros(_PROBES)).issue(ALPHA, method.position)
        verdicts = frozen.judge(ahead[:, :-1], np.zeros(len(ahead)), ahead[:, -1])
        taken, alarm = method.observe(ahead, verdicts)
        yield slice(done, done + taken), probes, sets
        done += taken
        method.end_round(alarm, frozen.learner.trained(method.examples()))
