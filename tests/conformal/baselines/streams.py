"""Score streams, and a driver, for the baselines' tests."""

import math

import numpy as np


def drifting(size=600, seed=0):
    """Absolute normal errors whose scale triples, then falls back."""
    scale = np.where(np.arange(size) // (size // 3) == 1, 3.0, 1.0)
    return np.abs(scale * np.random.default_rng(seed).standard_normal(size))


def in_runs(size, seed=0):
    """Errors with an autocorrelation of 0.95."""
    errors = np.random.default_rng(seed).standard_normal(size)
    for t in range(1, size):
        errors[t] += 0.95 * errors[t - 1]
    return np.abs(errors)


KINDS = {
    "drifting": drifting(),
    "negative": drifting(seed=1) - 2,
    "counts": np.round(drifting(seed=2)),
}


def issued(calibrator, scores, delay=0):
    """The threshold that each score's set had, when labels come `delay` predictions late."""
    thresholds = []
    for t in range(len(scores)):
        thresholds.append(calibrator.threshold)
        if t >= delay:
            calibrator.update(float(scores[t - delay]), thresholds[t - delay])
    return np.array(thresholds)


def conformal_quantile(scores, alpha):
    """The smallest value that at least 1 - alpha of the scores and one infinity don't exceed."""
    return empirical_quantile([*scores, math.inf], alpha)


def empirical_quantile(scores, level):
    if not 0 < level < 1:
        return math.inf if level <= 0 else -math.inf
    ranked = np.sort(scores)
    shares = np.arange(1, len(ranked) + 1) / len(ranked)
    return ranked[np.argmax(shares >= 1 - level - 1e-12)]
