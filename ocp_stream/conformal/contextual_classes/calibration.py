"""What the keys share and what each keeps, and the thresholds that follow from the two.

Labels are calibrated in *groups*: one for all classes, or under `by_class` one for each class. A
key and the shared state learn apart, each from a `Lesson`, so that a restore can replay either.
"""

from collections.abc import Callable, Iterable, Sequence
from math import exp, inf
from typing import Any, Generic, NamedTuple, TypeVar

from ocp_stream.conformal.contextual_classes.debt import KEY_PATIENCE, MOST_STRAIN, Debt
from ocp_stream.conformal.contextual_classes.pool import Pool
from ocp_stream.conformal.contextual_classes.window import Window

ALL_CLASSES = ""
"""The name of the one group, without `by_class`."""
MAX_GROUPS = 4096
"""Of a key, and of the shared state. A further class replaces the one with the fewest labels."""

# Scores in the pool of all classes, and in that of one class, of which there can be many.
_POOL, _POOL_OF_CLASS = 4000, 1000

Scores = TypeVar("Scores", Pool, Window)


class Lesson(NamedTuple):
    """One label. `issued` has the threshold of its set at each level, or None at a new level."""

    group: str
    score: float
    issued: Sequence[float | None]

    @property
    def whole(self) -> list[bool]:
        return [threshold == inf for threshold in self.issued]


class Group(NamedTuple, Generic[Scores]):
    alphas: Sequence[float]
    scores: Scores
    debt: Debt


class _Groups(Generic[Scores]):
    """`alphas_of` gives a group's alpha at each level. `labels` counts those of all groups.

    Under `by_class`, `mixed` has the scores of all classes together.
    """

    __slots__ = ("alphas_of", "groups", "labels", "mixed")

    def __init__(self, alphas_of: Callable[[str], Sequence[float]]) -> None:
        self.alphas_of, self.labels = alphas_of, 0
        self.groups: dict[str, Group[Scores]] = {}
        self.mixed: Scores = self._new(ALL_CLASSES, alphas_of(ALL_CLASSES)).scores

    def _new(self, name: str, alphas: Sequence[float]) -> Group[Scores]:
        raise NotImplementedError

    def _count(self, name: str, labels_then: int) -> tuple[Group[Scores], float]:
        """Count a label. Returns its group, and about how many of the group's it waited for."""
        if name not in self.groups:
            if len(self.groups) >= MAX_GROUPS:
                del self.groups[min(self.groups, key=lambda old: self.groups[old].debt.labels)]
            self.groups[name] = self._new(name, self.alphas_of(name))
        # After a repartition, a prediction may come from an engine that had seen more labels.
        group, waited = self.groups[name], max(self.labels - labels_then, 0)
        self.labels += 1
        return group, waited * (group.debt.labels + 1) / self.labels

    def state(self) -> Any:
        groups = [[name, g.scores.state(), g.debt.state()] for name, g in self.groups.items()]
        return [self.labels, groups, self.mixed.state()]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        self.labels, groups, mixed = state
        self.mixed.load(mixed)
        self.groups = {}
        for name, scores, debt in groups:
            group = self.groups[name] = self._new(name, self.alphas_of(name))
            group.scores.load(scores)
            group.debt.load(debt, places)


class SharedCalibration(_Groups[Pool]):
    def _new(self, name: str, alphas: Sequence[float]) -> Group[Pool]:
        pool = Pool(min(alphas), _POOL if name == ALL_CLASSES else _POOL_OF_CLASS)
        return Group(alphas, pool, Debt(alphas, shared=True))

    def learn(
        self, lesson: Lesson, labels_then: int, owner: int, passed_on: Sequence[float]
    ) -> None:
        """`owner` is a hash of the label's key, and `passed_on` what that key's `learn` gave."""
        group, waited = self._count(lesson.group, labels_then)
        group.scores.learn(owner, lesson.score)
        if lesson.group != ALL_CLASSES:
            self.mixed.learn(owner, lesson.score)
        group.debt.charge(passed_on, lesson.whole, waited)


class KeyCalibration(_Groups[Window]):
    __slots__ = ()

    def _new(self, name: str, alphas: Sequence[float]) -> Group[Window]:
        return Group(alphas, Window(min(alphas)), Debt(alphas, shared=False))

    def learn(self, lesson: Lesson, labels_then: int) -> list[float]:
        """`labels_then` is `labels` when the set was issued. Returns what the shared debt gets."""
        group, waited = self._count(lesson.group, labels_then)
        group.scores.learn(lesson.score)
        if lesson.group != ALL_CLASSES:
            self.mixed.learn(lesson.score)
        excesses = [
            0.0 if threshold is None else (lesson.score > threshold) - alpha
            for threshold, alpha in zip(lesson.issued, group.alphas, strict=True)
        ]
        before, whole = group.debt.amounts, lesson.whole
        group.debt.charge(excesses, whole, waited)
        # A whole set earns its key no credit, but must still pay the shared debt, which may be
        # why it was whole.
        changes = zip(before, group.debt.amounts, excesses, whole, strict=True)
        return [
            min(old + excess if all_admitted else new, KEY_PATIENCE) - min(old, KEY_PATIENCE)
            for old, new, excess, all_admitted in changes
        ]

    def thresholds(
        self, shared: SharedCalibration, names: Iterable[str], level: int
    ) -> list[float]:
        """For each of the named groups, at one level."""
        excess = self._excess(shared.mixed, self.alphas_of(ALL_CLASSES)[level])
        return [self._threshold(shared.groups.get(name), name, level, excess) for name in names]

    def _excess(self, pool: Pool, alpha: float) -> float:
        """How many times further into the pool's tail this key needs to go than a new one.

        A key has few labels of each class, but a model that fails it on some is likely to fail it
        on the others. The factor is at least 1, since doing well on a common class is no reason to
        miss a rare one more often.
        """
        if not len(self.mixed):
            return 1.0
        usual, own = (window.threshold(pool, alpha) for window in (_NO_SCORES, self.mixed))
        return max(pool.rank(usual) / pool.rank(own), 1.0)

    def _threshold(self, shared: Group[Pool] | None, name: str, level: int, excess: float) -> float:
        if shared is None:
            return inf
        own, alpha = self.groups.get(name), shared.alphas[level]
        window, strain = (_NO_SCORES, 0.0) if own is None else (own.scores, own.debt.strain(level))
        shared_strain = shared.debt.strain(level)
        if max(strain, shared_strain) >= MOST_STRAIN:
            return inf
        share = min(alpha * exp(-strain - shared_strain), (1 + alpha) / 2)
        return window.threshold(shared.scores, share, excess)


_NO_SCORES = Window(0.5)
