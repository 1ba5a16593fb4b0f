import asyncio
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from ocp_stream.errors import InputError, OcpError
from ocp_stream.pool import Pool
from ocp_stream.pool.worker import MAX_ATTEMPTS
from tests.pool.jobs import Frozen, calls


@pytest.fixture(scope="module")
def pool():
    with Pool(1) as shared:
        yield shared


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("size", [0, 2])
async def test_results_come_in_the_order_of_the_jobs(size):
    arguments = [(n, 0.02 * (n % 3 == 0)) for n in range(7)]
    with Pool(size) as pool:
        assert pool.run(calls(Frozen(), "echo", *arguments)) == list(range(7))
        assert await pool.run_async(calls(Frozen(), "echo", *arguments)) == list(range(7))
        assert pool.queued == 0


def test_workers_start_when_needed_work_side_by_side_and_end_with_the_pool(tmp_path):
    with Pool(3) as pool:
        assert pool.run(calls(Frozen(), "echo")) == []
        assert pool.pids == []
        pids = pool.run(calls(Frozen(), "meet", (tmp_path, 2), (tmp_path, 2)))
        assert sorted(pids) == sorted(pool.pids)
    assert not any(psutil.pid_exists(pid) for pid in pids)
    with pytest.raises(OcpError, match="closed"):
        pool.run(calls(Frozen(), "echo", (1,)))


def test_a_frozen_object_crosses_once(pool):
    frozen = Frozen()
    first, *later = [pool.run(calls(frozen, "count_arrivals", (), ())) for _ in range(3)]
    assert later == [first, first] == [[first[0]] * 2] * 2
    assert pool.run(calls(Frozen(), "count_arrivals", ())) == [first[0] + 1]


def test_a_jobs_error_reaches_the_caller_and_the_pool_goes_on(pool):
    with pytest.raises(ZeroDivisionError):
        pool.run(calls(Frozen(), "divide", (1,), (0,), (2,)))
    assert pool.run(calls(Frozen(), "divide", (4,))) == [0.25]


def test_a_worker_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with Pool(1) as pool:
        assert pool.run(calls(Frozen(), "blas_threads", ())) == [{1}]


def test_a_killed_worker_is_replaced_whether_busy_or_idle(pool, tmp_path):
    frozen = Frozen()
    assert pool.run(calls(frozen, "die", (tmp_path / "log", 1))) == ["done"]
    (idle,) = pool.pids
    os.kill(idle, signal.SIGKILL)
    assert pool.run(calls(frozen, "echo", (1,))) == [1]
    assert not psutil.pid_exists(idle)


def test_a_job_that_kills_every_worker_is_given_up(pool, tmp_path):
    with pytest.raises(OcpError, match="died on one job, the last with exit code -9"):
        pool.run(calls(Frozen(), "die", (tmp_path / "log", 99)))
    assert len((tmp_path / "log").read_text()) == MAX_ATTEMPTS


async def test_a_caller_with_much_to_do_holds_up_no_other_and_can_be_cancelled(pool):
    heavy = asyncio.create_task(pool.run_async(calls(Frozen(), "echo", *[(0, 0.02)] * 5000)))
    await asyncio.sleep(0)
    assert await pool.run_async(calls(Frozen(), "echo", (1,), (2,))) == [1, 2]
    assert pool.queued > 4000
    heavy.cancel()
    await asyncio.wait([heavy])
    wait_until(lambda: pool.queued == 0)


async def test_closing_fails_the_callers_that_wait():
    with Pool(1) as pool:
        waiting = [pool.run_async(calls(Frozen(), "echo", (0, 600))) for _ in range(2)]
        results = asyncio.gather(*waiting, return_exceptions=True)
        await asyncio.sleep(0.05)
    assert [str(error) for error in await results] == ["the pool is closed"] * 2


@pytest.mark.parametrize(("size", "jobs"), [(0, 0), (1, 0), (0, 1)])
async def test_the_event_loop_gets_a_turn_at_every_pause(size, jobs):
    turns = []

    def work():
        for n in range(3):
            asyncio.get_running_loop().call_soon(turns.append, n)
            yield from calls(Frozen(), "echo", *[(0,)] * jobs)
            assert turns[-1] == n
        return len(turns)

    with Pool(size) as pool:
        assert await pool.run_async(work()) == 3


async def test_a_long_job_leaves_the_event_loop_free_even_without_workers():
    released = threading.Event()
    asyncio.get_running_loop().call_later(0.05, released.set)
    with Pool(0) as pool:
        assert await pool.run_async(calls(released, "wait", (10,))) == [True]
        assert pool.pids == []


SCRIPT = """
import pathlib, sys, time
from ocp_stream.engine.work import Job
from ocp_stream.pool import Pool

class Local:
    def linger(self, path):
        pathlib.Path(path).touch()
        time.sleep(600)

def work():
    yield [Job(Local(), "linger", (sys.argv[1],))]

Pool(1).run(work())
"""


def test_an_unguarded_script_works_and_its_busy_worker_dies_with_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen([sys.executable, tmp_path / "script.py", tmp_path / "busy"]) as parent:
        try:
            wait_until((tmp_path / "busy").exists)
            (worker,) = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    wait_until(lambda: has_ended(worker.pid))


def test_a_size_out_of_range_is_refused():
    with pytest.raises(InputError, match="from 0 to 256"):
        Pool(-1)
