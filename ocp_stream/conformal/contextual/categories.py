"""Features that are text, as numbers: what the errors of earlier rows with that text were like.

This is target encoding. Each category keeps two moving means of its rows' errors e, in units:

    bias = mean of e,   spread = mean of log(|e - bias| + 0.1) less that of all rows

Both start at 0, and are shrunk towards it while the category has few labels. A row is encoded when
it is predicted, so its own label is never in its inputs. A date in ISO 8601 is three categories:
its hour, weekday and month.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from hashlib import blake2b
from itertools import islice
from math import log
from typing import Any

import numpy as np

MOST_CATEGORIES = 16_384
"""Over all features. Past it, those that have gone longest without a label are forgotten."""

SEPARATOR = "\x1f"
"""Between a feature's name and the name of a number that is made from it."""

_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
# A new category counts as if it had had this many ordinary labels.
_PRIOR_LABELS = 4.0
# In units: no one label decides a mean, and an exact hit has a finite logarithm.
_LARGEST_ERROR, _LEAST_ERROR = 8.0, 0.1
_NEW = (_PRIOR_LABELS, 0.0, 0.0)


@lru_cache(maxsize=4096)
def _categories(name: str, text: str) -> tuple[tuple[int, str, str], ...]:
    """For each category that the text stands for: its id, and the names of its two numbers."""
    parts: dict[str, object] = {"text": text}
    if _DATE.match(text):
        try:
            moment = datetime.fromisoformat(text)
            parts = {"hour": moment.hour, "weekday": moment.weekday(), "month": moment.month}
        except ValueError:
            pass  # It only looks like a date, and stays text.
    named = {f"{name}{SEPARATOR}{part}": value for part, value in parts.items()}
    return tuple(
        (_digest(f"{column}={value}"), f"{column} bias", f"{column} spread")
        for column, value in named.items()
    )


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=7).digest())


class Categories:
    def __init__(self) -> None:
        # By id, with the longest unused first: the count of labels, the bias and the spread.
        self._known: dict[int, tuple[float, float, float]] = {}
        self._labels = self._usual = 0.0

    def encode(self, name: str, text: str, numbers: dict[str, float]) -> list[int]:
        """Add the numbers for one feature of a row. Returns the ids to `learn` its label with."""
        ids = []
        for category, bias, spread in _categories(name, text):
            _, numbers[bias], numbers[spread] = self._known.get(category, _NEW)
            ids.append(category)
        return ids

    def learn(self, rows: Sequence[Sequence[int]], errors: Sequence[float], memory: float) -> None:
        known = self._known
        for ids, error in zip(rows, errors, strict=True):
            error = min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
            for category in ids:
                count, bias, spread = known.pop(category, _NEW)
                size = log(abs(error - bias) + _LEAST_ERROR)
                self._labels = min(self._labels + 1, memory)
                self._usual += (size - self._usual) / self._labels
                count = min(count + 1, memory / 4)
                spread += (size - self._usual - spread) / count
                known[category] = count, bias + (error - bias) / count, spread
        for category in list(islice(known, max(len(known) - MOST_CATEGORIES, 0))):
            del known[category]

    def state(self) -> Any:
        ids, means = np.array(list(self._known), "<i8"), np.array([*self._known.values()], "<f8")
        return [self._labels, self._usual, ids.tobytes(), means.tobytes()]

    def load(self, state: Any) -> None:
        self._labels, self._usual, ids, means = state
        rows = map(tuple, np.frombuffer(means, "<f8").reshape(-1, 3).tolist())
        self._known = dict(zip(np.frombuffer(ids, "<i8").tolist(), rows, strict=True))
