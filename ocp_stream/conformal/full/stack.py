"""Exact sets for rows that each have a set function of their own, such as one row of each key.

The formulas are those of one set function, with its coefficients and calibration points stacked
row by row. Each row's arithmetic is the same, so its set is the same to the bit.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.arithmetic import one_thread
from ocp_stream.conformal.full.exact import PackedBand, Pulls, judged
from ocp_stream.conformal.full.regions import Regions, Verdicts
from ocp_stream.conformal.full.set_function import SetFunction, Stacking

_MOST_POINTS = 1 << 13
"""The most that are stacked at once, so that their directions stay in the processor's cache."""


def sets_and_verdicts(
    functions: Sequence[SetFunction], features: Floats, offsets: Floats, labels: Floats
) -> tuple[Regions, Verdicts]:
    """`regions` and `judge` of each row's function. All have the same kind of learner."""
    with one_thread(), np.errstate(all="ignore"):
        stackings = [function.stacking for function in functions]
        some = next(filter(None, stackings), None)
        if some is None:
            regions = Regions.whole_line(np.empty(len(features)))
        else:
            blank = Stacking(bytes(len(some.coefficients)), 0.0, None, some.fit)
            regions = _residual_regions([each or blank for each in stackings], features)
        for row, stacking in enumerate(stackings):
            if stacking is None:
                regions.predictions[row] = functions[row].learner.predict(features[row].tolist())
        return judged(regions, offsets, labels)


def _residual_regions(stackings: list[Stacking], features: Floats) -> Regions:
    coefficients, longest, all_sets, fits = zip(*stackings, strict=True)
    fit = fits[0].stacked(_joined(coefficients, len(features)))
    regions, pulls = Regions.whole_line(fit.predict(features)), Pulls.of(fit, features)
    levels, live = pulls.levels(np.array(longest)).tolist(), pulls.live.tolist()
    by_points: defaultdict[int, list[tuple[int, PackedBand]]] = defaultdict(list)
    for row, sets in enumerate(all_sets):
        if sets is not None and live[row]:
            band = sets.packed_band(levels[row])
            by_points[band.points].append((row, band))
    for points, alike in by_points.items():
        step = max(1, _MOST_POINTS // points)
        for start in range(0, len(alike), step):
            rows, bands = zip(*alike[start : start + step], strict=True)
            sizes, directions, ranks, _ = zip(*bands, strict=True)
            stacked = _joined(sizes, len(rows)), _joined(directions, len(rows), points)
            pulls.solve(regions, np.array(rows), *stacked, np.array(ranks))
    return regions


def _joined(parts: Iterable[bytes], *shape: int) -> Floats:
    return np.frombuffer(b"".join(parts)).reshape(*shape, -1)
