"""The experiment with pretrained scores: DriftOCP against ACI, around a random forest.

- Coverage is not sampled, as in the paper. The normal noise is integrated exactly, over the
  forest's errors at 20,000 fresh points.
- The decaying steps count t from 500, after the training points. The paper doesn't say where t
  starts.
- All methods start at the conformal quantile of the training residuals, the 451st of 500.

So the variants of ACI are like `aci:step=0.1,warmup=500` and `aci:step=1,decay=0.5,warmup=500`.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.baselines.aci import ACI
from ocp_stream.conformal.driftocp import DriftOCP
from ocp_stream.experiments.error_law import ErrorLaw
from ocp_stream.experiments.table import Estimate, PrintedTable

ALPHA = 0.1
HORIZON = 10_000
TRAINING = 500
COEFFICIENTS = np.array([2.0, 1.0, 0.0, 0.0, 0.0])
SHOWN = np.arange(19, HORIZON, 20)
"""The steps, from 0, at which paths are kept. The last step is one of them."""

_BIAS_SAMPLE = 20_000
_T = np.arange(HORIZON + 1.0)


class PretrainedSetting(NamedTuple):
    """The noise's mean and scale at t = 0, where the forest is trained, and at each step."""

    mean: Floats
    scale: Floats


SETTINGS = {
    "1: steps": PretrainedSetting(0 * _T, np.select([_T < 4000, _T < 7000], [0.5, 2.0], 3.5)),
    "2: bias": PretrainedSetting(0.002 * _T, 0 * _T + 0.5),
    "3: growth": PretrainedSetting(0 * _T, np.sqrt(1 + 0.008 * _T)),
    "4: no drift": PretrainedSetting(0 * _T, 0 * _T + 0.5),
}
ACI_STEPS = {
    "ACI t^-0.5": (1.0, 0.5),
    "ACI t^-0.6": (1.0, 0.6),
    "ACI 0.01": (0.01, 0.0),
    "ACI 0.1": (0.1, 0.0),
    "ACI 0.5": (0.5, 0.0),
}
METHODS = ("DriftOCP", *ACI_STEPS)


class PretrainedRun(NamedTuple):
    """One seed of one setting at the `SHOWN` steps. The first two have a row for each method."""

    regret: Floats
    threshold: Floats
    ideal: Floats


Results = dict[str, list[PretrainedRun]]


class _Fitted(NamedTuple):
    """What is needed of a forest: its training scores, and its bias on the stream and in law."""

    scores: Floats
    biases: Floats
    law: ErrorLaw


def _seeds(quick: bool) -> int:
    return 2 if quick else 40


def steps(quick: bool) -> int:
    return _seeds(quick) * len(SETTINGS)


def run(seed: int, quick: bool, tick: Callable[[], None]) -> Results:
    results: Results = {name: [] for name in SETTINGS}
    for number in range(_seeds(quick)):
        for name, trial in zip(SETTINGS, _trials(seed, number), strict=True):
            results[name].append(trial)
            tick()
    return results


def _trials(seed: int, number: int) -> Iterator[PretrainedRun]:
    # Settings that start alike share their forest.
    fit = cache(lambda scale: _fit(np.random.default_rng([seed, 1, number, 0]), scale))
    for place, setting in enumerate(SETTINGS.values(), start=1):
        noise = np.random.default_rng([seed, 1, number, place]).standard_normal(HORIZON)
        yield _trial(fit(setting.scale[0]), setting.mean[1:], setting.scale[1:], noise)


def _fit(rng: np.random.Generator, scale: float) -> _Fitted:
    x = rng.standard_normal((TRAINING, len(COEFFICIENTS)))
    y = x @ COEFFICIENTS + scale * rng.standard_normal(TRAINING)
    forest = RandomForestRegressor(100, random_state=int(rng.integers(2**31))).fit(x, y)
    fresh = rng.standard_normal((HORIZON + _BIAS_SAMPLE, len(COEFFICIENTS)))
    biases = fresh @ COEFFICIENTS - forest.predict(fresh)
    highest = max(setting.scale.max() for setting in SETTINGS.values())
    law = ErrorLaw(biases[HORIZON:], scale, highest)
    return _Fitted(np.abs(y - forest.predict(x)), biases[:HORIZON], law)


def _trial(fitted: _Fitted, mean: Floats, scale: Floats, noise: Floats) -> PretrainedRun:
    scores = np.abs(fitted.biases + mean + scale * noise)
    history = np.concatenate([fitted.scores, scores]).tolist()
    paths = [_aci_path(history, *step) for step in ACI_STEPS.values()]
    driftocp, _ = DriftOCP(ALPHA, initial_threshold=paths[0][0]).run(scores)
    thresholds = np.array([driftocp, *paths])
    gaps = np.abs(fitted.law.coverage(thresholds, mean, scale) - (1 - ALPHA))
    ideal = fitted.law.quantile(ALPHA, mean[SHOWN], scale[SHOWN])
    return PretrainedRun(gaps.cumsum(axis=1)[:, SHOWN], thresholds[:, SHOWN], ideal)


def _aci_path(history: list[float], step: float, decay: float) -> list[float]:
    calibrator, path = ACI(ALPHA, step=step, decay=decay, warmup=TRAINING), []
    for score in history:
        path.append(calibrator.threshold)
        calibrator.update(score)
    return path[TRAINING:]


def table(results: Results) -> PrintedTable:
    totals = [np.array([trial.regret[:, -1] for trial in trials]) for trials in results.values()]
    rows: list[list[str | Estimate]] = [
        [method, *(Estimate.over_runs(total[:, place], 0) for total in totals)]
        for place, method in enumerate(METHODS)
    ]
    title = f"Pretrained scores: regret (mean ± sd of {len(totals[0])} seeds)"
    return PrintedTable(title, ["method", *results], rows)
