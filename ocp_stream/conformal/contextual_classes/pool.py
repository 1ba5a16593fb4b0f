"""The recent scores of all keys, which no single key can take over.

Two rules see to that. The pool holds only the latest few scores of each key, so a flood of labels
from one key pushes out no other's. And a key whose scores differ more than chance can explain is
left out, since a handful of wild scores would be the whole tail of a rare class.
"""

from array import array
from bisect import bisect_right
from math import ceil, log
from operator import neg
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.packing import pack_floats, unpack_floats

Owners = NDArray[np.uint32]
"""For each score, a hash of its key."""

_LARGEST = 50_000
# Of one key: enough scores to show whether it differs from the others, and for 2 in the tail.
_QUOTA, _QUOTA_MISSES = 32, 2
# At a small alpha the pool grows until it has so many scores in the tail.
_POOL_MISSES = 40
# Sorting costs time, so scores are added in blocks: a 32nd of the labels so far, up to 128.
_GROWTH, _LONGEST_BLOCK = 32, 128
# Thousands of keys are tested after each block, and a healthy one should hardly ever fail.
_OUTLIER_CHANCE = 1e-6
# Where more keys than this stand out, or more than a tenth, they are one of the kinds of key.
_MOST_OUTLIERS = 3
# Until the pool has some 200 pairs of scores from one key, keys are taken to differ a little.
_USUAL_CORRELATION, _USUAL_PAIRS = 0.025, 200
# A smaller tail than this has too few scores to compare keys by.
_LEAST_TAIL = 0.1
_LEAST_WEIGHT, _MOST_WEIGHT = 3.0, 100.0


def scores_for(least: int, misses: int, alpha: float) -> int:
    """At least `least`, and so many that `misses` of them lie above their 1 - alpha quantile."""
    return ceil(min(max(least, misses / alpha), _LARGEST))


class Pool:
    """`descending` has the scores that count. Together they are worth `weight` of a key's own."""

    def __init__(self, alpha: float, capacity: int) -> None:
        self._tail = max(alpha, _LEAST_TAIL)
        self._capacity = scores_for(capacity, _POOL_MISSES, alpha)
        self.quota = scores_for(_QUOTA, _QUOTA_MISSES, alpha)
        self._labels = 0
        self._owners, self._scores = np.empty(0, np.uint32), np.empty(0)
        self._block: list[tuple[int, float]] = []
        self.descending, self.weight = array("d"), _MOST_WEIGHT

    def learn(self, owner: int, score: float) -> None:
        self._labels += 1
        self._block.append((owner, score))
        if len(self._block) > min(self._labels // _GROWTH, _LONGEST_BLOCK):
            new_owners, new_scores = zip(*self._block, strict=True)
            self._block = []
            owners = np.append(self._owners, np.array(new_owners, np.uint32))
            newer_of_key = _ranks_within_keys(owners[::-1])[::-1]
            kept = np.flatnonzero(newer_of_key < self.quota)[-self._capacity :]
            self._owners, self._scores = owners[kept], np.append(self._scores, new_scores)[kept]
            self._summarise()

    def rank(self, threshold: float) -> int:
        """How many scores are at or above it, with the one at infinity."""
        return 1 + bisect_right(self.descending, -threshold, key=neg)

    def _summarise(self) -> None:
        order = np.argsort(-self._scores, kind="stable")
        scores, owners = self._scores[order], self._owners[order]
        typical = ~of_outlying_keys(scores, owners)
        self.descending = array("d", scores[typical].tobytes())
        self.weight = _weight(scores[typical], owners[typical], self._tail)

    def state(self) -> Any:
        owners = self._owners.astype("<u4").tobytes()
        return [self._labels, owners, pack_floats(self._scores), list(self._block)]

    def load(self, state: Any) -> None:
        self._labels, owners, scores, block = state
        self._owners = np.frombuffer(owners, "<u4").astype(np.uint32)
        self._scores, self._block = np.array(unpack_floats(scores)), list(map(tuple, block))
        self._summarise()


def _ranks_within_keys(owners: Owners) -> NDArray[np.int64]:
    """For each entry, how many earlier ones have the same key."""
    order = np.argsort(owners, kind="stable")
    grouped, ranks = owners[order], np.empty(len(owners), np.int64)
    ranks[order] = np.arange(len(owners)) - np.searchsorted(grouped, grouped)
    return ranks


def of_outlying_keys(descending: Floats, owners: Owners) -> NDArray[np.bool_]:
    """Which scores belong to a key that has far too many above some level, or below one."""
    _, key, sizes = np.unique(owners, return_inverse=True, return_counts=True)
    size, rank = sizes[key], _ranks_within_keys(owners)
    at_least = np.searchsorted(-descending, -descending, side="right")
    at_most = len(descending) - np.searchsorted(-descending, -descending, side="left")
    high = _surprise((rank + 1) / size, at_least / len(descending), size)
    low = _surprise((size - rank) / size, at_most / len(descending), size)
    surprise = np.zeros(len(sizes))
    np.maximum.at(surprise, key, np.maximum(high, low))
    furthest = np.argsort(-surprise, kind="stable")[: min(_MOST_OUTLIERS, ceil(len(sizes) / 10))]
    return np.isin(key, furthest[surprise[furthest] > -log(_OUTLIER_CHANCE)])


def _surprise(p: Floats, q: Floats, n: NDArray[np.int64]) -> Floats:
    """n KL(p, q) where p > q, else 0.

    If a share q of the pool lies beyond a level, the chance that a share p of a key's n scores do
    is at most exp(-n KL(p, q)), by Chernoff's bound.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        divergence = p * np.log(p / q) + np.where(p < 1, (1 - p) * np.log((1 - p) / (1 - q)), 0)
    return np.where(p > q, n * divergence, 0.0)


def _weight(descending: Floats, owners: Owners, tail: float) -> float:
    """How many of a key's own scores the pool is worth: few where keys differ, many where not.

    Let r be the correlation, between two scores of one key, of lying in the pool's tail. The best
    estimate of a key's miss rate gives the pool the weight 1 / r - 1, as in a beta-binomial model.
    But that estimate leaves the worst keys short for long, so the pool gets a third of it.
    """
    products = pairs = 0.0
    if len(descending) and (high := descending > descending[int(tail * len(descending))]).any():
        _, key, sizes = np.unique(owners, return_inverse=True, return_counts=True)
        sums = np.bincount(key, (high - high.mean()) / high.std())
        products = float((sums**2).sum() - len(high)) / 2
        pairs = float((sizes * (sizes - 1)).sum()) / 2
    r = (products + _USUAL_CORRELATION * _USUAL_PAIRS) / (pairs + _USUAL_PAIRS)
    return min(max((1 / r - 1) / 3, _LEAST_WEIGHT), _MOST_WEIGHT) if r > 0 else _MOST_WEIGHT
