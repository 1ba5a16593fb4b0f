"""What the pool's tests ask workers to do."""

import os
import signal
import time
from pathlib import Path

from ocp_stream.engine.work import Job


class Frozen:
    arrivals = 0

    def __init__(self):
        self.name = "frozen"

    def __setstate__(self, state):
        Frozen.arrivals += 1

    def count_arrivals(self):
        return Frozen.arrivals

    def echo(self, value, seconds=0.0):
        print("a model may print")
        time.sleep(seconds)
        return value

    def divide(self, number):
        return 1 / number

    def die(self, path, times):
        with open(path, "a") as log:
            log.write(".")
        if len(Path(path).read_text()) <= times:
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    def meet(self, folder, count):
        """Returns only once `count` processes have come."""
        (Path(folder) / str(os.getpid())).touch()
        while len(os.listdir(folder)) < count:
            time.sleep(0.01)
        return os.getpid()

    def blas_threads(self):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}


def calls(frozen, method, *arguments):
    """A work of one job for each tuple of arguments."""
    return (yield [Job(frozen, method, each) for each in arguments])
