"""A backtest as a matplotlib figure: the sets of one key, or the coverage and width of all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ocp_stream.backtest.trace import Flags, Ints, Rows, Task, Trace
from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import InputError, printable, suggest
from ocp_stream.tables.sheets.sheet import listed

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999999")
_MISS = "#D55E00"
_MOST_PANELS = 8
_MOST_POINTS, _FEWEST_IN_A_POINT = 100, 50


def plot_all(traces: Sequence[Trace], dated: bool) -> Figure:
    return _coverage_and_width(traces, [t.rows.labelled for t in traces], "All keys", dated)


def plot_key(trace: Trace, key: str, variant: str | None, dated: bool) -> Figure:
    """A panel for each variant. Classes and scores have no band, and are shown as all keys are."""
    rows = trace.rows
    chosen = rows.key == _place("key", key, rows.key_names)
    if variant is not None:
        variants = rows.variant or (rows.key, [])
        chosen &= variants[0] == _place("variant", variant, variants[1])
    if not chosen.any():
        raise InputError(f'the key "{key}" has no rows of the variant "{variant}"')
    if trace.task is not Task.NUMBERS:
        return _coverage_and_width([trace], [chosen & rows.labelled], key, dated)
    streams = np.unique(rows.stream.code[chosen]).tolist()
    if len(streams) > _MOST_PANELS:
        raise InputError(f"the key has {len(streams):,} variants; choose one with variant=")
    figure, panels = _figure(len(streams), dated and rows.timed)
    for panel, stream in zip(panels, streams, strict=True):
        own = np.flatnonzero(rows.stream.code == stream)
        _draw_band(panel, trace, own, dated)
        judged = trace.sets.covered[own][rows.labelled[own]]
        share = f" covered {judged.mean():.1%} of {len(judged):,}" if len(judged) else ""
        _title(panel, f"{rows.stream.names[stream]}: {trace.name}{share}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _place(what: str, name: str, names: list[str]) -> int:
    if name not in names:
        hint = suggest(name, names) or f"; it has {listed(names) or 'none'}"
        raise InputError(f'the table has no {what} "{name}"{hint}')
    return names.index(name)


def _draw_band(panel: Axes, trace: Trace, own: Ints, dated: bool) -> None:
    rows, sets = trace.rows, trace.sets
    x, label, lower, upper = _x(rows, own, dated), rows.label[own], sets.lower[own], sets.upper[own]
    missed = rows.labelled[own] & ~sets.covered[own]
    panel.plot(x, rows.prediction[own], color=_COLOURS[0], linewidth=0.8, label="prediction")
    panel.plot(x[~missed], label[~missed], ".", color="0.25", markersize=3, label="covered")
    panel.plot(x[missed], label[missed], "x", color=_MISS, markersize=4, label="missed")
    # An open end, or a rare huge set, reaches the edge of the panel and doesn't move it.
    ends = [end[np.isfinite(end)] for end in (lower, upper)]
    usual = [q for end in ends if len(end) for q in np.quantile(end, [0.02, 0.98])]
    low, high = min([*usual, *panel.get_ylim()]), max([*usual, *panel.get_ylim()])
    band = np.clip(lower, low, high), np.clip(upper, low, high)
    style: dict[str, Any] = {"color": _COLOURS[0], "alpha": 0.2, "linewidth": 0, "step": "mid"}
    panel.fill_between(x, *band, where=lower <= upper, label=_level(trace) + " set", **style)
    panel.set_ylim(low, high)


def _coverage_and_width(
    traces: Sequence[Trace], chosen: Sequence[Flags], title: str, dated: bool
) -> Figure:
    """Each point stands for an equal number of labelled predictions, in the order of time."""
    if not any(own.any() for own in chosen):
        raise InputError("no prediction has a label, so there is no coverage to plot")
    figure, (above, below) = _figure(2, dated and traces[0].rows.timed)
    for place, (trace, own) in enumerate(zip(traces, chosen, strict=True)):
        points = np.clip(own.sum() // _FEWEST_IN_A_POINT, 1, _MOST_POINTS)
        parts = [part for part in np.array_split(np.flatnonzero(own), points) if len(part)]
        x = _x(trace.rows, np.array([part[len(part) // 2] for part in parts], np.int64), dated)
        style: dict[str, Any] = {"color": _COLOURS[place % len(_COLOURS)], "marker": "."}
        name = printable(trace.name).replace("$", r"\$")
        above.plot(x, [trace.sets.covered[part].mean() for part in parts], label=name, **style)
        below.plot(x, [_finite_mean(trace.sets.width[part]) for part in parts], **style)
    target = f"target {_level(traces[0])}"
    above.axhline(1 - traces[0].alpha, color="black", linestyle="--", linewidth=1, label=target)
    above.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    above.set_ylabel("Coverage")
    below.set_ylabel("Mean size" if traces[0].task is Task.CLASSES else "Mean width")
    _title(above, title)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _finite_mean(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def _level(trace: Trace) -> str:
    return f"{100 * (1 - trace.alpha):g}%"


def _x(rows: Rows, own: Ints, dated: bool) -> Any:
    """When each prediction was made, or else its row."""
    if not rows.timed:
        return rows.number[own]
    return (rows.time[own] * 1e6).astype("datetime64[us]") if dated else rows.time[own]


def _figure(panels: int, dated: bool) -> tuple[Figure, list[Axes]]:
    size = (9, 1.2 + 2.2 * panels)
    figure, axes = pyplot.subplots(
        panels, sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    if dated:
        axes[0, 0].xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore
        axes[0, 0].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore
    if "inline" in pyplot.get_backend():
        # A notebook shows the figure as the cell's value, and would show an open one again.
        pyplot.close(figure)
    return figure, list(axes[:, 0])


def _title(panel: Axes, text: str) -> None:
    panel.set_title(printable(text), loc="left", fontsize="medium", parse_math=False)
