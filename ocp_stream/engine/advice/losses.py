"""What the join does without an event, in words."""

from collections import deque
from collections.abc import Iterator
from copy import copy
from datetime import UTC, datetime
from math import inf

from ocp_stream.engine.advice.evidence import Caution, some
from ocp_stream.engine.join import Join

# Evictions are told from this count and this share on.
_FEWEST_EVICTED, _LEAST_SHARE = 20, 0.05
_LATEST_LABELS = 1000


class Losses:
    """Follows one join, from where its counts stand now."""

    def __init__(self, join: Join) -> None:
        self._join, self._start = join, copy(join.counts)
        self._sweep, self._jump = join.last_sweep, join.last_false_jump
        self._predictions, self._evicted = len(join.pending), join.counts.evicted
        self._told_of_evictions = self._told_of_jump = False
        self._marks = deque([(0, 0)], maxlen=2)

    @property
    def late(self) -> int:
        return self._join.counts.late - self._start.late

    def punctuality(self, outcomes: int) -> tuple[int, int]:
        """Of the latest labels, how many came within their window, and how many after it."""
        now = outcomes - (self._join.counts.defaulted - self._start.defaulted), self.late
        if sum(now) - sum(self._marks[-1]) >= _LATEST_LABELS:
            self._marks.append(now)
        return now[0] - self._marks[0][0], now[1] - self._marks[0][1]

    def read(self, predictions: int) -> Iterator[Caution]:
        """After a batch that made so many predictions."""
        join = self._join
        sweep, told = join.last_sweep, self._sweep
        # A nightly pause may do the same each night. Only a worse one is news.
        if sweep and (not told or sweep.keys > 2 * told.keys or sweep.pending > 2 * told.pending):
            self._sweep = sweep
            yield Caution(
                f"when event time reached {_moment(sweep.time)}, {sweep.keys:,} of "
                f"{sweep.keys_before:,} keys and {sweep.pending:,} of {sweep.pending_before:,} "
                f"waiting predictions expired at once; if that time is wrong, mend its producer, "
                "and otherwise make --key-ttl, --pending-ttl or --label-window longer than a pause",
                check="mass_expiry",
            )
        if (jump := join.last_false_jump) is not self._jump and jump and not self._told_of_jump:
            self._told_of_jump = True
            whose = "" if jump.key is None else f" of key {some([jump.key])}"
            yield Caution(
                f"{jump.messages:,} of the messages{whose} were dated {_moment(jump.first_time)}, "
                "far ahead of all others, and the clock did not follow; mend their producer",
                check="times_ahead",
            )
        self._predictions += predictions
        evicted = join.counts.evicted - self._evicted
        if evicted >= max(_FEWEST_EVICTED, _LEAST_SHARE * self._predictions):
            if not self._told_of_evictions:
                yield Caution(self._evictions(evicted), check="evictions")
            self._told_of_evictions = True
        elif self._predictions > 100 * _LATEST_LABELS:
            # Begin again, or a long healthy past would hide a new fault.
            self._predictions, self._evicted = len(join.pending), join.counts.evicted

    def _evictions(self, evicted: int) -> str:
        limits = self._join.limits
        full = len(self._join.pending) >= 0.9 * limits.max_pending
        if full or limits.pending_wait == inf or limits.default_label is not None:
            wait = "--max-pending"
        elif limits.label_window:
            wait = "--label-window"
        else:
            wait = "--pending-ttl" if limits.pending_wait == limits.pending_ttl else "--key-ttl"
        text = (
            f"{evicted:,} of {self._predictions:,} predictions were evicted without an outcome, "
            f"and coverage says nothing of them; to wait longer for their labels, raise {wait}"
        )
        if limits.default_label is None:
            window = "" if limits.label_window else " with --label-window DURATION"
            text += f"; if no label has a meaning, give --default-label VALUE{window}"
        return text


def _moment(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
