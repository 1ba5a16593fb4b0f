"""Many keys with few labels each, for which DriftOCP's thresholds are too low."""

from collections.abc import Sequence

from ocp_stream.conformal.calibrator import nearest_rank
from ocp_stream.engine.events import Prediction

# One prediction in so many is looked at, and so many of those make a verdict: 1,000 sets.
_STRIDE, _WINDOW, _LEAST_AT_THE_END = 5, 200, 20
# A few keys are young only for a moment, and have little to learn from each other.
_FEWEST_KEYS = 10
# At alpha 0.1, keys fall short by this much until they have about 100 labels.
_SHORTFALL = 0.04


def driftocp_coverage(size: int, alpha: float) -> float:
    """The chance that a new score is at most DriftOCP's threshold from `size` exchangeable ones."""
    return nearest_rank(size, alpha) / (size + 1)


def youth_note(coverage: float, alpha: float, keys: int, *, can_share: bool) -> str | None:
    """`can_share`: `contextual` serves this score, as it does all but `given`."""
    if keys < _FEWEST_KEYS or coverage > 1 - alpha - _SHORTFALL:
        return None
    cure = "--method contextual, whose keys learn from each other"
    return (
        f"the keys are too young for driftocp: with so few labels each, its sets cover about "
        f"{coverage:.0%} where {100 * (1 - alpha):g}% is asked; unless each key soon has hundreds "
        f"of labels, use {cure if can_share else 'fewer keys, or --warm-start'}"
    )


class Youth:
    """Follows the predictions of one method, and gives the note once."""

    def __init__(self) -> None:
        self.done = False
        self._skip = 0
        self._window: list[Prediction] = []

    def read(self, predictions: Sequence[Prediction]) -> str | None:
        if self.done or not predictions:
            return None
        self.done = predictions[0].method.partition(":")[0] != "driftocp"
        picked = predictions[self._skip :: _STRIDE]
        self._skip = (self._skip - len(predictions)) % _STRIDE
        self._window += [event for event in picked if event.sets[0].calibration_size]
        while not self.done and len(self._window) >= _WINDOW:
            if note := self.judge(_WINDOW):
                return note
        return None

    def judge(self, least: int = _LEAST_AT_THE_END) -> str | None:
        window, self._window = self._window[:_WINDOW], self._window[_WINDOW:]
        keys = len({event.key for event in window})
        if self.done or len(window) < least or keys < _FEWEST_KEYS:
            return None
        for sets in zip(*(event.sets for event in window), strict=True):
            alpha = sets[0].alpha
            # Few scores after a drift are not youth.
            sizes = [each.calibration_size or 0 for each in sets if each.stage == 1]
            short = sum(
                sizes.count(n) * (1 - alpha - driftocp_coverage(n, alpha)) for n in {*sizes}
            )
            can_share = sets[0].kind != "threshold"
            if note := youth_note(1 - alpha - short / len(sets), alpha, keys, can_share=can_share):
                self.done, self._window = True, []
                return note
        return None
