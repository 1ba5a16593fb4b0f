"""Sets for any learner, by refitting at candidate labels and finding where the rank turns."""

from functools import partial
from itertools import pairwise
from math import inf

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.learner import GeneralFit, Refit
from ocp_stream.conformal.full.regions import Pieces, Regions, Verdicts, merged, slack
from ocp_stream.conformal.full.roots import Probe, narrow

_STEPS = (0.75, 1.25, 2.0, 4.0, 16.0, 2.0**8, 2.0**16, 2.0**32)
PROBES = (*(-step for step in reversed(_STEPS)), 0.0, *_STEPS)
"""The first candidates, as distances from the prediction in units of the calibration quantile."""


class SearchedSets:
    """An end is sought between each two probes of which only one is in the set.

    So a piece or a gap that lies wholly between two probes goes unseen, and a set that holds the
    farthest probe is unbounded. Ends err outwards, by at most `tolerance` units.
    """

    def __init__(
        self, fit: GeneralFit, features: Floats, labels: Floats, rank: int, tolerance: float
    ) -> None:
        self._fit = fit
        self._refitter = fit.refitter(features)
        self._labels = labels
        self._rank = rank
        self._tolerance = tolerance
        # A model that fits the calibration points perfectly still needs a unit to search in.
        floor = 1e-9 * float(np.median(np.abs(labels))) or 1e-9
        self._unit = max(self._quantile(fit.predict(features)), floor)

    def regions(self, features: Floats, offsets: Floats) -> Regions:
        regions = Regions.whole_line(self._fit.predict(features))
        for row, centre in enumerate(regions.predictions.tolist()):
            regions.put(row, self._search(self._refitter(features[row]), centre))
        return regions.placed(offsets)

    def judge(self, features: Floats, offsets: Floats, labels: Floats) -> Verdicts:
        """One refit at the label itself says whether it is in the set: no search is needed."""
        examples = zip(features, (labels - offsets).tolist(), strict=True)
        excess, room = np.array([self._excess(self._refitter(x), y) for x, y in examples]).T
        room = room + slack(np.abs(offsets), np.zeros(len(offsets)))
        return Verdicts(excess > room, excess >= -room)

    def _search(self, refit: Refit, centre: float) -> Pieces:
        outside = partial(self._outside, refit, centre)
        probes = [Probe(step * self._unit, outside(step * self._unit)) for step in PROBES]
        ends = [-inf] if probes[0].value <= 0 else []
        for left, right in pairwise(probes):
            if (left.value <= 0) != (right.value <= 0):
                inner, outer = (left, right) if left.value <= 0 else (right, left)
                ends.append(narrow(outside, inner, outer, self._tolerance * self._unit))
        ends.append(inf)
        return merged(zip(ends[::2], ends[1::2], strict=False))

    def _outside(self, refit: Refit, centre: float, distance: float) -> float:
        excess, room = self._excess(refit, centre + distance)
        return excess - room

    def _excess(self, refit: Refit, label: float) -> tuple[float, float]:
        """The label's residual less the rank-th calibration residual, and the slack for a tie."""
        own, fitted = refit(label)
        residual = abs(label - own)
        return residual - self._quantile(fitted), slack(abs(own), residual)

    def _quantile(self, fitted: Floats) -> float:
        residuals = np.abs(self._labels - fitted)
        residuals.partition(self._rank - 1)
        return float(residuals[self._rank - 1])
