"""A threshold and an update for each event, on drifting errors, beside River and MAPIE.

The peers wrap a model that always predicts 0, so that they too do nothing but calibrate.
"""

import warnings

import numpy as np
from mapie.regression import TimeSeriesRegressor
from river import base, conf
from sklearn.dummy import DummyRegressor

from benchmarks.harness import Row, interleave, rate, ratio
from ocp_stream import Adaptive, DriftOCP

EVENTS = 200_000


def drifting_errors(size: int) -> np.ndarray:
    """Normal noise whose scale jumps every 3,000 events, up and down."""
    scales = np.resize(np.repeat([0.5, 2.0, 3.5, 1.0], 3000), size)
    return np.random.default_rng(0).normal(size=size) * scales


class Zero(base.Regressor):
    def learn_one(self, x, y):
        pass

    def predict_one(self, x):
        return 0.0


def river(errors: list[float]) -> float:
    # Without a window its quantiles never forget, but that is its fastest setting.
    model, x = conf.RegressionJackknife(Zero(), confidence_level=0.9), {}

    def work() -> None:
        for error in errors:
            model.predict_one(x, with_interval=True)
            model.learn_one(x, error)

    return rate(len(errors), work)


def mapie(errors: np.ndarray) -> float:
    x, past = np.zeros((500, 1)), errors[:500]
    zero = DummyRegressor(strategy="constant", constant=0.0).fit(x, past)
    model = TimeSeriesRegressor(zero, method="aci", cv="prefit").fit(x, past)

    def work() -> None:
        for t in range(500, 1000):
            model.predict(x[:1], confidence_level=0.9, allow_infinite_bounds=True)
            model.adapt_conformal_inference(x[:1], errors[t : t + 1], 0.01, confidence_level=0.9)

    with warnings.catch_warnings(action="ignore"):
        return rate(500, work)


def one_by_one(calibrator, errors: list[float]) -> float:
    def work() -> None:
        for error in errors:
            half = calibrator.threshold
            _ = (0.0 - half, 0.0 + half)
            calibrator.update(abs(error))

    return rate(len(errors), work)


def measure() -> list[Row]:
    errors = drifting_errors(EVENTS)
    listed = errors.tolist()
    rates = interleave(
        {
            "driftocp": lambda: one_by_one(DriftOCP(), listed),
            "array": lambda: rate(EVENTS, lambda: DriftOCP().run(np.abs(errors))),
            "river": lambda: river(listed),
            "adaptive": lambda: one_by_one(Adaptive(), listed),
            "mapie": lambda: mapie(errors),
        }
    )
    return [
        ratio("`DriftOCP` by event, against River", rates["driftocp"], rates["river"], "1x"),
        ratio("`DriftOCP` by event, against MAPIE's ACI", rates["driftocp"], rates["mapie"]),
        ratio("`DriftOCP.run` on an array, against River", rates["array"], rates["river"], "10x"),
        ratio("`Adaptive` by event, against River", rates["adaptive"], rates["river"], "0.25x"),
    ]
