"""Made-up traffic with normal errors: a change that all keys share, and one key that goes wrong."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.quality.play import ALPHA
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Prediction
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings

IDEAL_WIDTH = 2 * 1.645
"""Of a 90% set, in standard deviations."""
RUN = 10
"""Steps that are judged together."""
ODD_KEY = "odd"

Message = Features | Label


class Played(NamedTuple):
    """For each step and key: the width over the ideal, and whether the set held its label."""

    width: np.ndarray
    covered: np.ndarray


def play(
    spread: np.ndarray,
    label_steps: np.ndarray,
    odd: Callable[[int], Iterable[Message]] = lambda _: (),
    seed: int = 0,
) -> Played:
    """`spread` is by step and key. `odd` gives the messages of one more key after each step."""
    rng, keys = np.random.default_rng(seed), range(spread.shape[1])
    predictions = rng.uniform(50, 150, len(keys)) + rng.normal(size=spread.shape)
    labels = predictions + spread * rng.normal(size=spread.shape)

    def messages() -> Iterator[Message]:
        for step, row in enumerate(predictions.tolist()):
            yield from (Features(str(key), step, None, row[key]) for key in keys)
            for due in np.flatnonzero(label_steps == step).tolist():
                yield from (Label(str(key), due, None, labels.item(due, key)) for key in keys)
            yield from odd(step)

    events = Engine(MethodSettings("contextual", alphas=(ALPHA,))).process(messages())
    sets = [e.sets[0] for e in events if isinstance(e, Prediction) and e.key != ODD_KEY]
    lower, upper = np.reshape([(each.lower, each.upper) for each in sets], (*spread.shape, 2)).T
    covered = (labels >= lower.T) & (labels <= upper.T)
    return Played((upper - lower).T / (IDEAL_WIDTH * spread), covered)


def runs(values: np.ndarray, summary: Callable[[np.ndarray], float]) -> np.ndarray:
    """The summary of each run of ten steps."""
    return np.array([summary(values[at : at + RUN]) for at in range(len(values) - RUN + 1)])


class Change(NamedTuple):
    """At step 80 the spread of 120 keys changes by `factor`, and labels stop for `outage` steps."""

    factor: float
    delay: int = 0
    outage: int = 0


CHANGES = {
    "Spread x 3, while labels stop for 30 steps and then all arrive": Change(3, outage=30),
    "Spread x 4, labels 4 steps late": Change(4, delay=4),
    "Spread x 0.25, labels 4 steps late": Change(0.25, delay=4),
}


def after_change(change: Change, seed: int = 0) -> tuple[float, float]:
    """The worst median width over the ideal, and the worst coverage, of a run of ten steps.

    The runs are those of the fifty steps that begin ten steps after the first changed label.
    """
    start, first_label = 80, 80 + change.delay + change.outage
    steps = np.arange(first_label + 10 + 50)
    spread = np.where(steps < start, 1.0, change.factor)[:, None] * np.ones(120)
    due = np.where(
        steps < start, steps + change.delay, np.maximum(steps + change.delay, first_label)
    )
    width, covered = (each[first_label + 10 :] for each in play(spread, due, seed=seed))
    return float(runs(width, np.median).max()), float(runs(covered, np.mean).min())


def _flush(count: int, label: Callable[[int], float]) -> Callable[[int], Iterable[Message]]:
    """As a device empties its buffer: at step 40, all its predictions and then all their labels."""

    def messages(step: int) -> Iterator[Message]:
        ids = range(count if step == 40 else 0)
        yield from (Features(ODD_KEY, id, None, 100.0) for id in ids)
        yield from (Label(ODD_KEY, id, None, label(id)) for id in ids)

    return messages


def _flood(
    count: int, row: Callable[[int], tuple[float, float]]
) -> Callable[[int], Iterable[Message]]:
    """From step 40 on, so many predictions a step, each with its label."""

    def messages(step: int) -> Iterator[Message]:
        for id in range(step * count, (step + 1) * count) if step >= 40 else ():
            prediction, label = row(id)
            yield Features(ODD_KEY, id, None, prediction)
            yield Label(ODD_KEY, id, None, label)

    return messages


FAULTS = {
    "1,000 labels of -9999 at once": _flush(1000, lambda _: -9999.0),
    "5,000 labels of -9999 at once": _flush(5000, lambda _: -9999.0),
    "5,000 labels that equal their predictions": _flush(5000, lambda _: 100.0),
    "5,000 labels that nearly do": _flush(5000, lambda id: 100 + (-1) ** id * 1e-3),
    "200 labels a step, one in three of them wild": _flood(
        200, lambda id: (100.0, 100.0 + (id % 3 == 0) * 10.0 ** (id % 7))
    ),
    "200 labels a step, a million times as large": _flood(
        200, lambda id: (1e8 + id, 1e8 + 1e7 * float(np.sin(id)))
    ),
}


@cache
def _steady(fault: str | None, keys: int, seed: int) -> Played:
    return play(
        np.ones((101, keys)), np.arange(101), FAULTS[fault] if fault else lambda _: (), seed
    )


def beside_fault(fault: str, keys: int = 50, seed: int = 0) -> tuple[float, float]:
    """The other keys in the 60 steps from the fault on.

    Returns their worst step's median width, over that without the odd key, and their coverage in
    the worst run of ten steps.
    """
    alone, beside = _steady(None, keys, seed), _steady(fault, keys, seed)
    widths = np.median(beside.width[41:], axis=1) / np.median(alone.width[41:], axis=1)
    return float(widths.max()), float(runs(beside.covered[41:], np.mean).min())
