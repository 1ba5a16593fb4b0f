"""A real classifier: how late a flight from New York arrives. MAPIE and crepes run beside us."""

import warnings
from collections.abc import Callable

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import HistGradientBoostingClassifier

from benchmarks.classes.play import ALPHA, Rows
from examples.flights.data import load_flights

CLASSES = ("early", "on time", "late", "very late")
DAY = 86_400
_MINUTES = (-15, 15, 60)
_PEERS_WINDOW = 4000


def flights(every: int = 5) -> Rows:
    """The model is trained on January, and predicts every so-manieth flight of the other months.

    A key is a carrier and a destination. The label is known when the flight has landed.
    """
    table = load_flights().drop_nulls(["arr_delay", "landed"])
    inputs = table.select("dep_delay", "distance", "hour").to_numpy()
    label = np.searchsorted(_MINUTES, table["arr_delay"].to_numpy())
    time, label_time = (table[name].dt.epoch("s").to_numpy() for name in ("departed", "landed"))
    key = table.select(pl.format("{} {}", "carrier", "dest").rank("dense")).to_series().to_numpy()
    january = time < time[0] + 31 * DAY
    model = HistGradientBoostingClassifier(random_state=0).fit(inputs[january], label[january])
    at = np.flatnonzero(~january)[::every]
    return Rows(key[at], time[at], label_time[at], model.predict_proba(inputs[at]), label[at])


Fit = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the probabilities and labels to calibrate on, and further probabilities, to their sets."""


def refitted_daily(rows: Rows, fit: Fit) -> np.ndarray:
    """Each day's sets are calibrated on the latest 4,000 labels that were known at its start."""
    sets, day = np.ones(rows.probabilities.shape, bool), rows.time // DAY
    by_arrival = np.argsort(rows.label_time, kind="stable")
    for today in np.unique(day):
        known = by_arrival[rows.label_time[by_arrival] < today * DAY][-_PEERS_WINDOW:]
        if len(known) > 10 / ALPHA:
            with warnings.catch_warnings(action="ignore"):
                sets[day == today] = fit(
                    rows.probabilities[known], rows.label[known], rows.probabilities[day == today]
                )
    return sets


class _Given(ClassifierMixin, BaseEstimator):
    """For MAPIE, which wants a model: its inputs are the probabilities."""

    def fit(self, chances: np.ndarray, labels: np.ndarray) -> "_Given":
        self.classes_, self.n_features_in_ = np.arange(chances.shape[1]), chances.shape[1]
        return self

    def predict_proba(self, chances: np.ndarray) -> np.ndarray:
        return chances

    def predict(self, chances: np.ndarray) -> np.ndarray:
        return chances.argmax(axis=1)


def mapie(score: str) -> Fit:
    """`SplitConformalClassifier` with `lac`, or with `aps` and a randomised last class."""
    from mapie.classification import SplitConformalClassifier

    def fit(chances: np.ndarray, labels: np.ndarray, further: np.ndarray) -> np.ndarray:
        model = _Given().fit(chances, labels)
        fitted = SplitConformalClassifier(model, 1 - ALPHA, score, random_state=0)
        options = {"include_last_label": "randomized"} if score == "aps" else None
        return fitted.conformalize(chances, labels).predict_set(further, options)[1][:, :, 0]

    return fit


def crepes(alphas: list[float] | None = None) -> Fit:
    """`ConformalClassifier` on 1 - p. With an alpha for each class, it is Mondrian by class."""
    from crepes import ConformalClassifier

    def fit(chances: np.ndarray, labels: np.ndarray, further: np.ndarray) -> np.ndarray:
        scores = 1 - chances[np.arange(len(labels)), labels]
        if alphas is None:
            return ConformalClassifier().fit(scores).predict_p(1 - further, seed=0) > ALPHA
        fitted = ConformalClassifier().fit(scores, bins=labels)
        columns = [
            fitted.predict_p(1 - further, bins=np.full(len(further), name), seed=0)[:, name] > alpha
            for name, alpha in enumerate(alphas)
        ]
        return np.column_stack(columns)

    return fit
