"""`--method contextual` with a score of classes. The mathematics is in `contextual_classes/`."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any
from zlib import crc32

from ocp_stream.conformal.calibrator import DriftEvent, Position
from ocp_stream.conformal.classes import match_class
from ocp_stream.conformal.contextual.watch import Watch
from ocp_stream.conformal.contextual_classes.calibration import (
    ALL_CLASSES,
    KeyCalibration,
    Lesson,
    SharedCalibration,
)
from ocp_stream.conformal.scores import LAC, UNSEEN_CLASS_SCORE
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.by_class import ByClassMemo, class_sets
from ocp_stream.engine.methods.method import Places, Recipe, Step, Ticket
from ocp_stream.engine.work import Work

_LESSONS_BETWEEN_PAUSES = 1024


class ClassesMemo(ByClassMemo):
    """Without `by_class`, `thresholds` has a single one for each alpha."""

    owner: int
    """A hash of the key. Its variants share one place in the pool."""
    key_labels: int
    all_labels: int
    """How many labels the key, and all keys, had learnt when the sets were issued."""
    passed_on: Sequence[float] = ()
    """To the shared debt by the key, once the label has come."""

    def lesson(self, label: str, by_class: bool) -> Lesson | None:
        if by_class and label not in self.basis:
            # No threshold could have admitted a class that wasn't listed.
            return None
        group, place = (label, list(self.basis).index(label)) if by_class else (ALL_CLASSES, 0)
        issued = [level[place] if level else None for level in self.thresholds]
        return Lesson(group, self.basis.get(label, UNSEEN_CLASS_SCORE), issued)


class ClassesKey:
    """What one key and variant keeps."""

    __slots__ = ("_by_class", "_labels", "_watches", "calibration")

    def __init__(self, recipe: Recipe) -> None:
        self.calibration, self._labels = KeyCalibration(recipe.alphas_of_class), 0
        self._by_class, self._watches = recipe.by_class, tuple(map(Watch, recipe.alphas))

    def learn(self, memo: ClassesMemo, label: str) -> Sequence[DriftEvent]:
        if lesson := memo.lesson(label, self._by_class):
            memo.passed_on = self.calibration.learn(lesson, memo.key_labels)
        self._labels += 1
        score = memo.basis.get(label, UNSEEN_CLASS_SCORE)
        return [drift for watch in self._watches if (drift := watch.observe(score, self._labels))]

    def status(self) -> Sequence[tuple[Position, float | None]]:
        """The thresholds depend on the other keys too, so the method gives them."""
        return [((watch.stage, None, None), None) for watch in self._watches]

    def state(self) -> Any:
        return [self._labels, self.calibration.state(), [w.state() for w in self._watches]]

    def load(self, state: Any) -> None:
        self._labels, calibration, watches = state
        self.calibration.load(calibration)
        for watch, stored in zip(self._watches, watches, strict=True):
            watch.load(stored)

    def adopt(self, old: "ClassesKey", places: Places) -> None:
        self._labels = old._labels
        self.calibration.load(old.calibration.state(), places)
        pairs = zip(self._watches, places, strict=True)
        self._watches = tuple(new if at is None else old._watches[at] for new, at in pairs)


class ContextualClassesMethod:
    batch_size = 256

    def __init__(self, recipe: Recipe) -> None:
        assert isinstance(recipe.score, LAC)
        self._recipe, self._score = recipe, recipe.score
        self._shared = SharedCalibration(recipe.alphas_of_class)
        alphas = recipe.alphas
        self._narrowest_first = sorted(range(len(alphas)), key=alphas.__getitem__, reverse=True)

    def new(self, variant: str | None) -> ClassesKey:
        return ClassesKey(self._recipe)

    def read_memo(self, stored: list[Any]) -> ClassesMemo:
        return ClassesMemo(*stored)

    def work(self, steps: Sequence[Step]) -> Work[None]:
        for step in steps:
            message, ticket = step.message, step.ticket
            if type(message) is Features:
                self._predict(step.method, message, ticket)
            else:
                label = match_class(str(message.label), ticket.memo.basis)
                step.drifts = step.method.learn(ticket.memo, label)
                self._learn(ticket.memo, label)
        yield from ()

    def _predict(self, key: ClassesKey, message: Features, ticket: Ticket) -> None:
        basis, by_class = self._score.basis(None, message), self._recipe.by_class
        issued = self._thresholds(key, basis if by_class else [ALL_CLASSES])
        of_classes = issued if by_class else [level * len(basis) for level in issued]
        ticket.prediction = next(iter(basis))
        ticket.sets = class_sets(self._score, basis, self._recipe.alphas, of_classes)
        owner = crc32(message.key.encode(errors="surrogatepass"))
        counts = key.calibration.labels, self._shared.labels
        ticket.memo = ClassesMemo(basis, [*issued], owner, *counts)

    def _thresholds(self, key: ClassesKey, groups: Collection[str]) -> list[list[float]]:
        """For each alpha and group. None is below that of a larger alpha, so sets are nested."""
        found: list[list[float]] = [[]] * len(self._narrowest_first)
        least = [-inf] * len(groups)
        for level in self._narrowest_first:
            own = key.calibration.thresholds(self._shared, groups, level)
            found[level] = least = list(map(max, least, own))
        return found

    def class_thresholds(self, key: ClassesKey) -> Sequence[float | dict[str, float]]:
        if not self._recipe.by_class:
            return [level[0] for level in self._thresholds(key, [ALL_CLASSES])]
        names = list(self._shared.groups)
        return [dict(zip(names, level, strict=True)) for level in self._thresholds(key, names)]

    def relearn(self, labels: Sequence[tuple[Any, Any]]) -> Work[None]:
        for count, (memo, label) in enumerate(labels, 1):
            self._learn(memo, label)
            if count % _LESSONS_BETWEEN_PAUSES == 0:
                yield ()

    def _learn(self, memo: ClassesMemo, label: str) -> None:
        if lesson := memo.lesson(label, self._recipe.by_class):
            self._shared.learn(lesson, memo.all_labels, memo.owner, memo.passed_on)

    def state(self) -> Any:
        return self._shared.state()

    def load(self, state: Any) -> None:
        self._shared.load(state)

    def adopt(self, old: "ContextualClassesMethod", places: Places) -> None:
        self._shared.load(old.state(), places)
