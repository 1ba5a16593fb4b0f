"""DriftOCP-full: Algorithm 4 of Liang, Ren and Chen, *Optimal training-conditional regret for
online conformal prediction*."""

from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.checks import whole, within
from ocp_stream.conformal.detector import Alarm
from ocp_stream.conformal.full.examples import as_examples, check_width, pack_rows, unpack_rows
from ocp_stream.conformal.full.learner import Learner
from ocp_stream.conformal.full.regions import Verdicts
from ocp_stream.conformal.full.set_function import SetFunction
from ocp_stream.conformal.packing import pack_floats, unpack_floats
from ocp_stream.conformal.rounds import Rounds, Sigma, full_sigma
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.errors import InputError, LearnerError

MAX_MIN_CALIBRATION = 100_000


class DriftOCPFull:
    """Full conformal sets, renewed in rounds of 3, 9, 27, ... labels, anew after each drift.

    A round's sets come from the learner trained on all labels before it, and are calibrated on
    the round before. The `learner` may be trained already, and is copied. If it is, `calibration`
    may give (features, labels) for the first round, whose sets are otherwise the whole line.
    """

    def __init__(
        self,
        alpha: float,
        learner: Learner,
        *,
        sigma: Sigma = 4.0,
        min_window: int = 10,
        max_round: int = 8,
        min_calibration: int = 0,
        tolerance: float = 1e-6,
        calibration: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(learner, Learner):
            raise InputError(
                f"learner must be a Learner, such as ocp_stream.models.ridge.Ridge(), not "
                f'{learner!r}; to give a model by name, use Stream("driftocp-full", model="ridge")'
            )
        if calibration is not None and not (
            isinstance(calibration, tuple | list) and len(calibration) == 2
        ):
            raise InputError("calibration must be a pair: (features, labels)")
        self.rounds = Rounds(alpha, sigma, min_window, max_round, full_sigma)
        self._min_calibration = whole("min_calibration", min_calibration, 0, MAX_MIN_CALIBRATION)
        self._tolerance = within("tolerance", tolerance, 1e-12, 0.1)
        first = np.empty((0, 0)) if calibration is None else as_examples(*calibration)
        self._begin_round(learner.copy(), first)

    def run(
        self, features: ArrayLike, labels: ArrayLike
    ) -> tuple[list[PredictionSet], list[DriftEvent]]:
        """Give each row its set and then learn its label. Returns the sets and the drift events."""
        examples = as_examples(features, labels)
        known = self.examples() if self._examples else self.set_function.calibration
        if len(known):
            check_width(examples.shape[1] - 1, known.shape[1] - 1)
        sets: list[PredictionSet] = []
        drifts = []
        while len(sets) < len(examples):
            ahead = examples[len(sets) :][: self.labels_left]
            x, y, offsets = ahead[:, :-1], ahead[:, -1], np.zeros(len(ahead))
            taken, alarm = self.observe(ahead, self.set_function.judge(x, offsets, y))
            regions = self.set_function.regions(x[:taken], offsets[:taken])
            sets += regions.issue(self.rounds.alpha, self.position)
            if alarm or not self.labels_left:
                learner = self.set_function.learner.trained(self.examples())
                if drift := self.end_round(alarm, learner):
                    drifts.append(drift)
        return sets, drifts

    def observe(self, examples: Floats, verdicts: Verdicts) -> tuple[int, Alarm | None]:
        """Run DriftDetect+ on up to `labels_left` labels, and stop at the first alarm."""
        detector = self.rounds.detector
        before = detector.size
        alarm = detector.observe_many(*verdicts)
        taken = detector.size - before
        self._examples.frombytes(examples[:taken].tobytes())
        return taken, alarm

    def observe_one(
        self, features: Sequence[float], label: float, missed: bool, missed_or_tied: bool
    ) -> Alarm | None:
        self._examples.fromlist([*features, label])
        return self.rounds.detector.observe(missed, missed_or_tied)

    def end_round(self, alarm: Alarm | None, learner: Learner) -> DriftEvent | None:
        """Begin the next round, or stage, given the learner trained on this round's `examples`."""
        earlier = self.set_function.calibration
        calibration = _topped_up(self.examples(), earlier, self._min_calibration)
        drift = None
        if alarm:
            drift = self.rounds.next_stage(alarm)
        else:
            self.rounds.next_round()
        self._begin_round(learner, calibration)
        return drift

    def _begin_round(self, learner: Learner, calibration: Floats) -> None:
        self.set_function = SetFunction(learner, calibration, self.rounds.alpha, self._tolerance)
        self.position: Position = (self.rounds.stage, self.rounds.round, len(calibration))
        self._examples = array("d")

    @property
    def labels_left(self) -> int:
        return self.rounds.length - self.rounds.detector.size

    def examples(self) -> Floats:
        """This round's rows so far, each its features and then its label."""
        return np.array(self._examples).reshape(self.rounds.detector.size, -1)

    def follow(self, other: "DriftOCPFull") -> None:
        """Begin a round with the learner and the latest examples of one at another alpha."""
        learner, calibration = other.set_function.learner, other.set_function.calibration
        if other._examples:
            examples = other.examples()
            # If the learner fails on these examples, keep it and its calibration unchanged.
            with suppress(LearnerError):
                learner = learner.trained(examples)
                calibration = _topped_up(examples, calibration, len(calibration))
        start, detector = other.rounds.labels_seen + 1, self.rounds.detector.state()
        self.rounds.load([1, other.rounds.round, start, detector])
        self._begin_round(learner, calibration)

    def checkpoint(self) -> Callable[[], None]:
        """A function that undoes all labels learnt after this call. Far cheaper than `state`."""
        rounds, frozen, position = self.rounds.state(), self.set_function, self.position
        examples, size = self._examples, len(self._examples)

        def roll_back() -> None:
            self.rounds.load(rounds)
            self.set_function, self.position, self._examples = frozen, position, examples[:size]

        return roll_back

    def state(self) -> Any:
        frozen = self.set_function
        learnt = [frozen.learner.state(), pack_rows(frozen.calibration)]
        return [self.rounds.state(), *learnt, pack_floats(self._examples)]

    def load(self, state: Any) -> None:
        rounds, learnt, calibration, examples = state
        learner = self.set_function.learner.copy()
        learner.load(learnt)
        self.rounds.load(rounds)
        self._begin_round(learner, unpack_rows(calibration))
        self._examples = unpack_floats(examples)


def _topped_up(examples: Floats, earlier: Floats, size: int) -> Floats:
    """The examples, filled up to `size` with the latest of the earlier ones."""
    shortfall = size - len(examples)
    if shortfall > 0 and len(earlier):
        return np.concatenate((earlier[-shortfall:], examples))
    return examples
