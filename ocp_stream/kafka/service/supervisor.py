"""Runs several workers on one machine, each a process and a member of the group."""

import asyncio
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from multiprocessing.connection import Connection

from ocp_stream import logs
from ocp_stream.errors import OcpError
from ocp_stream.kafka.check.preflight import prepare
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.process import run_until_signalled
from ocp_stream.kafka.service.settings import STOP_SECONDS
from ocp_stream.kafka.service.worker import work
from ocp_stream.monitoring.endpoint import serve
from ocp_stream.monitoring.workers import Workers

_LOOK_SECONDS = 0.1
_SHORTEST_LIFE_SECONDS = 1.0

log = logs.get_logger(__name__)


def run(plan: Plan) -> None:
    """The service, until a signal or an error ends it."""
    run_until_signalled(work(plan) if plan.service.workers == 1 else _supervise(plan))


class _Child:
    def __init__(self, plan: Plan, index: int, monitors: Workers) -> None:
        context = multiprocessing.get_context("spawn")
        self._errors, sender = context.Pipe(duplex=False)
        self.born = time.monotonic()
        with sender, monitors.link() as link:
            self.process = context.Process(target=_main, args=(plan, index, link, sender))
            self.process.start()

    def raise_error(self) -> None:
        """Raise the error that ended this worker, if any. A killed or stopped one has none."""
        with self._errors:
            if (self.process.exitcode or 0) <= 0:
                return
            try:
                error = self._errors.recv()
            except EOFError:
                error = OcpError("a worker has failed; its log says why")
        raise error


async def _supervise(plan: Plan) -> None:
    monitors = Workers()
    children: list[_Child] = []
    with serve(plan.monitoring.metrics_port, monitors.snapshot):
        partitions = await prepare(plan, quiet=True)
        if plan.topics.gather:
            log.warning("with --gather one worker serves, and the others stand by")
        elif plan.service.workers > partitions:
            log.warning("more workers than partitions; some will idle", partitions=partitions)
        try:
            for index in range(plan.service.workers):
                children.append(_Child(plan, index, monitors))
            while True:
                await asyncio.sleep(_LOOK_SECONDS)
                _replace_ended(children, plan, monitors)
        finally:
            _stop(children)


def _replace_ended(children: list[_Child], plan: Plan, monitors: Workers) -> None:
    for index, child in enumerate(children):
        if child.process.is_alive() or time.monotonic() < child.born + _SHORTEST_LIFE_SECONDS:
            continue
        child.raise_error()
        log.warning("worker ended; replacing it", worker=index, status=child.process.exitcode)
        children[index] = _Child(plan, index, monitors)


def _stop(children: list[_Child]) -> None:
    deadline = time.monotonic() + STOP_SECONDS - 1
    for child in children:
        child.process.terminate()
    for child in children:
        child.process.join(max(deadline - time.monotonic(), 0))
        child.process.kill()


def _main(plan: Plan, index: int, link: socket.socket, errors: Connection) -> None:
    logs.configure(plan.logs, worker=index)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        run_until_signalled(work(plan, link))
    except OcpError as error:
        # The parent prints it, once for all its workers.
        errors.send(error)
        sys.exit(error.exit_code)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
