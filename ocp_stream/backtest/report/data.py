"""What the report's script draws, within budgets that bound the size of the file."""

from typing import Any

import numpy as np
import orjson

from ocp_stream.backtest import wording
from ocp_stream.backtest.keys import by_interest, key_figures
from ocp_stream.backtest.report.delays import label_delays
from ocp_stream.backtest.report.series import pack, series
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Floats, Ints, Trace, common_keys
from ocp_stream.backtest.verdict import WIDTH_NAMES

# plotly.js takes 4.9 MB. These add at most 2.4 MB of charts, 1.1 MB of figures and 0.8 MB of names.
TOTAL_POINTS = 40_000
TOTAL_KEY_LINES = 40_000
TOTAL_NAME_BYTES = 800_000

FEWEST_POINTS, MOST_POINTS = 250, 1_500
POOLED_WEIGHT = 4  # the chart of all keys together gets this many keys' points
NAME_LENGTH = 200
KEY_COLUMNS = ("labelled", "coverage", "mean_width", "drift_events", "shortfall")


def chart_data(results: Results) -> dict[str, Any]:
    traces = results.traces
    names, keys = common_keys([trace.rows for trace in traces])
    figures = [key_figures(t, key, len(names)) for t, key in zip(traces, keys, strict=True)]
    listed = listable(by_interest(figures)[: TOTAL_KEY_LINES // len(traces)], names)
    charted, points = chartable(listed, len(traces))
    timed = not any(np.isnan(trace.rows.time).any() for trace in traces)
    first = results.rankings[0].standings
    return {
        "task": traces[0].task.value,
        "widthName": WIDTH_NAMES[traces[0].task],
        "timed": timed,
        "methods": results.names,
        "firstMethod": first[0].method if first else results.names[0],
        "levels": [{"alpha": alpha, "name": wording.level(alpha)} for alpha in results.alphas],
        "keyCount": len(names),
        "keys": [shorten(names[key]) for key in listed],
        "charted": len(charted),
        "delays": label_delays(max((trace.rows for trace in traces), key=len)),
        "traces": [
            {
                "method": trace.method,
                "alpha": trace.alpha,
                "figures": {name: pack(getattr(own, name)[listed]) for name in KEY_COLUMNS},
                **charts(trace, key, charted, points, timed),
            }
            for trace, key, own in zip(traces, keys, figures, strict=True)
        ],
    }


def listable(keys: Ints, names: list[str]) -> Ints:
    sizes = [len(embed(shorten(names[key]))) + 1 for key in keys]
    return keys[np.cumsum(sizes) <= TOTAL_NAME_BYTES]


def chartable(listed: Ints, traces: int) -> tuple[Ints, int]:
    """The keys that get charts, and the points of each."""
    budget = TOTAL_POINTS // traces
    charted = listed[: max(1, budget // FEWEST_POINTS - POOLED_WEIGHT)]
    return charted, max(2, min(MOST_POINTS, budget // (len(charted) + POOLED_WEIGHT)))


def charts(trace: Trace, key: Ints, charted: Ints, points: int, timed: bool) -> dict[str, Any]:
    x: Floats = trace.rows.time if timed else trace.rows.number.astype(float)
    order = np.argsort(x, kind="stable")
    ordered_key = key[order]
    return {
        "pooled": series(trace, order, x, min(MOST_POINTS, POOLED_WEIGHT * points)),
        "series": [series(trace, order[ordered_key == one], x, points) for one in charted],
    }


def shorten(name: str) -> str:
    return name if len(name) <= NAME_LENGTH else name[: NAME_LENGTH - 1] + "…"


def embed(data: Any) -> bytes:
    """JSON that can stand inside a script element: no text in it can open or close a tag."""
    return orjson.dumps(data).replace(b"<", b"\\u003c")
