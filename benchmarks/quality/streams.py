"""The streams that interval scores are measured on: files, and made-up ones that are hard."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.quality.play import Rows
from ocp_stream.errors import InputError

SKIP = 200
"""The first rows of a file, which are played but not scored."""

_SIZE = 3000
_T = np.arange(_SIZE)
Rng = np.random.Generator


def read_folder(folder: Path) -> dict[str, Rows]:
    """Every CSV file, by name. Each has the columns `prediction` and `label`, in time order."""
    streams = {path.stem: _read(path) for path in sorted(folder.glob("*.csv"))}
    if not streams:
        raise InputError(f"{folder} holds no .csv file")
    return streams


def _read(path: Path) -> Rows:
    try:
        table = pl.read_csv(path, infer_schema=False).select("prediction", "label")
        values = table.cast(pl.Float64).to_numpy()
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} needs numbers under prediction and label: {cause}") from None
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) <= SKIP:
        raise InputError(f"{path} has {len(values)} full rows; the first {SKIP} are not scored")
    return Rows(*values.T)


def _normal(rng: Rng) -> np.ndarray:
    return rng.normal(size=_SIZE)


def _episodes(rng: Rng, chance: float, length: int) -> np.ndarray:
    """True for `length` rows from each start."""
    return np.convolve(rng.random(_SIZE) < chance, np.ones(length))[:_SIZE] > 0


def _runs(rng: Rng, correlation: float) -> np.ndarray:
    return lfilter([1.0], [1.0, -correlation], _normal(rng))


HARD: dict[str, Callable[[Rng], np.ndarray]] = {
    "short": lambda rng: rng.normal(size=200),
    "short, heavy tails": lambda rng: rng.standard_t(2, size=300),
    "Cauchy": lambda rng: rng.standard_cauchy(_SIZE),
    "single spikes": lambda rng: _normal(rng) + 50 * _episodes(rng, 0.01, 1) * _normal(rng),
    "spikes of 6 rows": lambda rng: _normal(rng) + 40 * _episodes(rng, 0.004, 6),
    "outages of 40 rows": lambda rng: _normal(rng) + 100 * _episodes(rng, 0.001, 40),
    "80% zeros": lambda rng: _episodes(rng, 0.2, 1) * rng.exponential(size=_SIZE),
    "95% zeros": lambda rng: _episodes(rng, 0.05, 1) * _normal(rng),
    "showers": lambda rng: _episodes(rng, 0.01, 8) * rng.exponential(size=_SIZE),
    "counts": lambda rng: rng.poisson(0.3, _SIZE).astype(float),
    "stuck for 500 rows": lambda rng: _normal(rng) * (_T // 500 % 2 == 0),
    "stuck for 50 rows": lambda rng: _normal(rng) * (_T // 50 % 2 == 0),
    "switching scale": lambda rng: _normal(rng) * (1 + 9 * (_T // 60 % 2)),
    "switching bias": lambda rng: _normal(rng) + 10 * (_T // 100 % 2),
    "runs": lambda rng: _runs(rng, 0.9),
    "log-normal runs": lambda rng: np.exp(_runs(rng, 0.8)),
    "short, bias jumps": lambda rng: rng.normal(size=600) + np.repeat(rng.normal(0, 5, 5), 120),
}


def hard_stream(name: str, seed: int) -> Rows:
    errors = HARD[name](np.random.default_rng([seed, list(HARD).index(name)]))
    return Rows(np.zeros(len(errors)), errors)
