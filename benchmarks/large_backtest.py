"""The default comparison, with its report, on the flights and on ten years of them."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import polars as pl

from benchmarks.harness import Row
from examples.flights.data import FLAGS, write_flights


def write_years(source: Path, path: Path, years: int) -> None:
    flights = pl.scan_csv(source, try_parse_dates=True)
    pl.concat(
        flights.with_columns(
            pl.col("departed", "landed") + timedelta(days=366 * year), pl.col("id") + f"/{year}"
        )
        for year in range(years)
    ).sink_csv(path)


def seconds_and_gigabytes(table: Path) -> tuple[float, float]:
    report = ["--report", str(table.with_suffix(".html"))]
    command = [sys.executable, "-m", "ocp_stream", "backtest", str(table), *FLAGS, *report]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e9


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        year, decade = write_flights(Path(folder, "year.csv")), Path(folder, "decade.csv")
        write_years(year, decade, 10)
        (short, _), (long, peak) = map(seconds_and_gigabytes, (year, decade))
    case = "Three methods and a report: the flights, and ten times their rows"
    return [Row(case, f"{short:.0f} s; {long:.0f} s in {peak:.1f} GB", "10 times; 2 GB")]
