"""The time-ordered merge of one partition of the features topic with its twin of the labels topic.

Each topic keeps its own order, and the earlier head goes first, features on a tie. The merge waits
for a side only while that side has records still to fetch. So the order of a backlog depends on
its records alone: not on how they were fetched, nor on where a restart fell.

A head with a wrong time far in the future would hold back all that stands behind it. It is known
by the records that follow it, and does not keep its claim to that time.
"""

import math
from itertools import accumulate
from operator import sub

from ocp_stream.engine.events import Message, Rejected

LOOKAHEAD = 32
"""The records behind a head that it is compared with. A quarter of them may be wrong as well."""

# Features that go too early only miss some labels. A label that goes too early informs sets from
# before its time, and labels weeks apart do share a topic: it takes more to doubt one.
_FAR_FOR_FEATURES = 60.0
_FAR_FOR_LABELS = 7 * 86_400.0

_AT_ONCE = -math.inf


class Side:
    """The messages of one topic that wait for their turn.

    The caller keeps `more` true as long as the topic may hold records that were not yet added.
    """

    def __init__(self, *, labels: bool) -> None:
        self.more = True
        self.messages: list[Message] = []
        self._times: list[float] = []
        self._labels = labels
        self._far = _FAR_FOR_LABELS if labels else _FAR_FOR_FEATURES

    def __len__(self) -> int:
        return len(self.messages)

    @property
    def starved(self) -> bool:
        """Whether the merge can't go on until this side gets records, or learns that it has all."""
        return self.more and len(self.messages) <= LOOKAHEAD

    def extend(self, messages: list[Message]) -> None:
        self.messages += messages
        self._times += [
            _AT_ONCE if type(m) is Rejected or m.time is None else m.time for m in messages
        ]

    def _ranks(self, limit: int) -> list[float]:
        """The times by which the next messages go, as far as they are certain."""
        certain = len(self._times) - LOOKAHEAD if self.more else len(self._times)
        count = max(0, min(limit, certain))
        times = self._times[: count + LOOKAHEAD]
        if times == sorted(times) or _deepest_fall(times) <= self._far:
            return times[:count]
        return [self._rank(times[i], times[i + 1 : i + 1 + LOOKAHEAD]) for i in range(count)]

    def _rank(self, time: float, following: list[float]) -> float:
        known = sorted(t for t in following if t != _AT_ONCE)
        if not known:
            return time
        usual = known[(len(known) - 1) * 3 // 4]
        if time - usual <= max(self._far, usual - known[len(known) // 4]):
            return time
        # Neither may let a label pass its own features: they go now, it goes with its successor.
        return known[0] if self._labels else _AT_ONCE

    def _drop(self, count: int) -> None:
        del self.messages[:count], self._times[:count]


class Merge:
    """Add to `features` and `labels`, set their `more`, and `take` until it gives nothing."""

    def __init__(self) -> None:
        self.features = Side(labels=False)
        self.labels = Side(labels=True)

    def take(self, limit: int = 4096) -> list[Message]:
        """Remove the next messages whose place is certain, `limit` at most."""
        features, labels = self.features, self.labels
        f_ranks, l_ranks = features._ranks(limit), labels._ranks(limit)
        f_messages, l_messages = features.messages, labels.messages
        f_count, l_count = len(f_ranks), len(l_ranks)
        taken: list[Message] = []
        i = j = 0
        while i < f_count and j < l_count and i + j < limit:
            if f_ranks[i] <= l_ranks[j]:
                taken.append(f_messages[i])
                i += 1
            else:
                taken.append(l_messages[j])
                j += 1
        if j == len(labels) and not labels.more:
            taken += f_messages[i : min(f_count, limit - j)]
            i = len(taken) - j
        elif i == len(features) and not features.more:
            taken += l_messages[j : min(l_count, limit - i)]
            j = len(taken) - i
        features._drop(i)
        labels._drop(j)
        return taken


def _deepest_fall(times: list[float]) -> float:
    """The most by which a time lies before an earlier one."""
    known = [t for t in times if t != _AT_ONCE]
    return max(map(sub, accumulate(known, max), known), default=0.0)
