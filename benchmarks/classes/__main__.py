"""How good the sets of classes are at alpha = 0.1, as Markdown tables.

The first step of a made-up stream is not judged, since no label has come by then.
"""

import argparse
from collections.abc import Callable

import numpy as np

from benchmarks.classes import made
from benchmarks.classes.play import ALPHA, Rows, one_threshold, play
from benchmarks.quality.__main__ import show
from benchmarks.quality.tables import Table

BY_CLASS = "lac:by_class=true"
RANDOMIZED = "aps:randomized=true"


def size(sets: np.ndarray, where: np.ndarray) -> float:
    return float(sets[where].sum(axis=1).mean())


def coverage(rows: Rows, sets: np.ndarray, where: np.ndarray) -> float:
    return float(rows.covered(sets)[where].mean())


def short_keys() -> Table:
    yield ["Model", "Score", "One threshold", "`contextual`", "Its ratio"]
    for sharpness in (8, 4):
        rows = made.ten_classes(1000, 22, sharpness=sharpness)
        model = f"{np.mean(rows.probabilities.argmax(1) == rows.label):.0%} accurate"
        later = rows.time > 0
        for score in ("lac", BY_CLASS, "aps", RANDOMIZED):
            found = [one_threshold(rows, score), play(rows, score=score)]
            cells = [
                f"{size(sets, later):.2f}; {coverage(rows, sets, later):.3f}" for sets in found
            ]
            ratio = size(found[-1], later) / size(found[0], later)
            yield [model, f"`{score}`", *cells, f"{ratio:.2f}"]


def overconfident_keys() -> Table:
    yield ["Keys; labels each", "Score", "One threshold", "`contextual`", "All keys", "Size ratio"]
    for keys, steps in ((1000, 22), (400, 50), (200, 100)):
        rows = made.overconfident_fifth(keys, steps)
        later = rows.time > 0
        for score in ("lac", BY_CLASS, RANDOMIZED):
            pooled, own = one_threshold(rows, score), play(rows, score=score)
            theirs = [coverage(rows, sets, later & (rows.key % 5 == 0)) for sets in (pooled, own)]
            shares = (f"{share:.3f}" for share in (*theirs, coverage(rows, own, later)))
            ratio = size(own, later) / size(pooled, later)
            yield [f"{keys:,}; {steps}", f"`{score}`", *shares, f"{ratio:.2f}"]


def floods() -> Table:
    yield ["Classifier", "The flood's labels", "Others' size ratio", "They are covered", "Class 1"]
    cases = {
        "Ten classes": (made.ten_classes(50, 100), "lac", None),
        "Ten classes, `by_class`": (made.ten_classes(50, 100), BY_CLASS, None),
        "Frauds at 2%": (made.frauds(50, 100), "lac", {1: 0.02}),
    }
    for name, (rows, score, class_alpha) in cases.items():
        after = rows.time > made.FLOOD_STEP
        calm = play(rows, score=score, class_alpha=class_alpha)
        for kind in ("wrong", "right", "unlisted"):
            flooded, others = made.with_flood(rows, kind, 5000)
            sets = play(flooded, score=score, class_alpha=class_alpha)[others]
            ratio = size(sets, after) / size(calm, after)
            shares = (coverage(rows, sets, of) for of in (after, after & (rows.label == 1)))
            yield [name, kind, f"{ratio:.2f}", *(f"{share:.3f}" for share in shares)]


def shared_change() -> Table:
    yield ["The model becomes", "Labels late by", "Largest size over the ideal", "Least coverage"]
    changes = {"overconfident": (1, made.OVERCONFIDENCE), "calibrated": (made.OVERCONFIDENCE, 1)}
    for name, excess in changes.items():
        for delay in (0, 4):
            by_step = np.repeat(excess, [80, 60 + delay])[:, None]
            rows = made.ten_classes(120, len(by_step), excess=by_step, delay=delay)
            sets, changed = play(rows), rows.time >= 80
            chance = rows.probabilities[np.arange(len(sets)), rows.label]
            ideal = size(rows.probabilities >= np.quantile(chance[changed], ALPHA), changed)
            runs = [(rows.time - delay) // 10 == run for run in range(9, 14)]
            largest = max(size(sets, run) for run in runs) / ideal
            least = min(coverage(rows, sets, run) for run in runs)
            yield [name, f"{delay} steps", f"{largest:.2f}", f"{least:.3f}"]


def real_flights(every: int = 5) -> Table:
    from benchmarks.classes.flights import DAY, crepes, flights, mapie, refitted_daily

    rows, strict = flights(every), {2: 0.02}
    runs: dict[str, Callable[[], np.ndarray]] = {
        "MAPIE, `lac`": lambda: refitted_daily(rows, mapie("lac")),
        "crepes": lambda: refitted_daily(rows, crepes()),
        "`adaptive`, `lac`": lambda: play(rows, "adaptive"),
        "`contextual`, `lac`": lambda: play(rows),
        "MAPIE, randomised `aps`": lambda: refitted_daily(rows, mapie("aps")),
        "`contextual`, randomised `aps`": lambda: play(rows, score=RANDOMIZED),
        "crepes by class, late at 2%": lambda: refitted_daily(rows, crepes([0.1, 0.1, 0.02, 0.1])),
        "`contextual`, late at 2%": lambda: play(rows, class_alpha=strict),
    }
    week = (rows.time - rows.time[0]) // (7 * DAY)
    judged = week > 0
    yield ["Method", "Size", "One class", "Covers", "Late flights", "Worst keys", "Worst weeks"]
    for name, run in runs.items():
        sets = run()
        covered = rows.covered(sets)[judged]
        shares = [
            (sets[judged].sum(axis=1) == 1).mean(),
            covered.mean(),
            covered[rows.label[judged] == 2].mean(),
            *(worst_tenth(covered, group[judged]) for group in (rows.key, week)),
        ]
        yield [name, f"{size(sets, judged):.2f}", *(f"{share:.3f}" for share in shares)]


def worst_tenth(covered: np.ndarray, group: np.ndarray) -> float:
    """The mean coverage of the tenth of the groups with the lowest, of those with 50 labels."""
    labels = np.bincount(group)
    shares = np.sort(np.bincount(group, covered)[labels >= 50] / labels[labels >= 50])
    return float(shares[: max(len(shares) // 10, 1)].mean())


PARTS: dict[str, tuple[str, Callable[[], Table]]] = {
    "short": ("1,000 keys of 22 labels: mean set size; coverage", short_keys),
    "overconfident": ("Coverage of the keys whose model is overconfident", overconfident_keys),
    "floods": ("50 keys, in the 39 steps after another has sent 5,000 labels", floods),
    "change": ("120 keys, in runs of ten steps from ten steps after a change", shared_change),
    "flights": ("New York's flights after their first week", real_flights),
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.classes", description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="one table, repeatable")
    for part in parser.parse_args(argv).only or PARTS:
        title, table = PARTS[part]
        show(title, table())


if __name__ == "__main__":
    main()
