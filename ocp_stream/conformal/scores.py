"""Scores: how far a label lies from what was predicted, and the set that a threshold admits."""

from collections.abc import Mapping
from hashlib import blake2b
from itertools import groupby
from math import inf, nextafter
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.calibrator import Position
from ocp_stream.conformal.sets import PredictionSet, Support, interval

LabelKind = Literal["number", "class", "score"]

# Above the score of any listed class, and finite, as the calibrators' arithmetic needs.
UNSEEN_CLASS_SCORE = 2.0

NO_ID = "peek"
"""The id of a request that came without one."""

# Differences of multiples of this are exact at everyday sizes.
GRAIN = 2.0**-10


class Inputs(Protocol):
    """What a score may read from a message. The fields that it `needs` are never None."""

    @property
    def key(self) -> str: ...
    @property
    def id(self) -> str | int: ...
    @property
    def scale(self) -> Any: ...
    @property
    def lower(self) -> Any: ...
    @property
    def upper(self) -> Any: ...
    @property
    def probabilities(self) -> Any: ...


class Score(Protocol):
    """A score, in terms of a *basis*: the plain data that is kept until the label comes."""

    label: ClassVar[LabelKind]

    @property
    def needs(self) -> tuple[str, ...]: ...

    def basis(self, prediction: Any, inputs: Inputs) -> Any: ...

    def score(self, basis: Any, label: Any) -> float: ...

    def set(
        self, basis: Any, threshold: float, alpha: float, position: Position, support: Support
    ) -> PredictionSet: ...


def reach(centre: float, threshold: float) -> float:
    """The half-width that holds every label whose computed distance is within the threshold.

    |label - centre| is rounded, so centre + threshold can fall just short of the very label that
    set the threshold, and a stuck sensor would be missed for ever. Rounding outward prevents it.
    """
    if centre == 0 or threshold == 0 or not (centre % GRAIN or threshold % GRAIN):
        return threshold
    return nextafter(threshold, inf)


def reaches(centres: NDArray[np.float64], thresholds: NDArray[np.float64]) -> NDArray[np.float64]:
    """`reach` for arrays."""
    with np.errstate(invalid="ignore"):
        coarse = (np.fmod(centres, GRAIN) == 0) & (np.fmod(thresholds, GRAIN) == 0)
    exact = (centres == 0) | (thresholds == 0) | coarse
    return np.where(exact, thresholds, np.nextafter(thresholds, inf))


class Absolute:
    """|label - prediction|."""

    needs: ClassVar[tuple[str, ...]] = ("prediction",)
    label: ClassVar[LabelKind] = "number"

    def basis(self, prediction: float, inputs: Inputs) -> float:
        return prediction

    def score(self, basis: float, label: float) -> float:
        return abs(label - basis)

    def set(
        self, basis: float, threshold: float, alpha: float, position: Position, support: Support
    ) -> PredictionSet:
        if threshold < 0:
            return interval(alpha, inf, -inf, position)
        half = reach(basis, threshold)
        return interval(alpha, basis - half, basis + half, position, support)


class Normalized:
    """|label - prediction| / scale (Papadopoulos, Gammerman and Vovk, 2008)."""

    needs: ClassVar[tuple[str, ...]] = ("prediction", "scale")
    label: ClassVar[LabelKind] = "number"

    def basis(self, prediction: float, inputs: Inputs) -> tuple[float, float]:
        return prediction, inputs.scale

    def score(self, basis: tuple[float, float], label: float) -> float:
        return abs(label - basis[0]) / basis[1]

    def set(
        self,
        basis: tuple[float, float],
        threshold: float,
        alpha: float,
        position: Position,
        support: Support,
    ) -> PredictionSet:
        if threshold < 0:
            return interval(alpha, inf, -inf, position)
        prediction, scale = basis
        half = threshold * scale
        if threshold % GRAIN or scale % GRAIN:
            # The division and the product are rounded as well.
            half = nextafter(nextafter(threshold, inf) * scale, inf)
        half = reach(prediction, half)
        return interval(alpha, prediction - half, prediction + half, position, support)


class Quantile:
    """max(lower - label, label - upper): CQR (Romano, Patterson and Candès, 2019).

    Crossed quantiles are swapped.
    """

    needs: ClassVar[tuple[str, ...]] = ("lower", "upper")
    label: ClassVar[LabelKind] = "number"

    def basis(self, prediction: Any, inputs: Inputs) -> tuple[float, float]:
        return min(inputs.lower, inputs.upper), max(inputs.lower, inputs.upper)

    def score(self, basis: tuple[float, float], label: float) -> float:
        return max(basis[0] - label, label - basis[1])

    def set(
        self,
        basis: tuple[float, float],
        threshold: float,
        alpha: float,
        position: Position,
        support: Support,
    ) -> PredictionSet:
        lower, upper = basis
        below, above = reach(lower, threshold), reach(upper, threshold)
        return interval(alpha, lower - below, upper + above, position, support)


class LAC:
    """1 - the label's probability (Sadinle, Lei and Wasserman, 2019)."""

    needs: ClassVar[tuple[str, ...]] = ("probabilities",)
    label: ClassVar[LabelKind] = "class"

    def __init__(self, *, never_empty: bool = False, by_class: bool = False) -> None:
        self._never_empty = never_empty
        self.by_class = by_class

    def basis(self, prediction: Any, inputs: Inputs) -> dict[str, float]:
        """The score of each class, likeliest first."""
        ranked = sorted(inputs.probabilities.items(), key=lambda item: (-item[1], item[0]))
        return self._class_scores(ranked, inputs)

    def _class_scores(self, ranked: list[tuple[str, float]], inputs: Inputs) -> dict[str, float]:
        return {name: 1 - probability for name, probability in ranked}

    def score(self, basis: Mapping[str, float], label: str) -> float:
        return basis.get(label, UNSEEN_CLASS_SCORE)

    def set(
        self,
        basis: Mapping[str, float],
        threshold: float,
        alpha: float,
        position: Position,
        support: Support,
    ) -> PredictionSet:
        classes = tuple(name for name, score in basis.items() if score <= threshold)
        return self.set_of(basis, classes, alpha, position)

    def set_of(
        self, basis: Mapping[str, float], classes: tuple[str, ...], alpha: float, position: Position
    ) -> PredictionSet:
        if not classes and self._never_empty:
            classes = (next(iter(basis)),)
        issued = PredictionSet(alpha, "classes" if classes else "empty", inf, -inf, *position)
        issued.classes = classes
        return issued


class APS(LAC):
    """Adaptive prediction sets (Romano, Sesia and Candès, 2020). A label's score is

        (probability of the likelier classes) + u (probability of those as likely, and its own),

    where u is 1, or if `randomized` a uniform draw for each prediction.
    """

    # By the formula, a class of probability 0 would tie with the least likely of the others, and
    # enter every set along with it. So such classes are scored as a last group with this mass,
    # which starts clear of any sum of probabilities and ends below UNSEEN_CLASS_SCORE.
    _IMPOSSIBLE_FROM, _IMPOSSIBLE_MASS = 1.5, 0.25

    def __init__(
        self, *, never_empty: bool = False, by_class: bool = False, randomized: bool = False
    ) -> None:
        super().__init__(never_empty=never_empty, by_class=by_class)
        self.randomized = randomized

    def _class_scores(self, ranked: list[tuple[str, float]], inputs: Inputs) -> dict[str, float]:
        u = _uniform_draw(inputs, ranked) if self.randomized else 1.0
        scores, likelier = {}, 0.0
        for probability, tied in groupby(ranked, key=lambda item: item[1]):
            names = [name for name, _ in tied]
            mass = probability * len(names)
            if not mass:
                likelier, mass = self._IMPOSSIBLE_FROM, self._IMPOSSIBLE_MASS
            scores.update(dict.fromkeys(names, likelier + u * mass))
            likelier += mass
        return scores


def _uniform_draw(inputs: Inputs, ranked: list[tuple[str, float]]) -> float:
    """From 0 to below 1. It is a hash of the key and id, so that a replay draws the same.

    Requests without an id would all share one draw, so their probabilities stand in for it.
    """
    name = f"{inputs.key}\0{ranked if inputs.id == NO_ID else inputs.id}"
    digest = blake2b(name.encode(errors="surrogatepass"), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


class Given:
    """The score comes with the label, and the set is the threshold itself."""

    needs: ClassVar[tuple[str, ...]] = ()
    label: ClassVar[LabelKind] = "score"

    def basis(self, prediction: Any, inputs: Inputs) -> None:
        return None

    def score(self, basis: None, label: float) -> float:
        return label

    def set(
        self, basis: None, threshold: float, alpha: float, position: Position, support: Support
    ) -> PredictionSet:
        issued = interval(alpha, inf if threshold == -inf else -inf, threshold, position)
        issued.threshold = threshold
        if -inf < threshold < inf:
            issued.kind = "threshold"
        return issued
