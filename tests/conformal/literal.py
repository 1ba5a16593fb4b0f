"""Algorithms 1 and 2 as the paper states them, scanning the whole round at every label."""

import math
from fractions import Fraction

import numpy as np


def drift_detect(missed, missed_or_tied, alpha, sigma, min_window):
    """The largest statistic above sigma, and every (direction, window, misses) that reaches it."""
    windows = np.arange(1, len(missed) + 1)
    found = []
    for direction, sign, flags in (("under", 1, missed), ("over", -1, missed_or_tied)):
        misses = np.cumsum(flags[::-1])
        statistics = sign * (misses - alpha * windows) / np.sqrt(windows)
        for i in np.flatnonzero((windows >= min_window) & (statistics > sigma + 1e-9)):
            found.append((statistics[i], (direction, int(windows[i]), int(misses[i]))))
    if not found:
        return None
    largest = max(statistic for statistic, _ in found)
    return largest, [suffix for statistic, suffix in found if statistic > largest - 1e-9]


def drift_ocp(scores, alpha, sigma=4.0, min_window=10, max_round=9, initial_threshold=math.inf):
    """Yields the threshold, stage and round before each score, and the alarm that it raises."""
    q, stage, r, start, seen = initial_threshold, 1, 1, 1, []
    for t, score in enumerate(scores, 1):
        seen.append(score)
        level = 24 * math.sqrt(math.log(4 * start)) if sigma == "theory" else sigma
        alarm = drift_detect(np.array(seen) > q, np.array(seen) >= q, alpha, level, min_window)
        yield q, stage, r, alarm
        if alarm:
            stage, r, start, seen = stage + 1, 1, t + 1, []
        elif len(seen) == 3**r:
            k = max(1, math.floor(len(seen) * (1 - Fraction(str(alpha))) + Fraction(1, 2)))
            q, r, start, seen = sorted(seen)[k - 1], min(r + 1, max_round), t + 1, []
