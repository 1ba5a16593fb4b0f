"""The set function of one round."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.full.arithmetic import one_thread
from ocp_stream.conformal.full.exact import ExactSets
from ocp_stream.conformal.full.learner import Fallible, GeneralFit, Learner, LinearFit, StackableFit
from ocp_stream.conformal.full.regions import Regions, Verdicts
from ocp_stream.conformal.full.searched import SearchedSets


class Stacking(NamedTuple):
    """What `stack.py` needs of a set function. It has no `sets` if it is the whole line."""

    coefficients: bytes
    longest: float
    sets: ExactSets | None
    fit: StackableFit


@dataclass(frozen=True, eq=False)
class SetFunction(Fallible):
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
            if self.learner.may_fail:
                self._try_learning(features, labels - offsets)
            covered = np.zeros(len(labels), dtype=bool)
            return Verdicts(covered, covered)
        with one_thread(), np.errstate(all="ignore"):
            return self._sets.judge(features, offsets, labels)

    def _try_learning(self, features: Floats, labels: Floats) -> None:
        """A label that the learner can't take must fail now, and not the whole round at its end."""
        for example in np.column_stack((features, labels)):
            self.learner.trained(example[None]).predict(example[:-1].tolist())

    def prepare_stacking(self) -> bool:
        """Make the fit now. Returns whether that was still to do."""
        if "stacking" in vars(self):
            return False
        with one_thread(), np.errstate(all="ignore"):
            return self.stacking is not None

    @cached_property
    def stacking(self) -> Stacking | None:
        """None if there is nothing to fit yet. The learner must be `stackable`."""
        if not len(self.calibration):
            return None
        fit = cast(StackableFit, self._fit)
        sets = None if self.is_whole_line else cast(ExactSets, self._sets)
        coefficients = fit.coefficients(to_embed=sets is not None).tobytes()
        return Stacking(coefficients, sets.longest if sets else 0.0, sets, fit)

    @cached_property
    def _fit(self) -> LinearFit | GeneralFit:
        return self.learner.freeze()

    @cached_property
    def _sets(self) -> ExactSets | SearchedSets:
        features, labels = self.calibration[:, :-1].copy(), self.calibration[:, -1].copy()
        if self.learner.linear:
            return ExactSets(cast(LinearFit, self._fit), features, labels, self.rank)
        fit = cast(GeneralFit, self._fit)
        return SearchedSets(fit, features, labels, self.rank, self.tolerance)
