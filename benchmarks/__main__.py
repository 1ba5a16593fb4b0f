"""`make bench`: every case, or those named, as a Markdown table."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from benchmarks.harness import Row, show

MODULES = (
    "many_keys",
    "calibrators",
    "full_conformal",
    "shifts",
    "commands",
    "formats",
    "frames",
    "nightly",
    "large_backtest",
    "growth",
    "kafka.throughput",
    "serve.throughput",
    "serve.latency",
)


def measure(name: str) -> list[Row]:
    return import_module(f"benchmarks.{name}").measure()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODULES))
    names = parser.parse_args().names or MODULES
    if unknown := set(names) - set(MODULES):
        parser.error(f"unknown benchmark {unknown.pop()}; choose from {', '.join(MODULES)}")
    show([Row("Case", "Median (range)", "Target"), Row("---", "---", "---")])
    for name in names:
        # A fresh process, since memory that an earlier case has freed would hide growth.
        with ProcessPoolExecutor(1) as process:
            show(process.submit(measure, name).result())


if __name__ == "__main__":
    main()
