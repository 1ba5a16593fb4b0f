"""A `Stream` under `contextual` on 1,000 keys: one call, and a whole frame, against the release."""

import json
import os
import subprocess
import sys

from benchmarks.harness import Row, ratio, show
from benchmarks.release import release_environment

ROWS = 100_000
# A call takes as long in a short loop as in a long one.
_CALLS = 4000

# It runs under both versions, so it needs nothing but `Stream`.
SCRIPT = """
import gc, json, sys, time, warnings
import numpy as np
from ocp_stream import Stream

warnings.simplefilter("ignore")
rows, calls, KEYS = int(sys.argv[1]), int(sys.argv[2]), 1000
random, stream = np.random.default_rng(0), Stream("contextual")
names = [f"shop-{key}" for key in range(KEYS)]
size = (10 ** random.uniform(0, 3, KEYS)).tolist()
for id in range(6):
    # Few predictions, each with its label, teach the shared state enough to do all its work.
    for key in range(KEYS):
        stream.predict(id, size[key], key=names[key])
        stream.label(id, size[key] * random.lognormal(0, 0.2), key=names[key])

def rate(count, work):
    gc.collect()
    start = time.process_time()
    work()
    return count / (time.process_time() - start)

def loop(call):
    for n in range(calls):
        call(10 + n, size[n % KEYS], key=names[n % KEYS])

rates = {name: rate(calls, lambda: loop(getattr(stream, name))) for name in ("peek", "predict")}
if hasattr(stream, "predict_many"):
    import pandas
    key = np.arange(rows) % KEYS
    columns = {"shop": np.array(names)[key], "id": 10**6 + np.arange(rows)}
    frame = pandas.DataFrame(columns | {"prediction": np.array(size)[key]})
    stream.peek_many(frame[:10], key="shop")  # loads polars
    rates["predict_many"] = rate(rows, lambda: stream.predict_many(frame, key="shop"))
print(json.dumps(rates))
"""


def rates_under(environment: dict[str, str], rows: int) -> dict[str, float]:
    """Rows a second of CPU time, that of all threads."""
    command = [sys.executable, "-c", SCRIPT, str(rows), str(_CALLS)]
    return json.loads(subprocess.check_output(command, env=environment))


def measure(rows: int = ROWS, rounds: int = 3) -> list[Row]:
    runs = [
        (rates_under(dict(os.environ), rows), rates_under(release_environment(), rows))
        for _ in range(rounds)
    ]
    cases = [
        ("One `peek` under `contextual`", "peek", "peek", "3x"),
        ("One `predict` under `contextual`", "predict", "predict", "3x"),
        (f"`predict_many` on {rows:,} rows, against the loop", "predict_many", "predict", "25x"),
    ]
    return [
        ratio(case, [now[ours] for now, _ in runs], [old[theirs] for _, old in runs], target)
        for case, ours, theirs, target in cases
    ]


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
