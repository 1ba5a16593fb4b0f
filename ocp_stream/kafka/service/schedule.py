"""When a partition fetches and commits."""

import time

USUAL_INTERVAL = 0.1
SECONDS_A_COMMIT = 1 / 220
"""A commit takes a fetch and five requests, and about 2 ms of a core, however little it holds.
So a worker makes 220 a second at most, which is under half of its core."""

_FETCHES_PER_COMMIT = 4
_FEW_MESSAGES = 64
"""After a commit with fewer messages than this, fetch only once, when the next commit is due."""
_LONGEST_REST = 1.5
_BACKLOG_SECONDS = 0.9
"""How long a commit may be put off during a backlog, unless the interval is fixed. A large commit
costs less, as a prediction that is settled within it never reaches the changelog."""
_GOLDEN_RATIO = 0.618


class CommitInterval:
    """One for a worker. Unless it is `fixed`, it follows the busy partitions."""

    def __init__(self, fixed: float | None) -> None:
        self.seconds = fixed or USUAL_INTERVAL
        self.fixed = fixed
        self._latest: dict[int, float] = {}

    def note_commit(self, partition: int, now: float) -> None:
        if self.fixed is None:
            self._latest[partition] = now
            since = now - 2 * self.seconds
            busy = sum(at > since for at in self._latest.values())
            self.seconds = max(USUAL_INTERVAL, busy * SECONDS_A_COMMIT)


class CommitSchedule:
    """Each partition has its own, so that their commits don't queue behind each other."""

    def __init__(self, partition: int, interval: CommitInterval) -> None:
        self.due = 0.0
        """When the next commit is due, on the monotonic clock."""
        self.pace = interval.seconds / _FETCHES_PER_COMMIT
        """The time between two fetches."""
        self._partition, self._interval = partition, interval
        self._few = False

    def next_fetch(self, last: float) -> float:
        """When to fetch next. Records gather until then, as a fetch for each would cost too much.

        The last fetch of an interval comes at its very end, so no record waits for two commits.
        """
        return min(last + _LONGEST_REST, self.due, self.due if self._few else last + self.pace)

    def is_due(self, backlog: bool, slack: float = 0.0) -> bool:
        """`slack` is how long the caller would rather go on computing."""
        if backlog and self._interval.fixed is None:
            slack = _BACKLOG_SECONDS
        return time.monotonic() >= self.due + slack

    def committed(self, messages: int) -> None:
        now = time.monotonic()
        self._interval.note_commit(self._partition, now)
        interval = self._interval.seconds
        self.pace, self._few = interval / _FETCHES_PER_COMMIT, messages < _FEW_MESSAGES
        # Keep the phase if it was nearly met, so that small delays don't add up.
        late = (now - self._partition * _GOLDEN_RATIO * interval) % interval
        self.due = now + interval - (late if late < interval / 2 else 0.0)
