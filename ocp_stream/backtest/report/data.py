"""What the report's script draws, within budgets that bound the size of the file."""

from typing import Any

import numpy as np
import orjson

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.chance import fall_short
from ocp_stream.backtest.measures.delays import Delays
from ocp_stream.backtest.measures.keys import by_interest, key_figures
from ocp_stream.backtest.measures.shifts import what_changed
from ocp_stream.backtest.measures.units import key_units
from ocp_stream.backtest.report.pooled import pooled
from ocp_stream.backtest.report.series import pack, series
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Ints, Rows, Task, Trace, common_names
from ocp_stream.backtest.verdict.comparison import width_name
from ocp_stream.conformal.arrays import Floats

# plotly.js takes 4.9 MB. These add at most 2.4 MB of charts, 1.1 MB of figures and 0.8 MB of names.
TOTAL_POINTS = 40_000
TOTAL_KEY_LINES = 40_000
TOTAL_NAME_BYTES = 800_000
MOST_SHIFTS = 1_000

FEWEST_POINTS, MOST_POINTS = 250, 1_500
POOLED_WEIGHT = 4  # the chart of all keys together gets this many keys' points
KEYS_SHOWN = 12
NAME_LENGTH = 200
ROWS_IN_A_CROWD = 3
DELAY_BARS = 40
KEY_COLUMNS = ("labelled", "coverage", "mean_width", "drift_events", "shortfall")


def chart_data(results: Results) -> dict[str, Any]:
    """A "key" of the page is a stream: a key, or a key and a variant."""
    traces = results.traces
    names, keys = common_names([trace.rows.stream for trace in traces])
    figures = [
        key_figures(trace, key, len(names), bounded_only=True)
        for trace, key in zip(traces, keys, strict=True)
    ]
    best = next(own for t, own in zip(traces, figures, strict=True) if t is results.best)
    wanted = by_interest(figures, best.worst_first()[:KEYS_SHOWN])
    listed = listable(wanted[: TOTAL_KEY_LINES // len(traces)], names)
    charted, points = chartable(listed, len(traces))
    timed = all(trace.rows.timed for trace in traces)
    scaled = results.task is not Task.CLASSES and len(results.best.rows.key_names) > 1
    units = key_units(traces) if scaled else [np.ones(len(trace.rows)) for trace in traces]
    return {
        "task": results.task.value,
        "side": results.side,
        "widthName": width_name(results),
        "axis": "row number" if not timed else "time (UTC)" if results.dated else "step",
        "scaled": scaled,
        "crowded": timed and is_crowded(results.best.rows),
        "methods": results.names,
        "firstMethod": results.best.name,
        "levels": [{"alpha": alpha, "name": wording.level(alpha)} for alpha in results.alphas],
        "keysShown": KEYS_SHOWN,
        "keyCount": len(names),
        "keys": [shorten(names[key]) for key in listed],
        "charted": len(charted),
        "delays": delay_chart(results.delays),
        "shifts": shift_chart(results, [names[key] for key in charted], timed),
        "traces": [
            {
                "method": trace.name,
                "alpha": trace.alpha,
                "figures": {name: pack(getattr(own, name)[listed]) for name in KEY_COLUMNS},
                "short": np.flatnonzero(
                    fall_short(own.labelled, own.coverage, trace.alpha)[listed]
                ).tolist(),
                **charts(trace, key, unit, charted, points, timed),
            }
            for trace, key, unit, own in zip(traces, keys, units, figures, strict=True)
        ],
    }


def is_crowded(rows: Rows) -> bool:
    """Whether keys have several rows at each time, so that no single band can show them."""
    return len(rows) > ROWS_IN_A_CROWD * len(np.unique(rows.time)) * len(rows.stream.names)


def listable(keys: Ints, names: list[str]) -> Ints:
    sizes = [len(embed(shorten(names[key]))) + 1 for key in keys]
    return keys[np.cumsum(sizes) <= TOTAL_NAME_BYTES]


def chartable(listed: Ints, traces: int) -> tuple[Ints, int]:
    """The keys that get charts, and the points of each."""
    budget = TOTAL_POINTS // traces
    charted = listed[: max(1, budget // FEWEST_POINTS - POOLED_WEIGHT)]
    return charted, max(2, min(MOST_POINTS, budget // (len(charted) + POOLED_WEIGHT)))


def charts(
    trace: Trace, key: Ints, units: Floats, charted: Ints, points: int, timed: bool
) -> dict[str, Any]:
    x = x_of(trace.rows, timed)
    order = np.lexsort((trace.rows.order, x))
    ordered_key, shared = key[order], min(MOST_POINTS, POOLED_WEIGHT * points)
    classes = trace.task is Task.CLASSES
    return {
        "pooled": series(trace, order, x, shared)
        if classes
        else pooled(trace, order, x, units, shared),
        "series": [series(trace, order[ordered_key == one], x, points) for one in charted],
    }


def x_of(rows: Rows, timed: bool) -> Floats:
    return rows.time if timed else rows.number.astype(float)


def shift_chart(results: Results, charted: list[str], timed: bool) -> list[dict[str, Any]]:
    """The largest shifts. `key` is a place among the charted keys, or else None."""
    rows, place = results.best.rows, {name: index for index, name in enumerate(charted)}
    x = x_of(rows, timed)
    marks = []
    for mark in results.shifts[:MOST_SHIFTS]:
        event, name = mark.event, None if mark.stream is None else rows.stream.names[mark.stream]
        began = event.since_time if timed else None
        marks.append(
            {
                "x": float(x[mark.position]) if began is None else began,
                "change": event.change,
                "size": round(mark.size, 2),
                "key": place.get(name) if name is not None else None,
                "name": None if name is None else wording.shortened(name, 30),
                "text": what_changed(event, results.task),
            }
        )
    return marks


def delay_chart(delays: Delays) -> dict[str, Any]:
    """A sentence, and a histogram unless most labels took the longest time."""
    median, most, longest = delays.quantiles() if len(delays.values) else (0, 0, 0)
    if median == longest:
        return {"text": delays.in_words(), "bars": None}
    # Up to the 99th percentile: the few longer delays would squeeze all others into the first bar.
    size, unit = wording.time_unit(most or longest) if delays.in_seconds else (1.0, "rows")
    values, end = delays.values / size, (most or longest) / size
    step = end / DELAY_BARS if delays.in_seconds else float(np.ceil(end / DELAY_BARS))
    counts = np.bincount((values[values <= end] // step).astype(np.int64)).tolist()
    return {"text": delays.in_words(), "unit": unit, "bars": {"step": step, "counts": counts}}


def shorten(name: str) -> str:
    return wording.shortened(name, NAME_LENGTH)


def embed(data: Any) -> bytes:
    """JSON that can stand inside a script element: no text in it can open or close a tag."""
    return orjson.dumps(data).replace(b"<", b"\\u003c")
