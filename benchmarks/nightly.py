"""One night of `update` under `contextual`, on many keys with seven horizons each."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Row, show

KEYS, HORIZONS = 100_000, 7
FLAGS = ["--key", "sku", "--time", "made", "--target-time", "day"]
_START = np.datetime64("2024-01-01")


def write_night(folder: Path, night: int, keys: int) -> None:
    """The day's sales of products of every size, and forecasts of the next seven days."""
    size = 10 ** np.random.default_rng(0).uniform(0, 3, keys)
    random, today = np.random.default_rng(night + 1), _START + night
    names = pl.Series([f"sku-{key}" for key in range(keys)])
    labels = {"sku": names, "day": np.full(keys, today), "label": random.poisson(size)}
    pl.DataFrame(labels).write_parquet(folder / "sales.parquet")
    key = np.repeat(np.arange(keys), HORIZONS)
    forecasts = {
        "sku": names.gather(key),
        "made": np.full(len(key), today),
        "day": today + np.tile(np.arange(1, HORIZONS + 1), keys),
        "prediction": size[key] * random.lognormal(0, 0.1, len(key)),
    }
    pl.DataFrame(forecasts).write_parquet(folder / "forecasts.parquet")


def run_night(folder: Path, night: int, keys: int) -> tuple[float, float, float]:
    """Seconds on the clock and of the CPU, and the peak of memory in GB."""
    write_night(folder, night, keys)
    files = ["--predictions", "forecasts.parquet", "--output", "bounds.parquet"]
    files += ["--labels", "sales.parquet"] if night else ["--method", "contextual"]
    command = [sys.executable, "-m", "ocp_stream", "update", "state.ocp", *files, *FLAGS]
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def measure(keys: int = KEYS, nights: int = HORIZONS + 1) -> list[Row]:
    """From the eighth night on, each label settles seven predictions and 28 wait for each key."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for night in range(nights):
            seconds, cpu, peak = run_night(Path(name), night, keys)
            if night in (0, 1, nights - 1):
                case = f"`update`, night {night + 1}: {keys:,} keys, {HORIZONS} horizons"
                stored = Path(name, "state.ocp").stat().st_size / 1e6
                result = f"{seconds:.0f} s ({cpu:.0f} s of CPU) in {peak:.2f} GB; {stored:.0f} MB"
                rows.append(Row(case, f"{result} of state", "60 s; 2 GB"))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=KEYS)
    parser.add_argument("--nights", type=int, default=HORIZONS + 1)
    show(measure(**vars(parser.parse_args())))
