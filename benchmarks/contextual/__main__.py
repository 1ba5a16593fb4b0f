"""How good the sets of `contextual` are at alpha = 0.1, as Markdown tables.

Each table in FOLDER is a CSV file with the columns key, time, prediction, label and label_time.
Columns named f_* are features, `horizon` is the variant, and q05 and q95 are the model's own band.
The parts changes, faults and categories make their own data, and need no FOLDER.
Speed is measured by `python -m benchmarks many_keys`.
"""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import polars as pl

from benchmarks.contextual import categories, shocks
from benchmarks.contextual.runs import (
    FIRST_LABELS,
    crepes,
    first_labels_covered,
    ours,
    read_tables,
    released,
)
from benchmarks.contextual.yardstick import Marks, by_period, judge
from benchmarks.quality import play
from benchmarks.quality.__main__ import DELAYS, show
from benchmarks.quality.streams import SKIP, read_folder
from benchmarks.quality.tables import Table
from benchmarks.release import RELEASE
from ocp_stream.errors import InputError

PER_KEY = ("driftocp", "adaptive", "rolling")
OF_TABLES = ("scores", "periods", "quantile", "late")
PARTS = (*OF_TABLES, "streams", "changes", "faults", "categories")
SEEDS = range(3)

Tables = Mapping[str, pl.DataFrame]


def coverages(marks: Marks) -> str:
    return f"{marks.coverage:.3f}; {marks.worst_fifth:.3f}"


def score_table(tables: Tables) -> Table:
    yield [
        *("Table", "Rows; keys", "Best per key", "Its score", "It covers; worst fifth"),
        *("crepes", "It covers; worst fifth", "`contextual`", "It covers; worst fifth"),
    ]
    ratios = []
    for name, table in tables.items():
        best, method = min((judge(table, ours(table, method)), method) for method in PER_KEY)
        peer, own = judge(table, crepes(table)), judge(table, ours(table))
        ratios.append([marks.score / best.score for marks in (peer, own)])
        yield [
            *(name, f"{len(table):,}; {table['key'].n_unique():,}"),
            *(f"`{method}`", f"{best.score:.2f}", coverages(best)),
            *(f"{peer.score / best.score:.2f}", coverages(peer)),
            *(f"{own.score / best.score:.2f}", coverages(own)),
        ]
    of_peer, of_own = (f"{geometric_mean(column):.3f}" for column in zip(*ratios, strict=True))
    yield ["Geometric mean", "", "", "", "", of_peer, "", of_own, ""]


def period_table(tables: Tables) -> Table:
    yield ["Table", f"{RELEASE} covers", "Its error by period", "We cover", "Our error by period"]
    errors = []
    for name, table in tables.items():
        old, new = by_period(table, released(table)), by_period(table, ours(table))
        errors.append((old[1], new[1]))
        yield [name, f"{old[0]:.3f}", f"{old[1]:.4f}", f"{new[0]:.3f}", f"{new[1]:.4f}"]
    of_old, of_new = np.mean(errors, axis=0)
    yield ["Mean", "", f"{of_old:.4f}", "", f"{of_new:.4f}"]


def shock_table(cases: Mapping[str, Callable[..., tuple[float, float]]]) -> Table:
    yield ["Case", "Width", "Coverage"]
    for name, case in cases.items():
        widths, covered = zip(*(case(seed=seed) for seed in SEEDS), strict=True)
        yield [name, f"{max(widths):.2f}", f"{min(covered):.3f}"]


def category_table() -> Table:
    yield ["Categories", "No feature", "One-hot columns", "Text"]
    for count in (4, 30):
        yield [str(count), *(f"{score:.2f}" for score in categories.scores(count))]


def quantile_table(tables: Tables) -> Table:
    yield ["Table", "Sets", "Score", "Covers; worst fifth"]
    for name, table in tables.items():
        if {"q05", "q95"} <= set(table.columns):
            banded = table.drop_nulls(["q05", "q95"])
            given = play.Sets(banded["q05"].to_numpy(), banded["q95"].to_numpy())
            calibrated = ours(banded, score="quantile")
            for title, sets in (("q05 to q95", given), ("`contextual`", calibrated)):
                marks = judge(banded, sets)
                yield [name, title, f"{marks.score:.2f}", coverages(marks)]


def late_table(tables: Tables) -> Table:
    yield ["Table", "Labels", "Covered"]
    every = []
    for name, table in tables.items():
        if len(held := first_labels_covered(table)):
            every.append(held)
            yield [name, f"{len(held):,}", f"{held.mean():.3f}"]
    if every:
        held = np.concatenate(every)
        yield ["All", f"{len(held):,}", f"{held.mean():.3f}"]


def stream_table(streams: Mapping[str, play.Rows]) -> Table:
    yield ["Stream", *(f"Delay {delay}" for delay in DELAYS)]
    for name, rows in streams.items():
        cells = []
        for delay in DELAYS:
            own, other = (
                play.judge(rows, play.play(method, rows, delay), SKIP)
                for method in ("contextual", "adaptive")
            )
            cells.append(f"{own.score / other.score:.2f}; {own.coverage:.3f}")
        yield [name, *cells]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.contextual", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, nargs="?", metavar="FOLDER", help="of tables, as .csv or .csv.gz")
    add("--streams", type=Path, metavar="FOLDER", help="of long prediction,label CSV files")
    add("--only", action="append", choices=PARTS, help="one table, repeatable")
    add("--keys", type=int, default=50, help="the healthy keys beside a fault")
    arguments = parser.parse_args(argv)
    parts = arguments.only or PARTS
    if "streams" in (arguments.only or ()) and not arguments.streams:
        parser.error("--only streams needs --streams FOLDER")
    needs_tables = any(part in OF_TABLES for part in parts)
    if needs_tables and not arguments.folder:
        parser.error("give a FOLDER of tables, or --only a part that needs none")
    try:
        tables = read_tables(arguments.folder) if needs_tables else {}
        streams = read_folder(arguments.streams) if arguments.streams else {}
        if "scores" in parts:
            show("Scores over that of the best method with a key each", score_table(tables))
        if "periods" in parts:
            show("Bounded sets on whole tables", period_table(tables))
        if "quantile" in parts:
            show("Around the model's own quantiles, with --score quantile", quantile_table(tables))
        if "late" in parts:
            show(f"The first {FIRST_LABELS} labels of keys that appear late", late_table(tables))
        if "streams" in parts and streams:
            show("One long stream: score over `adaptive`'s; coverage", stream_table(streams))
        if "changes" in parts:
            cases = {name: partial(shocks.after_change, c) for name, c in shocks.CHANGES.items()}
            show("After a change that all keys share: the worst of 3 seeds", shock_table(cases))
        if "faults" in parts:
            cases = {f: partial(shocks.beside_fault, f, arguments.keys) for f in shocks.FAULTS}
            show("Beside a key with a fault: the worst of 3 seeds", shock_table(cases))
        if "categories" in parts:
            show("Scores where the noise depends on a category", category_table())
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
