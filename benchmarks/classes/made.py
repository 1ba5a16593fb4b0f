"""Made-up classifiers whose true probabilities are known. Each key has one row a step."""

import numpy as np

from benchmarks.classes.play import Rows

OVERCONFIDENCE = 2.3
"""The factor on a model's logits at which one threshold covers 0.72 of a fifth of the keys."""
FLOOD_STEP = 60


def ten_classes(
    keys: int,
    steps: int,
    *,
    sharpness: float = 4.0,
    excess: np.ndarray | float = 1.0,
    delay: int = 0,
) -> Rows:
    """The model's logits are normal with this spread, and `excess` times the true ones.

    `excess` is broadcast to steps by keys.
    """
    rng = np.random.default_rng(0)
    time, key = np.divmod(np.arange(keys * steps), keys)
    logits = sharpness * rng.normal(size=(len(key), 10))
    true_logits = logits / np.broadcast_to(excess, (steps, keys)).reshape(-1, 1)
    label = (true_logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    odds = np.exp(logits)
    return Rows(key, time, time + delay, odds / odds.sum(axis=1, keepdims=True), label)


def overconfident_fifth(keys: int, steps: int) -> Rows:
    """The model is overconfident on the keys that are multiples of 5."""
    return ten_classes(keys, steps, excess=np.where(np.arange(keys) % 5, 1, OVERCONFIDENCE))


def frauds(keys: int, steps: int) -> Rows:
    """Calibrated probabilities of class 1, which is one label in twenty."""
    rng = np.random.default_rng(0)
    time, key = np.divmod(np.arange(keys * steps), keys)
    label = (rng.random(len(key)) < 0.05).astype(int)
    # Evidence that is normal around 0 for class 0 and around 3 for class 1, and Bayes' rule.
    odds = 0.05 / 0.95 * np.exp(3 * rng.normal(3 * label) - 4.5)
    return Rows(key, time, time, np.column_stack([1 / (1 + odds), odds / (1 + odds)]), label)


def with_flood(rows: Rows, kind: str, count: int) -> tuple[Rows, np.ndarray]:
    """One more key sends `count` predictions at one step, and then their labels.

    The labels are of the least likely class (`wrong`), the likeliest (`right`) or `unlisted`.
    Also returns which rows are those of the other keys.
    """
    chances = rows.probabilities[np.arange(count) % len(rows.key)]
    labels = {"wrong": chances.argmin(1), "right": chances.argmax(1), "unlisted": [-1] * count}
    when = np.full(count, FLOOD_STEP)
    flood = Rows(np.full(count, -1), when, when, chances, np.array(labels[kind]))
    order = np.argsort(np.r_[rows.time, when], kind="stable")
    both = Rows(*(np.concatenate(pair)[order] for pair in zip(rows, flood, strict=True)))
    return both, both.key >= 0
