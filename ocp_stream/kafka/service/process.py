"""Runs a coroutine as the whole of a process, which a signal ends within `STOP_SECONDS`."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from ocp_stream import logs
from ocp_stream.kafka.service.settings import STOP_SECONDS

if sys.platform == "win32":
    from asyncio import new_event_loop
else:
    from uvloop import new_event_loop

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

log = logs.get_logger(__name__)


def run_until_signalled(main: Coroutine[Any, Any, None], grace: float = STOP_SECONDS - 0.5) -> None:
    """The first signal cancels `main`, and ends the process by force after `grace` seconds."""
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)
        signalled = threading.Event()

        # Not the loop's own handler, which would wait for a loop that a user's model has stuck.
        def stop(number: int, frame: object) -> None:
            if not signalled.is_set():
                signalled.set()
                with suppress(RuntimeError):
                    loop.call_soon_threadsafe(_cancel, task)

        threading.Thread(target=_enforce, args=(signalled, grace), daemon=True).start()
        for number in STOP_SIGNALS:
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
    log.info("stopped")


def _cancel(task: asyncio.Task[None]) -> None:
    log.info("stopping")
    task.cancel()


def _enforce(signalled: threading.Event, grace: float) -> None:
    signalled.wait()
    threading.Event().wait(grace)
    log.error("stopped by force; uncommitted work will be redone")
    os._exit(1)
