"""The default comparison on large tables: many short keys beside the release, and a few long."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.harness import Row
from benchmarks.release import release_environment
from examples.flights.data import FLAGS, write_flights

KEYS, DAYS = 20_000, 50
DEMAND_FLAGS = ["--key", "key", "--time", "day", "--delay", "0"]
_LOOK_SECONDS = 0.1


def write_demand(path: Path, keys: int = KEYS) -> None:
    """Each day's sales of products of every size, with errors of a fifth of that size."""
    random = np.random.default_rng(0)
    size = np.tile(10 ** random.uniform(0, 3, keys), DAYS)
    prediction = size * random.lognormal(0, 0.3, len(size))
    columns = {
        "key": np.tile([f"sku-{key}" for key in range(keys)], DAYS),
        "day": np.repeat(np.datetime64("2024-01-01") + np.arange(DAYS), keys),
        "prediction": prediction,
        "label": prediction * random.lognormal(0, 0.2, len(size)),
    }
    pl.DataFrame(columns).write_csv(path, float_precision=3)


def write_years(source: Path, path: Path, years: int) -> None:
    flights = pl.scan_csv(source, try_parse_dates=True)
    pl.concat(
        flights.with_columns(
            pl.col("departed", "landed") + timedelta(days=366 * year), pl.col("id") + f"/{year}"
        )
        for year in range(years)
    ).sink_csv(path)


def seconds_and_gigabytes(
    table: Path, flags: list[str], environment: Mapping[str, str] | None = None
) -> tuple[float, float]:
    """The memory is the peak of all the command's processes together."""
    command = [sys.executable, "-m", "ocp_stream", "backtest", str(table), *flags]
    start, peak, quiet = time.perf_counter(), 0, subprocess.DEVNULL
    process = psutil.Popen(command, stdout=quiet, stderr=quiet, env=environment)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(_LOOK_SECONDS)
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    return time.perf_counter() - start, peak / 1e9


def many_keys(folder: Path) -> Row:
    table = folder / "demand.csv"
    write_demand(table)
    ours, peak = seconds_and_gigabytes(table, DEMAND_FLAGS)
    release, _ = seconds_and_gigabytes(table, DEMAND_FLAGS, release_environment())
    case = f"`backtest`, {KEYS * DAYS:,} rows on {KEYS:,} keys: four methods, against the release"
    result = f"{release / ours:.2f}x; {ours:.0f} s in {peak:.1f} GB against {release:.0f} s"
    return Row(case, result, "2 GB")


def long_keys(folder: Path) -> Row:
    year, decade = write_flights(folder / "year.csv"), folder / "decade.csv"
    write_years(year, decade, 10)
    flags = [*FLAGS, "--report", str(folder / "report.html")]
    (short, _), (long, peak) = (seconds_and_gigabytes(table, flags) for table in (year, decade))
    case = "Four methods and a report: the flights, and ten times their rows"
    return Row(case, f"{short:.0f} s; {long:.0f} s in {peak:.1f} GB", "10 times; 2 GB")


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [many_keys(Path(folder)), long_keys(Path(folder))]
