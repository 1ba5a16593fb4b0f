"""One figure for each experiment."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from ocp_stream.experiments import learnt, pretrained, rates

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#999999")
_REFERENCE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 9}
_THINNING = 10


def draw_pretrained(results: pretrained.Results) -> Figure:
    figure, axes = _grid(
        ["cumulative regret", "threshold, mean", "one seed, less the quantile"], results
    )
    t = pretrained.SHOWN + 1
    for (top, middle, bottom), trials in zip(axes.T, results.values(), strict=True):
        _bands(top, t, [trial.regret for trial in trials], pretrained.METHODS)
        _bands(middle, t, [trial.threshold for trial in trials], pretrained.METHODS)
        middle.plot(t, np.mean([trial.ideal for trial in trials], axis=0), **_REFERENCE)
        for place, path in enumerate(trials[0].threshold - trials[0].ideal):
            bottom.plot(t, path, color=_COLOURS[place], linewidth=0.9, zorder=8 - place)
        bottom.axhline(0, **_REFERENCE)
    axes[0, 0].plot([], label="true 0.9 quantile", **_REFERENCE)
    return _with_legend(figure)


def draw_learnt(results: learnt.Results) -> Figure:
    figure, axes = _grid(["width", f"coverage of the last {learnt.WINDOW}"], results)
    for (top, bottom), trials in zip(axes.T, results.values(), strict=True):
        horizon = trials[0].width.shape[1]
        t = np.arange(1, horizon + 1)
        widths = [trial.width[:, ::_THINNING] for trial in trials]
        _bands(top, t[::_THINNING], widths, learnt.STRATEGIES)
        top.set_yscale("log")
        top.set_ylim(2, 200)
        top.set_yticks([2, 5, 10, 20, 50, 100], ["2", "5", "10", "20", "50", "100"])
        coverages = [trial.local_coverage[:, ::_THINNING] for trial in trials]
        _bands(bottom, t[learnt.WINDOW - 1 :: _THINNING], coverages, learnt.STRATEGIES)
        bottom.axhline(1 - learnt.ALPHA, **_REFERENCE)
        bottom.set_ylim(0.5, 1.01)
        for point in learnt.change_points(horizon):
            for panel in (top, bottom):
                panel.axvline(point, color="grey", linestyle=":", linewidth=1)
    return _with_legend(figure)


def draw_rates(results: rates.Results) -> Figure:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True)
    for panel, (sweep, curves) in zip(panels, results, strict=True):
        for place, (variant, curve) in enumerate(curves.items()):
            style = {"color": _COLOURS[place], "markersize": 3, "zorder": 8 - place}
            panel.loglog(curve.x, curve.worst(), "o-", label=variant, **style)
        bounds = [point.bound for point in sweep.points]
        x = [point.x for point in sweep.points]
        panel.loglog(x, bounds, label="the bounds' rate, with a constant of 1", **_REFERENCE)
        panel.set(title=sweep.name, xlabel=sweep.variable)
        panel.tick_params(which="minor", labelbottom=False)
        if sweep.variable != "T":
            panel.set_xticks(x, [f"{value:g}" for value in x])
            panel.set_xticks([], minor=True)
        _tidy(panel)
    panels[0].set_ylabel("regret at the worst amplitude")
    return _with_legend(figure)


def save(figure: Figure, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    drawn = BytesIO()
    figure.savefig(drawn, format="png", dpi=110)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def _grid(rows: Sequence[str], settings: dict[str, Any]) -> tuple[Figure, NDArray[Any]]:
    figure = Figure(figsize=(12, 0.8 + 2.3 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), len(settings), sharex=True, squeeze=False)
    for panel, label in zip(axes[:, 0], rows, strict=True):
        panel.set_ylabel(label)
    for column, name in zip(axes.T, settings, strict=True):
        column[0].set_title(name)
        column[-1].set_xlabel("t")
    for panel in axes.flat:
        _tidy(panel)
    return figure, axes


def _tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.92")
    panel.set_axisbelow(True)


def _bands(panel: Axes, t: ArrayLike, runs: ArrayLike, names: Sequence[str]) -> None:
    """Each method's mean over the runs, and one standard deviation, without infinite values."""
    values = np.ma.masked_invalid(runs)
    for place, (mean, sd) in enumerate(zip(values.mean(axis=0), values.std(axis=0), strict=True)):
        colour = _COLOURS[place]
        panel.plot(t, mean, color=colour, linewidth=1.4, label=names[place], zorder=8 - place)
        panel.fill_between(t, mean - sd, mean + sd, color=colour, alpha=0.18, linewidth=0)


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure
