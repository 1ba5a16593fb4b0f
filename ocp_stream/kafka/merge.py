"""The time-ordered merge of the input logs: a partition of each topic, or all of them.

Each log keeps its own order, and the earliest head goes first. On a tie features go before labels,
and then the smaller id, so that the order doesn't depend on the partitioner. The merge waits for a
side only while that side has records still to fetch. So the order of a backlog depends on its
records alone: not on how they were fetched, nor on where a restart fell.

A head with a wrong time far in the future would hold back all that stands behind it. It is known
by the records that follow it, and does not keep its claim to that time.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice
from operator import is_, sub
from typing import Any

from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.messages import Features

LOOKAHEAD = 32
"""The records behind a head that it is compared with. A quarter of them may be wrong as well."""

# Features that go too early only miss some labels. A label that goes too early informs sets from
# before its time, and labels weeks apart do share a topic: it takes more to doubt one.
_FAR_FOR_FEATURES = 60.0
_FAR_FOR_LABELS = 7 * 86_400.0

_AT_ONCE = -math.inf
# Sorts before every claim, so the merge stops as soon as a side has no certain head.
_UNCERTAIN = (_AT_ONCE,)


class Side:
    """The records of one log that wait for their turn. `labels` is None if it holds both kinds.

    The caller keeps `more` true as long as the log may hold records that were not yet added.
    """

    def __init__(self, *, labels: bool | None) -> None:
        self.more = True
        self.labels = labels
        self.heads: list[Message] = []
        """The first message of each record."""
        self._times: list[float] = []
        self._batches: dict[int, list[Message]] = {}
        """All the messages of a record that has several, by the identity of its first."""
        self._doubtful = 0
        """Past this many records, none lies far beyond one that follows it."""
        self._far = _FAR_FOR_FEATURES if labels is False else _FAR_FOR_LABELS

    def __len__(self) -> int:
        return len(self.heads)

    @property
    def starved(self) -> bool:
        """Whether the merge can't go on until this side gets records, or learns that it has all."""
        return self.more and len(self.heads) <= LOOKAHEAD

    def extend(self, messages: list[Message]) -> None:
        """Add whole records. The messages of one have the same `source` object."""
        sources = [message.source for message in messages]
        if any(map(is_, sources, islice(sources, 1, None))):
            messages, times = self._group(messages)
        else:
            times = [
                _AT_ONCE if type(m) is Rejected or m.time is None else m.time for m in messages
            ]
        joined = self._times[-LOOKAHEAD:] + times
        self.heads += messages
        self._times += times
        if joined != sorted(joined) and _deepest_fall(joined) > self._far:
            self._doubtful = len(self._times)

    def _group(self, messages: list[Message]) -> tuple[list[Message], list[float]]:
        """Each record's first message, and the first time that any of its messages has."""
        heads: list[Message] = []
        times: list[float] = []
        for message in messages:
            if heads and message.source is not None and message.source is heads[-1].source:
                self._batches.setdefault(id(heads[-1]), [heads[-1]]).append(message)
            else:
                heads.append(message)
                times.append(_AT_ONCE)
            if times[-1] == _AT_ONCE and type(message) is not Rejected and message.time is not None:
                times[-1] = message.time
        return heads, times

    def _certain(self, limit: int) -> int:
        return max(0, min(limit, len(self.heads) - (LOOKAHEAD if self.more else 0)))

    def _rank(self, index: int) -> float:
        """The time by which a record goes."""
        time = self._times[index]
        if index >= self._doubtful:
            return time
        following = self._times[index + 1 : index + 1 + LOOKAHEAD]
        if time - min(following, default=time) <= self._far:
            return time
        known = sorted(t for t in following if t != _AT_ONCE)
        if not known:
            return time
        usual = known[(len(known) - 1) * 3 // 4]
        if time - usual <= max(self._far, usual - known[len(known) // 4]):
            return time
        # Neither may let a label pass its own features: they go now, it goes with its successor.
        return _AT_ONCE if self.labels is False else known[0]

    def _claims(self, place: int, limit: int) -> Iterator[tuple[Any, ...]]:
        """What each record is sorted by, then its first message."""
        labels = self.labels
        for index, head in enumerate(islice(self.heads, self._certain(limit))):
            late, name = type(head) is not Features if labels is None else labels, str(head.id)
            yield self._rank(index), late, len(name), name, place, head
        if self.more:
            yield _UNCERTAIN

    def _drop(self, count: int) -> None:
        del self.heads[:count], self._times[:count]
        self._doubtful = max(0, self._doubtful - count)


class Merge:
    """Add to the sides, set their `more`, and `take` until it gives nothing."""

    def __init__(self, sides: Sequence[Side] | None = None) -> None:
        self.sides = list(sides or (Side(labels=False), Side(labels=True)))
        self.features, self.labels = self.sides[0], self.sides[-1]
        self._batches = self.features._batches
        for side in self.sides[1:]:
            self._batches |= side._batches
            side._batches = self._batches

    def take(self, limit: int = 4096) -> list[Message]:
        """Remove the next messages whose place is certain: whole records, to about `limit`."""
        if batches := self._batches:
            some = [len(batch) for batch in islice(batches.values(), LOOKAHEAD)]
            limit = max(1, limit * len(some) // sum(some))
        heads = _take_heads(self.sides, limit)
        if not batches:
            return heads
        return [message for head in heads for message in batches.pop(id(head), None) or (head,)]


def _take_heads(sides: Sequence[Side], limit: int) -> list[Message]:
    claims = [side._claims(n, limit) for n, side in enumerate(sides) if side.more or side.heads]
    taken: list[Message] = []
    counts = [0] * len(sides)
    for claim in islice(heapq.merge(*claims), limit):
        if claim is _UNCERTAIN:
            break
        _, _, _, _, place, head = claim
        counts[place] += 1
        taken.append(head)
    for side, count in zip(sides, counts, strict=True):
        if count:
            side._drop(count)
    return taken


def _deepest_fall(times: list[float]) -> float:
    """The most by which a time lies before an earlier one."""
    known = [t for t in times if t != _AT_ONCE]
    return max(map(sub, accumulate(known, max), known), default=0.0)
