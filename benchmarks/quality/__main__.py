"""The quality of each method's sets at alpha = 0.1, as Markdown tables."""

import argparse
from pathlib import Path

from benchmarks.quality.streams import read_folder
from benchmarks.quality.tables import Table, hard_table, regret_table, stream_table
from ocp_stream.engine.methods.registry import METHODS, needs
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError

DELAYS = (0, 24)
PARTS = ("regret", "streams", "hard")


def show(title: str, table: Table) -> None:
    header = next(table)
    print(f"{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in table:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="FOLDER", help="of prediction,label CSV files")
    add("--method", action="append", help="NAME[:k=v,...], repeatable; default: all with no model")
    add("--only", action="append", choices=PARTS, help="one table, repeatable")
    add("--seeds", type=int, default=20, help="for regret; the hard streams take a quarter as many")
    return parser


def check(arguments: argparse.Namespace) -> None:
    if arguments.seeds < 1:
        raise InputError(f"--seeds must be at least 1, not {arguments.seeds}")
    if "streams" in (arguments.only or ()) and not arguments.folder:
        raise InputError("--only streams needs a FOLDER")
    for method in arguments.method or ():
        if "features" in needs(MethodSettings(method)).fields:
            raise InputError(f"{method} needs features, and these streams have none")


def main(argv: list[str] | None = None) -> None:
    parser = make_parser()
    arguments = parser.parse_args(argv)
    try:
        check(arguments)
        streams = read_folder(arguments.folder) if arguments.folder else {}
    except InputError as error:
        parser.error(str(error))
    methods = arguments.method or [name for name, e in METHODS.items() if not e.default_model]
    parts, seeds = arguments.only or PARTS, arguments.seeds
    if "regret" in parts:
        show(f"Exact regret, mean of {seeds} seeds", regret_table(methods, seeds))
    for delay in DELAYS if streams and "streams" in parts else ():
        title = f"Interval score over DriftOCP's, and coverage, at delay {delay}"
        show(title, stream_table(methods, streams, delay))
    if "hard" in parts:
        seeds = max(1, seeds // 4)
        title = f"Worst interval score over DriftOCP's on the hard streams, {seeds} seeds of each"
        show(title, hard_table(methods, seeds))


if __name__ == "__main__":
    main()
