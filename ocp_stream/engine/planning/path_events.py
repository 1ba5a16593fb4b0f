"""Puts predictions and labels into their paths, and makes the events of those that are whole."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from math import inf

from ocp_stream.conformal.planning.paths import Bounds, PathResult, PathSet
from ocp_stream.conformal.planning.spread import Spread
from ocp_stream.conformal.planning.whole import whole_path_set
from ocp_stream.engine.events import Outcome, Path, PathOutcome, Prediction
from ocp_stream.engine.join import Join
from ocp_stream.engine.methods.method import Step
from ocp_stream.engine.planning.paths import EntryName, OpenPath, PathTable, Row
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.settings import duration

# Characters in the ids and variants of a path, so that its event fits in one Kafka record.
_MOST_NAME_TEXT = 1 << 16

Forming = dict[tuple[str, datetime | None], OpenPath]


class PathEvents:
    def __init__(self, settings: MethodSettings, table: PathTable, join: Join) -> None:
        self._settings, self._table, self._join = settings, table, join
        self._length = settings.path_length or 0

    def predicted(self, event: Prediction, step: Step, spread: Spread | None) -> list[Path]:
        """The prediction's path, if it was the last."""
        table, time, row = self._table, step.message.time, self._row(event, spread)
        if row and (earlier := table.waiting_for(event.key, row.variant, row.id)):
            # The join has forgotten that prediction, so its path could never settle.
            table.close(earlier)
            self._join.counts.expired_paths += 1
        if time is None or not row or not self._fits(row, table.open.get((event.key, time))):
            self._join.counts.outside_paths += 1
            return []
        path = table.add_row((event.key, time), row, step.ticket.stamp)
        if len(path.rows) < self._length:
            return []
        self._issue(event.key, path)
        return [self._event((event.key, time), path)]

    def peek(self, event: Prediction, spread: Spread | None, forming: Forming) -> list[Path]:
        """As `predicted`, but among the caller's own paths, so that nothing changes."""
        path = forming.setdefault((event.key, event.time), OpenPath(0, 0.0, []))
        if not (row := self._row(event, spread)) or not self._fits(row, path):
            return []
        path.rows.append(row)
        if len(path.rows) < self._length:
            return []
        self._issue(event.key, path)
        return [self._path(event.key, event.time, path)]

    def issued(self, key: str, time: float) -> Path | None:
        """The event of a path that has its sets, and waits for labels."""
        path = self._table.open.get((key, time))
        return self._event((key, time), path) if path and path.sets else None

    def labelled(self, event: Outcome, step: Step) -> list[PathOutcome]:
        """The outcome of the label's path, if it was the last."""
        table, variant, label = self._table, event.variant, float(event.label)
        if variant is None or not (name := table.waiting_for(event.key, variant, event.id)):
            return []
        path = table.open[name]
        place = [row.variant for row in path.rows].index(variant)
        path.rows[place].label = label
        table.touch(name)
        if not path.sets:
            return []
        labels = tuple([row.label for row in path.rows if row.label is not None])
        if table.pooled:
            self._watch(event.key, path, place, settles=len(labels) == len(path.rows))
        if len(labels) < len(path.rows):
            return []
        table.close(name)
        results = tuple([_judged(each, labels) for each in path.sets])
        if path.heard or not table.pooled:
            learner = table.learner(event.key, max(path.stamp, step.message.time or -inf))
            learner.learn([row.spread for row in path.rows], labels, results, path.settled_then)
        issued = self._event(name, path)
        address = issued.key, issued.time, issued.method, issued.ids, issued.variants
        return [PathOutcome(*address, labels, sum(labels), results)]

    def _watch(self, key: str, path: OpenPath, place: int, *, settles: bool) -> None:
        """Tell the pool of a label as soon as it comes."""
        pool, label = self._table.learner(key, -inf), path.rows[place].label
        assert label is not None
        missed = [each.alpha for each in path.sets if not each.band[place].holds(label)]
        first = [alpha for alpha in missed if alpha not in path.missed]
        path.missed += tuple(first)
        if path.heard is None and (first or settles):
            path.heard = pool.hears(key, first)
        pool.watch(first if path.heard else (), len(path.rows))

    def expire(self, now: float) -> None:
        self._join.counts.expired_paths += self._table.expire(now)

    def _row(self, event: Prediction, spread: Spread | None) -> Row | None:
        if event.variant is None:
            return None
        too_long = (len(str(event.id)) + len(event.variant)) * self._length > _MOST_NAME_TEXT
        return None if too_long else Row(event.id, event.variant, spread)

    def _fits(self, row: Row, path: OpenPath | None) -> bool:
        if path is None:
            return True
        return len(path.rows) < self._length and all(
            each.variant != row.variant for each in path.rows
        )

    def _issue(self, key: str, path: OpenPath) -> None:
        path.rows.sort(key=lambda row: horizon_order(row.variant))
        calibrator = self._table.calibrator(key)
        sets = calibrator.issue([row.spread for row in path.rows], self._settings.support)
        path.sets = tuple(map(whole_path_set, sets)) if self._settings.whole_numbers else sets
        path.settled_then = calibrator.settled

    def _event(self, name: EntryName, path: OpenPath) -> Path:
        return self._path(name[0], datetime.fromtimestamp(name[1], UTC), path)

    def _path(self, key: str, time: datetime | None, path: OpenPath) -> Path:
        ids, variants = tuple([r.id for r in path.rows]), tuple([r.variant for r in path.rows])
        return Path(key, time, self._settings.method, ids, variants, path.sets)


@lru_cache(maxsize=1024)
def horizon_order(variant: str) -> tuple[float, int, str]:
    """Numbers and durations by their size. Then shorter text first, so that h2 is before h10."""
    try:
        size = float(variant)
    except ValueError:
        try:
            size = duration(variant.removeprefix("-")) * (-1 if variant.startswith("-") else 1)
        except ValueError:
            size = inf
    return size if size == size else inf, len(variant), variant


def _judged(issued: PathSet, labels: Sequence[float]) -> PathResult:
    inside = all(map(Bounds.holds, issued.band, labels))
    return PathResult(issued.alpha, issued.total.holds(sum(labels)), inside)
