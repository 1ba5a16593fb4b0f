"""Work that can hand its heavy parts to other processes, without knowing of any.

A `Work` is a generator. It yields a list of jobs and is sent their results, in the same order.
An empty list is a pause, in which an event loop may attend to other things.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

T = TypeVar("T")

_WORKS_BETWEEN_PAUSES = 100


class Job(NamedTuple):
    """A pure call of a method of an object that never changes.

    So a pool can send `frozen` to a worker once, and can run the job again if the worker dies.
    """

    frozen: Any
    method: str
    arguments: tuple[Any, ...]

    def run(self) -> Any:
        return getattr(self.frozen, self.method)(*self.arguments)


Work: TypeAlias = Generator[Sequence[Job], list[Any], T]


def run_inline(work: Work[T]) -> T:
    """Finish a work in this process."""
    try:
        jobs = next(work)
        while True:
            jobs = work.send([job.run() for job in jobs])
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]


def together(works: Sequence[Work[None]]) -> Work[None]:
    """Advance independent works side by side, so that their jobs can run at the same time."""
    ready: list[tuple[Work[None], Any]] = [(work, None) for work in works]
    while ready:
        jobs: list[Job] = []
        waiting = []
        for count, (work, answers) in enumerate(ready, 1):
            if count % _WORKS_BETWEEN_PAUSES == 0:
                yield ()
            start = len(jobs)
            try:
                jobs += work.send(answers)
            except StopIteration:
                continue
            waiting.append((work, start, len(jobs)))
        results = (yield jobs) if waiting else []
        ready = [(work, results[start:end]) for work, start, end in waiting]
