"""Ends Kafka clients for certain.

While a broker is down, aiokafka's `stop` waits for background tasks that retry for ever. A scope
knows every task that was started inside it, however indirectly, and cancels them all.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Any

_CLOSE_SECONDS = 1.0

_tasks: ContextVar[set[asyncio.Task[Any]] | None] = ContextVar("tasks", default=None)

Closers = list[Callable[[], Awaitable[object]]]


@asynccontextmanager
async def scope() -> AsyncIterator[Closers]:
    """Gives a list for the functions that close its clients. They get a second, side by side."""
    asyncio.get_running_loop().set_task_factory(_create_task)  # type: ignore[arg-type]
    tasks: set[asyncio.Task[Any]] = set()
    closers: Closers = []
    token = _tasks.set(tasks)
    try:
        yield closers
    finally:
        closing = [asyncio.ensure_future(close()) for close in closers]
        _tasks.reset(token)
        try:
            if closing:
                await asyncio.wait(closing, timeout=_CLOSE_SECONDS)
        finally:
            await _cancel(tasks)


async def _cancel(tasks: set[asyncio.Task[Any]]) -> None:
    # Some of aiokafka's tasks swallow the first cancellation and wait for others.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.add_done_callback(_ignore_result)
            task.cancel()
        await asyncio.wait(running, timeout=0.02)


def _ignore_result(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        task.exception()


def _create_task(
    loop: asyncio.AbstractEventLoop, coroutine: Coroutine[Any, Any, Any], **options: Any
) -> asyncio.Task[Any]:
    task = asyncio.Task(coroutine, loop=loop, **options)
    if (tasks := _tasks.get()) is not None:
        tasks.add(task)
        task.add_done_callback(tasks.discard)
    return task
