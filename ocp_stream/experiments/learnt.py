"""The experiment with learnt scores: DriftOCP-full with SGD against two fixed scores.

SGD takes steps of 0.01 / sqrt(t). The models have no intercept and don't standardise, and ridge is
the product's own rather than scikit-learn's. The paper's 500 calibration points give DriftOCP its
first threshold, and DriftOCP-full its first round's calibration; SGD doesn't train on them.

The table's local error is the mean distance from 0.9 of the coverage of the last 100 sets. A
perfect method has 0.024.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.experiments.table import Estimate, PrintedTable
from ocp_stream.models.gradient import SGD
from ocp_stream.models.ridge import Ridge

Data = tuple[Floats, Floats]

ALPHA = 0.1
FEATURES = 10
PRETRAINING = 100
CALIBRATION = 500
WINDOW = 100


class LearntSetting(NamedTuple):
    """The weight of the squared norm in the label, and the features' law in each third."""

    curvature: float
    means: tuple[float, float, float] = (0, 0, 0)
    scales: tuple[float, float, float] = (1, 1, 1)


SETTINGS = {
    "linear, mean": LearntSetting(0.0, means=(0, 3, -2)),
    "linear, variance": LearntSetting(0.0, scales=(1, 5, 10)),
    "curved, mean": LearntSetting(0.01, means=(0, 3, -2)),
    "curved, variance": LearntSetting(0.01, scales=(1, 5, 10)),
}
STRATEGIES = ("online SGD", "fixed ridge", "no model", "SGD from 0")


class LearntRun(NamedTuple):
    """One run of one setting: a row for each strategy, and a column for each step."""

    width: Floats
    covered: NDArray[np.bool_]

    @property
    def local_coverage(self) -> Floats:
        """The coverage of the last `WINDOW` sets, from step `WINDOW` on."""
        return np.asarray(sliding_window_view(self.covered, WINDOW, axis=1).mean(axis=2))


Results = dict[str, list[LearntRun]]


def change_points(horizon: int) -> tuple[int, int]:
    """The last steps of the first two thirds: 3333 and 6667 in the paper."""
    return round(horizon / 3), round(2 * horizon / 3)


def _runs(quick: bool) -> int:
    return 2 if quick else 20


def steps(quick: bool) -> int:
    return _runs(quick) * len(SETTINGS)


def run(seed: int, quick: bool, tick: Callable[[], None]) -> Results:
    truth = np.random.default_rng([seed, 2]).standard_normal(FEATURES)
    results: Results = {name: [] for name in SETTINGS}
    for place, (name, setting) in enumerate(SETTINGS.items(), start=1):
        for number in range(_runs(quick)):
            rng = np.random.default_rng([seed, 2, place, number])
            results[name].append(_trial(*draw(setting, truth, 1200 if quick else 10_000, rng)))
            tick()
    return results


def draw(
    setting: LearntSetting, truth: Floats, horizon: int, rng: np.random.Generator
) -> tuple[Data, Data, Data]:
    """The data for pretraining, for the first calibration, and the stream."""
    before = PRETRAINING + CALIBRATION
    third = np.searchsorted(change_points(horizon), np.arange(1 - before, horizon + 1))
    mean, scale = np.take(setting.means, third)[:, None], np.take(setting.scales, third)[:, None]
    x = mean + scale * rng.standard_normal((len(third), FEATURES))
    y = x @ truth + setting.curvature * (x**2).sum(axis=1) + rng.standard_normal(len(third))
    first, second, stream = slice(PRETRAINING), slice(PRETRAINING, before), slice(before, None)
    return (x[first], y[first]), (x[second], y[second]), (x[stream], y[stream])


def _trial(pretraining: Data, calibration: Data, stream: Data) -> LearntRun:
    ridge = Ridge(penalty=1.0, standardize=False, intercept=False)
    for x, y in zip(*pretraining, strict=True):
        ridge.learn(x, y)
    theta = np.array([ridge.predict(unit) for unit in np.eye(FEATURES).tolist()])
    paths = [
        _online(theta, calibration, stream),
        _fixed(theta, calibration, stream),
        _fixed(np.zeros(FEATURES), calibration, stream),
        _online(np.zeros(FEATURES), calibration, stream),
    ]
    return LearntRun(*map(np.array, zip(*paths, strict=True)))


def _online(theta: Floats, calibration: Data, stream: Data) -> tuple[Floats, NDArray[np.bool_]]:
    learner = SGD(step=0.01, standardize=False, intercept=False)
    learner.start_from(theta)
    sets, _ = DriftOCPFull(ALPHA, learner, calibration=calibration).run(*stream)
    covered = [issued.covers(y) for issued, y in zip(sets, stream[1].tolist(), strict=True)]
    return np.array([issued.width for issued in sets]), np.array(covered)


def _fixed(theta: Floats, calibration: Data, stream: Data) -> tuple[Floats, NDArray[np.bool_]]:
    first, scores = (np.abs(y - x @ theta) for x, y in (calibration, stream))
    start = np.sort(first)[conformal_rank(len(first), ALPHA) - 1]
    thresholds, _ = DriftOCP(ALPHA, initial_threshold=start).run(scores)
    return 2 * thresholds, scores <= thresholds


def table(results: Results) -> PrintedTable:
    rows: list[list[str | Estimate]] = []
    for name, trials in results.items():
        width = np.array([trial.width for trial in trials])
        bounded = np.isfinite(width)
        measures = [
            (width.mean(axis=2, where=bounded), 2),
            (np.array([trial.covered.mean(axis=1) for trial in trials]), 3),
            (np.array([np.abs(t.local_coverage - (1 - ALPHA)).mean(axis=1) for t in trials]), 3),
            ((~bounded).sum(axis=2), 0),
        ]
        for place, strategy in enumerate(STRATEGIES):
            cells = [Estimate.over_runs(runs[:, place], digits) for runs, digits in measures]
            rows.append([name, strategy, *cells])
    title = f"Learnt scores (mean ± sd of {len(width)} runs)"
    columns = ["setting", "score", "width", "coverage", "local error", "unbounded"]
    return PrintedTable(title, columns, rows)
