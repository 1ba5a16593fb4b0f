"""Rows of a classifier, and the sets that a method gives them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ocp_stream.arguments import method_settings
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Prediction
from ocp_stream.engine.messages import Features, Label

ALPHA = 0.1


class Rows(NamedTuple):
    """In order of time. A class is its column in `probabilities`; the label -1 is of none."""

    key: np.ndarray
    time: np.ndarray
    label_time: np.ndarray
    probabilities: np.ndarray
    label: np.ndarray

    def under_one_key(self) -> "Rows":
        return self._replace(key=np.zeros_like(self.key))

    def covered(self, sets: np.ndarray) -> np.ndarray:
        return sets[np.arange(len(sets)), self.label] & (self.label >= 0)


def play(
    rows: Rows,
    method: str = "contextual",
    score: str = "lac",
    class_alpha: Mapping[int, float] | None = None,
) -> np.ndarray:
    """For each row and class, whether it is in the set. At one time, sets come before labels."""
    settings = method_settings(method, None, score, ALPHA, None, class_alpha=class_alpha)
    count, names = len(rows.key), [str(name) for name in range(rows.probabilities.shape[1])]
    keys, chances, labels = map(np.ndarray.tolist, (rows.key, rows.probabilities, rows.label))
    messages = (
        Features(str(keys[at]), at, probabilities=dict(zip(names, chances[at], strict=True)))
        if at < count
        else Label(str(keys[at - count]), at - count, None, str(labels[at - count]))
        for at in np.argsort(np.r_[rows.time, rows.label_time], kind="stable").tolist()
    )
    sets = np.zeros(rows.probabilities.shape, bool)
    for event in Engine(settings).process(messages):
        if type(event) is Prediction:
            sets[event.id, [int(name) for name in event.sets[0].classes or ()]] = True
    return sets


def one_threshold(rows: Rows, score: str = "lac") -> np.ndarray:
    """Split conformal prediction on the latest 4,000 labels of all keys together."""
    return play(rows.under_one_key(), "rolling:window=4000", score)
