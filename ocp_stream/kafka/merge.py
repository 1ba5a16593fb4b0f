"""The time-ordered merge of the input logs: a partition of each topic, or all of them.

Each log keeps its own order, and the earliest head goes first. On a tie features go before labels,
and then the smaller id, so that the order doesn't depend on the partitioner. The merge waits for a
side only while that side has records still to fetch. So the order of a backlog depends on its
records alone: not on how they were fetched, nor on where a restart fell.

A head with a wrong time far in the future would hold back all that stands behind it. It is known
by the records that follow it, and does not keep its claim to that time.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, chain, islice, repeat
from operator import is_, itemgetter, sub

from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.messages import Features

LOOKAHEAD = 32
"""The records behind a head that it is compared with. A quarter of them may be wrong as well."""

# Features that go too early only miss some labels. A label that goes too early informs sets from
# before its time, and labels weeks apart do share a topic: it takes more to doubt one.
_FAR_FOR_FEATURES = 60.0
_FAR_FOR_LABELS = 7 * 86_400.0

_AT_ONCE = -math.inf

Claim = tuple[float, bool, int, str, int]
"""What a record is sorted by: its time, whether it is a label, its id by length, and its side."""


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

    def _claims(self, place: int, limit: int) -> list[Claim]:
        """Of the first records. None can pass the one before it, so claims never fall."""
        heads = self.heads[: self._certain(limit)]
        ranks = self._times[: len(heads)]
        for index in range(min(self._doubtful, len(heads))):
            ranks[index] = self._rank(index)
        labels = self.labels
        late = [type(head) is not Features for head in heads] if labels is None else repeat(labels)
        names = [str(head.id) for head in heads]
        claims = list(zip(ranks, late, map(len, names), names, repeat(place), strict=False))
        return claims if claims == sorted(claims) else list(accumulate(claims, max))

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
    """Taking the earliest head again and again is the same as sorting the claims, but slower."""
    times = [side._times[:limit] for side in sides]
    if any(side.starved for side in sides) or not any(times):
        return []
    # Only a guess at how many each side will give: one that is too low makes the result shorter.
    until = sorted(chain.from_iterable(times))[:limit][-1]
    claims = [side._claims(n, bisect_right(times[n], until) + 1) for n, side in enumerate(sides)]
    order = sorted(chain.from_iterable(claims))
    # Where a side has records beyond its claims, the order is known only up to its last claim.
    for side, own in zip(sides, claims, strict=True):
        if side.more or len(own) < len(side.heads):
            limit = min(limit, bisect_right(order, own[-1]))
    places = list(map(itemgetter(-1), order[:limit]))
    heads = [iter(side.heads) for side in sides]
    taken = [next(heads[place]) for place in places]
    for place, count in Counter(places).items():
        sides[place]._drop(count)
    return taken


def _deepest_fall(times: list[float]) -> float:
    """The most by which a time lies before an earlier one."""
    known = [t for t in times if t != _AT_ONCE]
    return max(map(sub, accumulate(known, max), known), default=0.0)
