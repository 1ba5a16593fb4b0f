"""A made-up table whose noise depends on a category, given as text or as one-hot columns."""

import numpy as np
import polars as pl

from benchmarks.contextual.runs import ours
from benchmarks.contextual.yardstick import judge

KEYS, STEPS = 100, 100


def scores(count: int, seed: int = 0) -> tuple[float, float, float]:
    """With no feature, with one-hot columns, and with text. Spreads run from 1 to 10."""
    rng = np.random.default_rng(seed)
    time, key = np.divmod(np.arange(KEYS * STEPS), KEYS)
    category, prediction = rng.integers(count, size=len(key)), rng.uniform(50, 150, len(key))
    noise = np.geomspace(1, 10, count)[category] * rng.normal(size=len(key))
    plain = pl.DataFrame(
        {"key": key, "time": time, "prediction": prediction, "label": prediction + noise}
    ).with_columns(label_time="time")
    one_hot = plain.with_columns(**{f"f_{n}": 1.0 * (category == n) for n in range(count)})
    text = plain.with_columns(f_kind=pl.Series([f"kind {n}" for n in category]))
    without, columns, words = (judge(each, ours(each)).score for each in (plain, one_hot, text))
    return without, columns, words
