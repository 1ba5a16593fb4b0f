"""What an engine keeps for each key."""

from math import inf
from typing import Any

import msgspec

Shape = int | tuple[str, ...] | None
"""The number of a key's features, or their names."""
Lesson = tuple[Any, float | str, int]
"""A label as the changelog keeps it: the memo, the label, and a bit for each alpha covered."""


class KeyRecord(msgspec.Struct, array_like=True):
    """All of a key, as it is stored."""

    name: str
    shape: Shape
    stamp: float
    labels_seen: int
    covered: list[int]
    method: Any


class Key:
    """`stamp` is when the key was last active, and `page` where its record lies in the changelog.

    `lessons` holds the labels since the last commit, and is None if the key has been idle since.
    """

    __slots__ = ("covered", "labels_seen", "lessons", "method", "name", "page", "shape", "stamp")

    def __init__(self, name: str, shape: Shape, method: Any, levels: int) -> None:
        self.name = name
        self.shape = shape
        self.method = method
        self.labels_seen = 0
        self.covered = [0] * levels
        self.stamp = -inf
        self.page = -1
        self.lessons: list[Lesson] | None = None

    def record(self) -> KeyRecord:
        state = self.method.state()
        return KeyRecord(self.name, self.shape, self.stamp, self.labels_seen, self.covered, state)

    def load(self, record: KeyRecord) -> None:
        self.shape = record.shape
        self.labels_seen = record.labels_seen
        self.covered = record.covered
        self.method.load(record.method)


def feature_count(shape: Shape) -> int | None:
    return len(shape) if isinstance(shape, tuple) else shape
