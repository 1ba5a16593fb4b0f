"""Runs cases in turn within one process, so that a noisy machine slows them all alike."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Case = Callable[[], float]
"""Does its work once and returns the events a second, leaving its set-up out."""


class Row(NamedTuple):
    """One line of the results. Each benchmark module has `measure() -> list[Row]`."""

    case: str
    result: str
    target: str = ""


def rate(events: int, work: Callable[[], object]) -> float:
    """Events a second of wall-clock time."""
    gc.collect()
    start = time.perf_counter()
    work()
    return events / (time.perf_counter() - start)


def interleave(cases: Mapping[str, Case], rounds: int = 7) -> dict[str, list[float]]:
    """The rate of each case in each round. The order flips from round to round."""
    rates: dict[str, list[float]] = {name: [] for name in cases}
    for number in range(rounds):
        for name in list(cases)[:: -1 if number % 2 else 1]:
            rates[name].append(cases[name]())
    return rates


def ratio(case: str, ours: Sequence[float], peer: Sequence[float], target: str = "") -> Row:
    """The median of the rounds' ratios, with the lowest and highest, and both median rates."""
    ratios = sorted(a / b for a, b in zip(ours, peer, strict=True))
    median, low, high = (
        f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        for value in (statistics.median(ratios), ratios[0], ratios[-1])
    )
    spread = f"{median}x ({low} to {high})"
    rates = f"{statistics.median(ours):,.0f}/s against {statistics.median(peer):,.0f}/s"
    return Row(case, f"{spread}; {rates}", target)


def show(rows: Sequence[Row]) -> None:
    """Print rows of a Markdown table."""
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
