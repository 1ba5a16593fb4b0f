"""A bounded random sample of predictions, which waits for their labels."""

import random
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from math import nan
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.classes import match_classes
from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine.advice.evidence import MISSES_TO_CALIBRATE, Evidence
from ocp_stream.engine.messages import Features
from ocp_stream.engine.names import Name, id_name, key_and_id

MOST_ROWS, MOST_LABELS = 2000, 1000
_MOST_CLASSES = 10_000
BUSY_STRIDE = 100
"""The first rows are all taken. After that, one in at least so many, to cost little."""


class Row(msgspec.Struct, gc=False):
    """One prediction. The fields are those of `Evidence`, and the spellings of its id."""

    prediction: float | str | None
    time: float | None
    variant: str | None
    confidence: float = nan
    class_count: int = 0
    empty: float = nan
    full: float = nan
    label: float | str | None = None
    arrival: float = nan
    delay: float = nan
    excused: bool = False
    ids: tuple[str | int, ...] = ()

    def describe(self, message: Features, classes: set[str]) -> None:
        """Take what only the request holds, and add its classes to `classes`."""
        if chances := message.probabilities:
            self.prediction = likeliest = max(chances, key=chances.__getitem__)
            self.confidence, self.class_count = chances[likeliest], len(chances)
            if len(classes) <= _MOST_CLASSES:
                classes.update(chances)
        elif self.prediction is None and message.lower is not None and message.upper is not None:
            self.prediction = (message.lower + message.upper) / 2

    def settle(self, label: float | str, time: float | None, arrival: int) -> None:
        self.label, self.arrival = label, arrival
        if time is not None and self.time is not None:
            self.delay = time - self.time

    def issue(self, issued: PredictionSet, labels_seen: int) -> None:
        if labels_seen * issued.alpha >= MISSES_TO_CALIBRATE:
            self.empty = issued.kind == "empty"
            self.full = len(issued.classes or ()) >= max(self.class_count, 2)


class Sample:
    """`rows` are in the order of their issue, and `labels` are the latest, of any prediction.

    The rows reach back far enough for their labels to come, however long that takes: while most
    still wait, the sample is thinned rather than moved on. `ids` has their ids, as text and as
    numbers, since looking one up costs a third of building a name.
    """

    def __init__(self) -> None:
        self.rows: dict[Name, Row] = {}
        self.ids: set[str | int] = set()
        self.labels: deque[float | str] = deque(maxlen=MOST_LABELS)
        self.classes: set[str] = set()
        self.changes = 0
        self.least_stride = BUSY_STRIDE
        self._stride, self._skip = 1, 0
        self._random = random.Random(0)

    def places(self, count: int) -> Iterator[int]:
        """Which of the next `count` predictions to take. Gaps are random, as traffic has cycles."""
        while self._skip < count:
            yield self._skip
            self._skip += 1 + int(self._random.random() * (2 * self._stride - 1))
        self._skip -= count

    def add(self, name: Name, row: Row) -> None:
        if len(self.rows) >= MOST_ROWS:
            self._make_room()
        self.rows.setdefault(name, row)
        row.ids = _spellings_of_id(name)
        self.ids.update(row.ids)
        self.changes += 1

    def _make_room(self) -> None:
        rows = list(self.rows.items())
        labelled = [place for place, (_, row) in enumerate(rows) if row.label is not None]
        # How far the labels have got: a few early ones don't count.
        reached = labelled[len(labelled) * 3 // 4] if labelled else 0
        if reached > MOST_ROWS // 2:
            self.rows = dict(rows[MOST_ROWS // 2 :])
            self._stride = max(self._stride // 2, self.least_stride)
        else:
            self.rows = dict(
                rows[at + self._random.getrandbits(1)] for at in range(0, MOST_ROWS, 2)
            )
            self._stride *= 2
        self.ids = {id for row in self.rows.values() for id in row.ids}

    def evidence(self, latest: int = 0) -> Evidence:
        return evidence_of(list(self.rows.values()), self.labels, self.classes, latest)


def _spellings_of_id(name: Name) -> tuple[str | int, ...]:
    id = key_and_id(id_name(name))[1]
    return (id, int(id)) if id.removeprefix("-").isdecimal() else (id,)


def evidence_of(
    rows: Sequence[Row], labels: Iterable[float | str], classes: set[str], latest: int = 0
) -> Evidence:
    def column(field: str, kind: type = float) -> Floats:
        return np.fromiter(map(attrgetter(field), rows), kind, len(rows))

    # Where requests list different classes, as a top five does, a sample has not seen them all.
    described = [row for row in rows if row.class_count]
    partial = any(row.class_count < len(classes) for row in described)
    if partial:
        labels = [row.label for row in described if row.label is not None]
    mixed: list[list[Any]] = [list(labels), [r.prediction for r in rows], [r.label for r in rows]]
    names: dict[str, int] = {}
    if any(isinstance(value, str) for values in mixed for value in values[:1]):
        spellings = dict.fromkeys(v for values in mixed for v in values if v is not None)
        matched = match_classes(spellings, classes).items()
        codes = {spelling: names.setdefault(name, len(names)) for spelling, name in matched}
        mixed = [list(map(codes.get, values)) for values in mixed]
    told, prediction, label = (np.array(values, dtype=float) for values in mixed)
    variants: dict[str | None, int] = {}
    return Evidence(
        labels=told,
        prediction=prediction,
        confidence=column("confidence"),
        label=label,
        arrival=column("arrival"),
        delay=column("delay"),
        variant=np.array([variants.setdefault(r.variant, len(variants)) for r in rows], np.int64),
        empty=column("empty"),
        full=column("full"),
        names=list(names),
        classes=classes if len(classes) <= _MOST_CLASSES else (),
        excused=column("excused") > 0,
        has_all_classes=not partial,
        latest=latest,
    )
