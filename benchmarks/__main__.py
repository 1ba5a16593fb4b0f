"""`make bench`: every case, or those named, as a Markdown table."""

import argparse
from importlib import import_module

from benchmarks.harness import Row, show

MODULES = (
    "calibrators",
    "full_conformal",
    "commands",
    "large_backtest",
    "growth",
    "kafka.throughput",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODULES))
    names = parser.parse_args().names or MODULES
    if unknown := set(names) - set(MODULES):
        parser.error(f"unknown benchmark {unknown.pop()}; choose from {', '.join(MODULES)}")
    show([Row("Case", "Median (range)", "Target"), Row("---", "---", "---")])
    for name in names:
        show(import_module(f"benchmarks.{name}").measure())


if __name__ == "__main__":
    main()
