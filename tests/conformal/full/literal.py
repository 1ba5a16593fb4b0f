"""The learners, the set and Algorithm 4 as they are defined: every refit starts from nothing."""

import math
from fractions import Fraction

import numpy as np

from tests.conformal.literal import drift_detect


def scaler(x, standardize, intercept):
    """The map from raw features to those of the model, by the moments of `x`."""
    shift = x.mean(axis=0) if standardize and intercept else 0.0
    spread = np.sqrt(((x - shift) ** 2).mean(axis=0)) if standardize else np.ones(x.shape[1])
    factor = np.array([1 / s if s > 1e-13 else 0.0 for s in spread])
    return lambda rows: np.column_stack(
        [(rows - shift) * factor] + [np.ones(len(rows))] * intercept
    )


def ridge(penalty=1.0, standardize=True, intercept=True):
    """Like each learner here: (training x, y) -> (new x, y) -> the refitted model."""

    def train(x, y):
        scale = scaler(x, standardize, intercept)
        prior = math.sqrt(penalty) * np.eye(x.shape[1], x.shape[1] + intercept)

        def refit(new_x, new_y):
            design = np.vstack((scale(np.vstack((x, new_x))), prior))
            theta = np.linalg.lstsq(design, np.r_[y, new_y, np.zeros(len(prior))])[0]
            return lambda rows: scale(rows) @ theta

        return refit

    return train


def gradient(eta, standardize=True, intercept=True):
    def step(theta, n, z, y):
        size = eta(n) if eta(n) * (z @ z) <= 2 else 1 / (z @ z)
        return theta + size * (y - z @ theta) * z

    def train(x, y):
        theta = np.zeros(x.shape[1] + intercept)
        for n in range(1, len(y) + 1):
            scale = scaler(x[:n], standardize, intercept)
            level = y[:n].mean() if standardize and intercept else 0.0
            theta = step(theta, n, scale(x[n - 1 : n])[0], y[n - 1] - level)

        def refit(new_x, new_y):
            refitted = step(theta, len(y) + 1, scale(new_x[None])[0], new_y - level)
            return lambda rows: level + scale(rows) @ refitted

        return refit

    return train


def huber(delta, radius, window):
    """Without standardising or an intercept, by a general constrained optimiser."""
    from scipy.optimize import minimize
    from scipy.special import huber as loss

    def train(x, y):
        def refit(new_x, new_y):
            z, t = np.vstack((x[-window:], new_x)), np.r_[y[-window:], new_y]
            theta = minimize(
                lambda th: loss(delta, t - z @ th).sum() + 0.5e-6 * th @ th,
                np.zeros(x.shape[1]),
                jac=lambda th: 1e-6 * th - (t - z @ th).clip(-delta, delta) @ z,
                constraints={
                    "type": "ineq",
                    "fun": lambda th: radius**2 - th @ th,
                    "jac": lambda th: -2 * th,
                },
                method="SLSQP",
                options={"ftol": 1e-14, "maxiter": 500},
            ).x
            return lambda rows: rows @ theta

        return refit

    return train


def excess(refit, calibration_x, calibration_y, alpha, x, y):
    """The label's residual less the quantile of all residuals, its own counting as infinite.

    The label is in the set unless this is above 0, and tied if it is 0.
    """
    rank = math.ceil((1 - Fraction(str(alpha))) * (len(calibration_y) + 1))
    if rank > len(calibration_y):
        return -math.inf
    model = refit(x, y)
    residuals = np.sort(np.abs(calibration_y - model(calibration_x)))
    return abs(y - model(x[None])[0]) - residuals[rank - 1]


class Algorithm4:
    def __init__(self, train, alpha, sigma=4.0, min_window=10, max_round=8, min_calibration=0):
        self.train, self.alpha, self.sigma, self.min_window = train, alpha, sigma, min_window
        self.max_round, self.min_calibration = max_round, min_calibration
        self.x, self.y, self.excesses = [], [], []
        self.position, self.start = (1, 1, 0), 1
        self.excess = lambda x, y: -math.inf

    def learn(self, x, y):
        """Returns what `drift_detect` does."""
        self.excesses.append(self.excess(x, y))
        self.x.append(x)
        self.y.append(y)
        seen = np.array(self.excesses)
        sigma = 10 * math.log(40 * self.start) ** 3 if self.sigma == "theory" else self.sigma
        alarm = drift_detect(seen > 1e-11, seen > -1e-11, self.alpha, sigma, self.min_window)
        stage, r, _ = self.position
        if alarm:
            self.begin(stage + 1, 1)
        elif len(seen) == 3**r:
            self.begin(stage, min(r + 1, self.max_round))
        return alarm

    def begin(self, stage, r):
        x, y = np.array(self.x), np.array(self.y)
        m = min(len(y), max(len(self.excesses), self.min_calibration))
        refit = self.train(x, y)
        self.excess = lambda new_x, new_y: excess(refit, x[-m:], y[-m:], self.alpha, new_x, new_y)
        self.position, self.start, self.excesses = (stage, r, m), len(y) + 1, []
