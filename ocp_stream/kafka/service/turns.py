"""Shares the event loop between the partitions' computing and the network."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any, TypeVar

from ocp_stream.engine.work import Job, Work
from ocp_stream.pool import Pool

T = TypeVar("T")

SLICE_SECONDS = 0.004
_POOL_SECONDS = 1.0
"""A slice's jobs should take no longer, as its partition can't commit or stop meanwhile."""
_MOST_MESSAGES = 4096
_ROUNDS_BETWEEN_TURNS = 12


class SliceSize:
    """How many messages fit in one turn, learnt from the slices so far."""

    def __init__(self) -> None:
        self.count = 16

    def observe(self, count: int, longest_turn: float, in_pool: float) -> None:
        load = max(longest_turn / SLICE_SECONDS, in_pool / _POOL_SECONDS)
        if load > 1:
            # One slow turn may be the machine's fault.
            self.count = max(1, self.count // 2, int(count / load))
        elif count >= self.count:
            self.count = min(_MOST_MESSAGES, self.count + self.count // 4 + 1)


class Turns:
    """Lets one partition compute at a time, and the network catch up in between.

    An answer from the broker passes through several rounds of the loop before the next request
    leaves. If each round held a slice of every busy partition, a commit would take seconds.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._lock = asyncio.Lock()

    async def run(self, work: Work[T]) -> T:
        return (await self.timed(work))[0]

    async def timed(self, work: Work[T]) -> tuple[T, float, float]:
        """The result, the longest turn, and the seconds spent waiting for the pool."""
        answers: Any = None
        longest = in_pool = 0.0
        while True:
            async with self._lock:
                began = time.perf_counter()
                try:
                    jobs = _advance(work, answers, began + SLICE_SECONDS)
                except StopIteration as stop:
                    return stop.value, max(longest, time.perf_counter() - began), in_pool
                finally:
                    longest = max(longest, time.perf_counter() - began)
                    await _breathe()
            began = time.perf_counter()
            answers = await self._pool.run_async(_only(jobs)) if jobs else []
            in_pool += time.perf_counter() - began


def _advance(work: Work[Any], answers: Any, until: float) -> Sequence[Job]:
    """Go on through pauses until there are jobs, or the turn is over."""
    jobs = work.send(answers)
    while not jobs and time.perf_counter() < until:
        jobs = work.send([])
    return jobs


async def _breathe() -> None:
    for _ in range(_ROUNDS_BETWEEN_TURNS):
        await asyncio.sleep(0)


def _only(jobs: Sequence[Job]) -> Work[list[Any]]:
    return (yield jobs)
