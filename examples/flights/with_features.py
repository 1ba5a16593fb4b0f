"""The flights again, with no prediction given: each airport's model learns one from raw features.

    python -m examples.flights.with_features [ROWS [MODEL]]

The same ridge model is wrapped in two ways. `driftocp` puts a threshold on the errors of a model
that changes with every label; `driftocp-full` gives full conformal sets.
"""

import sys

from examples.flights.data import COLUMNS, FEATURES, load_flights
from ocp_stream import run_backtest
from ocp_stream.backtest.api import Backtest


def backtest_flights(rows: int | None = None, model: str = "ridge") -> Backtest:
    columns = {flag: column for flag, column in COLUMNS.items() if flag != "prediction"}
    return run_backtest(
        load_flights()[:rows],
        features=FEATURES,
        method=["driftocp", "driftocp-full"],
        model=model,
        **columns,
    )


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else None
    print(backtest_flights(rows, *sys.argv[2:3]))
