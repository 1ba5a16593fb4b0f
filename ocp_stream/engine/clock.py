"""Event time: the clock by which predictions, labels and keys expire."""

from collections import deque
from math import inf

import msgspec

from ocp_stream.engine.messages import Source

_TIMES_KEPT = 5

# If the other keys were still sending, even far less often, one of them would have been heard.
_RECORDS_PER_SILENT_KEY = 25

MUCH = 50
"""An engine has much to lose once it has taken this many predictions, or a warm start."""

_YEAR = 365 * 86_400.0


class Jump(msgspec.Struct, array_like=True, gc=False):
    """Messages in a row that are dated far ahead of the clock, and that no second key bears out.

    `key` is None while only labels of unknown ids have come. `times` are the latest of these
    messages' times. In the clock, the latest time from before the jump stands in for each. A jump
    that is `believed` lasts until another key is heard, so its key needn't prove each further gap.
    """

    key: str | None
    first_time: float
    last_record: Source | None
    times: list[float]
    records: int = 1
    messages: int = 1
    believed: bool = False


class Clock:
    """The median of the last five message times, which one or two wild times can't move.

    All keys share the clock, so one key or one record must not move it far. A time more than
    `shortest_wait` ahead of the last five begins a `Jump`; while there is little to lose, only a
    time a year ahead does. The clock follows a jump when

    - a later record of another key is as far ahead; or
    - a second record is, and the engine has no other key; or
    - its key goes on alone for `longest_wait`, and for 25 records for each silent key.

    A message at the old time ends the jump, and the clock stays where it was.
    """

    def __init__(self, shortest_wait: float, longest_wait: float) -> None:
        self.recent: deque[float] = deque(maxlen=_TIMES_KEPT)
        self.jump: Jump | None = None
        self.shortest_wait, self._longest_wait = shortest_wait, longest_wait

    def now(self) -> float:
        return sorted(self.recent)[-3] if len(self.recent) >= 3 else -inf

    def stamp(self, time: float | None) -> float:
        """When a wait starts. A message that comes late still gets its full wait."""
        if time is None:
            return max(self.recent) if self.recent else inf
        return max(time, self.now())

    def weigh(
        self, time: float, key: str | None, record: Source | None, other_keys: int, much: bool
    ) -> Jump | None:
        """Take a time that may be far ahead. Returns the jump that it shows to be false, if any.

        A message without a `record` counts as a record of its own.
        """
        before = max(self.recent, default=inf)
        jump, gap = self.jump, time - before
        ahead = gap > self.shortest_wait and (much or gap > _YEAR)
        if jump is not None and jump.believed:
            if key in (None, jump.key):
                self.recent.append(time)
                return None
            jump = self.jump = None
        if not ahead:
            self.recent.append(time)
            self.jump = None
            return jump
        self.recent.append(before)
        if jump is None:
            self.jump = Jump(key, time, record, [time])
            return None
        new_record = record is None or record != jump.last_record
        another_key = None not in (key, jump.key) and key != jump.key
        jump.key, jump.last_record = jump.key or key, record
        jump.records, jump.messages = jump.records + new_record, jump.messages + 1
        jump.times = [*jump.times, time][-_TIMES_KEPT:]
        if new_record and (another_key or not other_keys):
            self.jump = None
        elif time - jump.first_time > self._longest_wait:
            jump.believed = jump.records > max(1, _RECORDS_PER_SILENT_KEY * other_keys)
        if self.jump is None or jump.believed:
            for place, real in enumerate(jump.times, -len(jump.times)):
                self.recent[place] = real
        return None
