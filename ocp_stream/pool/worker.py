"""One worker process, as its parent sees it.

It is a fresh interpreter, not a `multiprocessing` child: forking is unsafe beside threads, and
spawning would run an unguarded script a second time. Pickles pass only through its private pipes.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import cloudpickle

from ocp_stream.engine.work import Job
from ocp_stream.errors import OcpError
from ocp_stream.pool.shipped import Shipped

MAX_ATTEMPTS = 5
"""A job that outlives this many workers is taken to be what kills them."""

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_START = "import sys; sys.path[:] = sys.argv[2:]; import ocp_stream.pool.child as c; c.main()"


class Worker:
    """Runs one job at a time. `close` may be called from another thread."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._shipped = Shipped()
        self._lock = threading.Lock()
        self._closed = False

    @property
    def pid(self) -> int | None:
        process = self._process
        return None if process is None else process.pid

    def run(self, job: Job) -> Any:
        """The job's result. If the process dies, a new one does the job again."""
        for _ in range(MAX_ATTEMPTS):
            process = self._process or self._start()
            request = self._request(job)
            try:
                reply = _exchange(process, request)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.reap()
                continue
            succeeded, value = pickle.loads(reply)
            if succeeded:
                return value
            # The failure may have been in unpacking the frozen object.
            self._shipped.forget(job.frozen)
            raise value
        raise OcpError(
            f"{MAX_ATTEMPTS} workers in a row died on one job, the last with exit code "
            f"{process.returncode}; look for a crash in the model, or a lack of memory"
        )

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process is not None:
                self._process.kill()

    def reap(self) -> None:
        """End the process, if there is one, and free what it held."""
        process, self._process, self._shipped = self._process, None, Shipped()
        if process is not None:
            process.kill()
            # Leaving the block closes the pipes, which may be broken.
            with suppress(OSError), process:
                pass
            process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise OcpError("the pool is closed")
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _START, str(os.getpid()), *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                    # Ctrl-C is for the parent, which may need its workers to shut down cleanly.
                    start_new_session=True,
                )
            except OSError as error:
                raise OcpError(f"can't start a worker process: {error}") from error
            return self._process

    def _request(self, job: Job) -> bytes:
        call = cloudpickle.dumps((job.method, job.arguments))
        token, frozen, dropped = self._shipped.ship(job.frozen)
        return pickle.dumps((dropped, token, frozen, call))


def _exchange(process: subprocess.Popen[bytes], request: bytes) -> bytes:
    assert process.stdin is not None and process.stdout is not None
    process.stdin.write(request)
    process.stdin.flush()
    reply: bytes = pickle.load(process.stdout)
    return reply
