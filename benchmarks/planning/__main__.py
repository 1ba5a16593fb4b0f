"""How good quantiles and paths are, and what they cost, as Markdown tables.

Each table in FOLDER is a CSV file as for `python -m benchmarks.contextual`. Without a FOLDER, only
the speed is measured.
"""

import argparse
from pathlib import Path

from benchmarks.contextual.runs import read_tables
from benchmarks.planning.paths import path_table
from benchmarks.planning.quantiles import quantile_table
from benchmarks.planning.speed import speed_table
from benchmarks.quality.__main__ import show
from ocp_stream.errors import InputError

PARTS = ("quantiles", "paths", "speed")
PATH_TABLES = "hospital,retail,jewelry,orange-juice,covid-italy"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planning", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, nargs="?", metavar="FOLDER", help="of tables, as .csv or .csv.gz")
    add("--only", action="append", choices=PARTS, help="one table, repeatable")
    add("--path-tables", default=PATH_TABLES, metavar="NAME,...", help="with one label a step")
    add("--most-labels", type=int, metavar="N", help="for paths: sample the keys to about so many")
    add("--predictions", type=int, default=120_000, metavar="N", help="for the speed")
    arguments = parser.parse_args(argv)
    parts = arguments.only or (PARTS if arguments.folder else ["speed"])
    if not arguments.folder and set(parts) != {"speed"}:
        parser.error("quantiles and paths need a FOLDER")
    try:
        tables = read_tables(arguments.folder) if arguments.folder else {}
        names = arguments.path_tables.split(",") if "paths" in parts else []
        if missing := [name for name in names if name not in tables]:
            parser.error(f"{arguments.folder} has no {missing[0]}; name others in --path-tables")
        if "quantiles" in parts:
            show("Quantiles", quantile_table(tables))
        if names:
            chosen = {name: tables[name] for name in names}
            show("Paths at alpha = 0.1", path_table(chosen, arguments.most_labels))
        if "speed" in parts:
            show("Speed", speed_table(arguments.predictions))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
