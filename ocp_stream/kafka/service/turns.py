"""Shares the event loop between the partitions' computing and the network."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any, TypeVar

from ocp_stream.engine.work import Job, Work
from ocp_stream.pool import Pool

T = TypeVar("T")

TURN_SECONDS = 0.01
SHORT_TURN_SECONDS = 0.0015
"""Each request of a commit waits for a turn to end. Short turns cost throughput, though."""

SLICE_SECONDS = 0.05
"""A method that works in arrays needs many messages at once. The engine pauses within a slice."""
_POOL_SECONDS = 1.0
"""A slice's jobs should take no longer, as its partition can't commit or stop meanwhile."""
_MOST_MESSAGES = 4096
_ROUNDS_BETWEEN_TURNS = 12
_BRIEF_SECONDS = 0.001
"""Short turns run back to back until they add up to this. At a low rate, yielding to the loop
after each would cost more than the turns."""


class SliceSize:
    """How many messages to take on at once, learnt from the slices so far."""

    def __init__(self) -> None:
        self.count = 16

    def observe(self, count: int, in_loop: float, in_pool: float) -> None:
        load = max(in_loop / SLICE_SECONDS, in_pool / _POOL_SECONDS)
        if load > 1:
            # One slow slice may be the machine's fault.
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
        self._held = 0.0

    async def run(self, work: Work[T]) -> T:
        return (await self.timed(work))[0]

    async def timed(self, work: Work[T], turn: float = TURN_SECONDS) -> tuple[T, float, float]:
        """The result, the processor time of its turns, and the time that its jobs took."""
        answers: Any = None
        in_loop = in_pool = 0.0
        while True:
            async with self._lock:
                began, taken = time.thread_time(), time.perf_counter()
                try:
                    jobs = _advance(work, answers, turn)
                    in_loop += time.thread_time() - began
                except StopIteration as stop:
                    return stop.value, in_loop + time.thread_time() - began, in_pool
                finally:
                    await self._make_way(time.perf_counter() - taken)
            began = time.perf_counter()
            answers = await self._pool.run_async(_only(jobs)) if jobs else []
            in_pool += time.perf_counter() - began

    async def _make_way(self, turn: float) -> None:
        self._held += turn
        if self._held >= _BRIEF_SECONDS:
            self._held = 0.0
            for _ in range(_ROUNDS_BETWEEN_TURNS):
                await asyncio.sleep(0)


def _advance(work: Work[Any], answers: Any, turn: float) -> Sequence[Job]:
    """Go on through pauses until there are jobs, or the turn is over."""
    until = time.perf_counter() + turn
    jobs = work.send(answers)
    while not jobs and time.perf_counter() < until:
        jobs = work.send([])
    return jobs


def _only(jobs: Sequence[Job]) -> Work[list[Any]]:
    return (yield jobs)
