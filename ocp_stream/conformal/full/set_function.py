"""The set function of one round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.full.arithmetic import Floats, one_thread
from ocp_stream.conformal.full.exact import ExactSets
from ocp_stream.conformal.full.learner import GeneralFit, Learner, LinearFit
from ocp_stream.conformal.full.regions import Regions, Verdicts
from ocp_stream.conformal.full.searched import SearchedSets


@dataclass(frozen=True, eq=False)
class SetFunction:
    """C(x): the labels y such that, after refitting with (x, y), fewer than `rank` calibration
    residuals are strictly smaller than its own.

    A row of `calibration` is features and then a label. The model predicts a label less its
    offset. The fit is made on first use, so it happens in the process that needs it.
    """

    learner: Learner
    calibration: Floats
    alpha: float
    tolerance: float

    @property
    def rank(self) -> int:
        return conformal_rank(len(self.calibration), self.alpha)

    @property
    def is_whole_line(self) -> bool:
        """Whether there are too few calibration points to rule any label out."""
        return self.rank > len(self.calibration)

    def regions(self, features: Floats, offsets: Floats) -> Regions:
        with one_thread(), np.errstate(all="ignore"):
            if not self.is_whole_line:
                return self._sets.regions(features, offsets)
            if len(self.calibration):
                return Regions.whole_line(self._fit.predict(features) + offsets)
            predictions = [self.learner.predict(x) for x in features.tolist()]
            return Regions.whole_line(np.array(predictions) + offsets)

    def judge(self, features: Floats, offsets: Floats, labels: Floats) -> Verdicts:
        if self.is_whole_line:
            covered = np.zeros(len(labels), dtype=bool)
            return Verdicts(covered, covered)
        with one_thread(), np.errstate(all="ignore"):
            return self._sets.judge(features, offsets, labels)

    @cached_property
    def _fit(self) -> LinearFit | GeneralFit:
        return self.learner.freeze()

    @cached_property
    def _sets(self) -> ExactSets | SearchedSets:
        features, labels = self.calibration[:, :-1].copy(), self.calibration[:, -1].copy()
        if isinstance(self._fit, LinearFit):
            return ExactSets(self._fit, features, labels, self.rank)
        return SearchedSets(self._fit, features, labels, self.rank, self.tolerance)
