"""The report's sections on quantiles and on paths: their tables, and the data of their charts."""

from html import escape
from typing import Any

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.planning import judged_paths
from ocp_stream.backtest.report.markup import table
from ocp_stream.backtest.report.series import pack
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Ints, Trace
from ocp_stream.conformal.arrays import Floats

# These bound the size of the file: about 0.4 MB for the fans.
FAN_KEYS, FAN_ROWS, FAN_LEVELS = 24, 150, 11
PATH_PERIODS = 40
_FEWEST_PATHS_IN_A_PERIOD = 30


def quantile_table(results: Results) -> str:
    rows = []
    for name, own in results.quantiles.items():
        worst = own.worst
        gap = f"{worst.gap:+.3f} at {worst.level}" if worst else wording.MISSING
        cells = name, wording.number(own.pinball_loss), gap, wording.percent(own.unbounded_share)
        rows.append(list(map(escape, cells)))
    return table(["Method", "Pinball loss", "Largest gap", "Unbounded"], rows, "comparison")


def path_table(results: Results) -> str:
    rows = []
    for (name, alpha), own in results.paths.items():
        shares = own.band_coverage, own.total_coverage
        without = own.separate_sets_coverage, own.summed_bounds_coverage
        cells = [name, wording.level(alpha), f"{own.bounded:,} of {own.issued:,}"]
        cells += [wording.percent(share, alpha) for share in shares]
        cells += map(wording.number, (own.band_mean_width, own.total_mean_width))
        cells += [wording.percent(share, alpha) for share in without]
        rows.append(list(map(escape, cells)))
    header = ["Method", "Target", "Paths judged", "Band held", "Total held", "Band width"]
    header += ["Total width", "Own sets all held", "Summed bounds held"]
    return table(header, rows, "comparison")


def planning_data(results: Results) -> dict[str, Any]:
    calibration = [
        {"method": name, "levels": [vars(level) for level in own.levels]}
        for name, own in results.quantiles.items()
    ]
    return {
        "calibration": calibration,
        "fan": _fan(results.best, results.methods[0].quantiles) if calibration else None,
        "paths": _path_coverage(results.best) if results.paths else None,
    }


def _fan(trace: Trace, levels: tuple[float, ...]) -> dict[str, Any]:
    """The latest rows of the streams with the largest labels, at some of the levels."""
    rows, values = trace.rows, trace.sets.quantiles
    assert values is not None
    stream, names = rows.stream
    sizes = np.bincount(stream, np.nan_to_num(np.abs(rows.label)), len(names))
    # Mirrored, so that the levels pair up into bands.
    places = np.rint(np.linspace(0, len(levels) - 1, FAN_LEVELS)[: FAN_LEVELS // 2 + 1])
    shown = sorted({*places.astype(int).tolist(), *(len(levels) - 1 - places).astype(int).tolist()})
    x, keys = rows.time if rows.timed else rows.number + 1.0, []
    for code in np.argsort(-sizes, kind="stable")[:FAN_KEYS].tolist():
        own = np.flatnonzero(stream == code)
        own = own[np.argsort(x[own], kind="stable")][-FAN_ROWS:]
        series = [_finite(values[own, place]) for place in shown]
        name, labels = wording.shortened(names[code]), _finite(rows.label[own])
        keys.append({"name": name, "x": pack(x[own], "<f8"), "labels": labels, "values": series})
    chosen = [levels[place] for place in shown]
    return {"method": trace.name, "levels": chosen, "keys": keys, "keyCount": len(names)}


def _finite(values: Floats) -> str:
    return pack(np.where(np.isfinite(values), values, np.nan))


def _path_coverage(trace: Trace) -> dict[str, Any]:
    """In periods of about equally many paths, by the time at which they were forecast."""
    paths = trace.sets.paths
    assert paths is not None
    heads = judged_paths(trace) & (paths["place"] == 0)
    time = trace.rows.time[heads]
    count = min(PATH_PERIODS, 1 + len(time) // _FEWEST_PATHS_IN_A_PERIOD)
    earlier = np.searchsorted(np.sort(time), time)
    period: Ints = np.unique(earlier * count // max(len(time), 1), return_inverse=True)[1]

    def means(values: Floats) -> Floats:
        return np.bincount(period, values) / np.bincount(period)

    band, total = (pack(means(paths[name][heads])) for name in ("band_covered", "total_covered"))
    chart = {"x": pack(means(time), "<f8"), "band": band, "total": total}
    return chart | {"method": trace.name, "alpha": trace.alpha}
