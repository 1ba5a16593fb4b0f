"""Runs the methods of a backtest in several processes.

A plain calibrator on absolute errors is worked out on arrays. Every other method goes through an
engine: one for the whole table, or one for each shard of the keys if those learn alone. The results
depend neither on the way nor on the number of processes.
"""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ocp_stream.backtest.play import arrays
from ocp_stream.backtest.play.input import BacktestInput
from ocp_stream.backtest.play.shards import KeyShard, join_shards
from ocp_stream.backtest.play.trial import Callbacks, Candidate
from ocp_stream.backtest.results import Findings
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.work import Job, Work
from ocp_stream.pool import Pool

# About a second's work, which is what starting a process costs.
_ROWS_IN_A_SHARD = 40_000
# Each process holds a copy of the table, and `contextual` can use only one, so more gain little.
_MOST_WORKERS = 4


class Assignment(NamedTuple):
    """The work of one engine: a candidate, by its place, on a shard of the keys or else on all."""

    place: int
    shard: KeyShard | None


def side_by_side(
    data: BacktestInput,
    tried: Sequence[Candidate],
    pool: Pool,
    watch: Callbacks,
    workers: int | None,
) -> list[Findings]:
    quick = [p for p, each in enumerate(tried) if arrays.suits(each) and data.drops_nothing(each)]
    slow = [place for place in range(len(tried)) if place not in quick]
    # A model may be a class that only this process knows, and full conformal has a pool of its own.
    here = [Assignment(p, None) for p in slow if blueprint(tried[p].settings).recipe.model]
    free = [p for p in slow if Assignment(p, None) not in here]
    assignments = [Assignment(p, shard) for p in free for shard in _shards(data, tried[p])]
    # The longest first, so that the processes end together.
    waiting = deque(sorted(assignments, key=lambda each: each.shard.of if each.shard else 0))
    if waiting and not here:
        here = [waiting.popleft()]
    if all(each.shard for each in [*here, *waiting]):
        data = data.without_ids()
    rows = cache(data.rows)
    timeline = cache(lambda column: arrays.Timeline.of(rows(column), data.schedule))
    answers: dict[int, list[Findings]] = {place: [] for place in slow}
    found = {}

    def advance(count: int) -> None:
        watch.progress(count / len(data) / len(tried))

    def play_here(place: int, shard: KeyShard | None) -> None:
        answers[place].append(data.play(tried[place], shard, pool, advance))

    def feed_worker(processes: Pool) -> None:
        for place, shard in _taken_from(waiting):
            answers[place].append(answer := processes.run(_job(data, tried[place], shard)))
            advance(len(answer.traces[0].rows))

    others = min((workers or _worth_having(len(data) * len(slow))) - 1, len(waiting))
    # The pool closes first, so that an interrupt doesn't wait for the threads that wait for it.
    # BLAS's own threads gain nothing on matrices this small, and would spin on the other cores.
    with threadpool_limits(1), ThreadPoolExecutor(others or 1) as threads, Pool(others) as remote:
        feeders = [threads.submit(feed_worker, remote) for _ in range(others)]
        for assignment in here:
            play_here(*assignment)
        for place in quick:
            found[place] = Findings([*timeline(tried[place].prediction).traces(tried[place])], {})
            advance(len(data))
        for assignment in _taken_from(waiting):
            play_here(*assignment)
        for feeder in feeders:
            feeder.result()
    sharded = {place for place, shard in assignments if shard}
    for place in slow:
        parts, column = answers.pop(place), tried[place].prediction
        found[place] = join_shards(rows(column), parts) if place in sharded else parts[0]
    return [found[place] for place in range(len(tried))]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _worth_having(rows: int) -> int:
    return max(1, min(cores(), _MOST_WORKERS, rows // _ROWS_IN_A_SHARD))


def _shards(data: BacktestInput, candidate: Candidate) -> Sequence[KeyShard | None]:
    """None if the rows must go through one engine with their own ids."""
    settings, keys = candidate.settings, data.tables[candidate.prediction].key_names
    if blueprint(settings).needs.label == "class" or candidate.warm:
        return [None]
    # These may drop a path or refuse a label, which only one engine can count.
    if settings.path_length or settings.whole_numbers or not data.drops_nothing(candidate):
        return [None]
    learn_alone = not Engine(settings).key_store.shared
    count = min(len(keys), -(-len(data) // _ROWS_IN_A_SHARD)) if learn_alone else 1
    return [KeyShard(number, count) for number in range(count)]


def _taken_from(waiting: deque[Assignment]) -> Iterator[Assignment]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _job(data: BacktestInput, candidate: Candidate, shard: KeyShard | None) -> Work[Findings]:
    answers: Sequence[Findings] = yield [Job(data, "play", (candidate, shard))]
    return answers[0]
