"""Which method should serve intervals around a scikit-learn model? Ask a backtest.

The model learns hourly demand once. Later, demand grows and gets noisier, and the model is not
told. Each true value is known a day after its prediction.

    python -m examples.sklearn_backtest
"""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from ocp_stream import run_backtest

HOURS, TRAINING_HOURS, CHANGE_HOUR = 12_000, 3_000, 7_000


def simulate_demand() -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    hour = np.arange(HOURS)
    temperature = random.normal(15, 6, HOURS)
    changed = hour >= CHANGE_HOUR
    usual = 200 + 60 * np.sin(2 * np.pi * hour / 24) + 3 * temperature
    demand = usual + 25 * changed + random.normal(0, np.where(changed, 20, 10))
    return np.column_stack([hour % 24, temperature]), demand


def main() -> None:
    x, y = simulate_demand()
    model = HistGradientBoostingRegressor(max_iter=50, random_state=0)
    model.fit(x[:TRAINING_HOURS], y[:TRAINING_HOURS])

    # Only rows that the model has never seen: its errors on the others are too small.
    prediction, label = model.predict(x[TRAINING_HOURS:]), y[TRAINING_HOURS:]
    found = run_backtest(prediction=prediction, label=label, delay=24)
    print(found)

    lower, upper = found.bounds()
    print(
        f"\nThe last hour: predicted {prediction[-1]:.0f}, "
        f"interval {lower[-1]:.0f} to {upper[-1]:.0f}, true value {label[-1]:.0f}."
    )


if __name__ == "__main__":
    main()
