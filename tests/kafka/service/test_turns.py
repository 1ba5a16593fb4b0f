import asyncio

from ocp_stream.engine.work import Job
from ocp_stream.kafka.service.scope import scope
from ocp_stream.kafka.service.turns import SLICE_SECONDS, SliceSize, Turns
from ocp_stream.pool import Pool


async def test_an_endless_work_holds_up_neither_the_loop_nor_another_work():
    def endless():
        while True:
            yield ()

    def brief():
        return (yield [Job("a", "upper", ())])

    with Pool() as pool:
        turns = Turns(pool)
        heavy = asyncio.create_task(turns.run(endless()))
        await asyncio.sleep(0)
        assert await turns.run(brief()) == ["A"]
        heavy.cancel()


def test_the_size_of_a_slice_follows_the_cost_of_its_messages():
    size = SliceSize()
    for cost in (1e-5, 1e-3, 1.0, 1e-5):
        for _ in range(60):
            size.observe(size.count, size.count * cost, 0.0)
        fitting = max(SLICE_SECONDS / cost, 1)
        assert fitting / 2 <= size.count <= fitting * 1.5


async def test_a_scope_ends_tasks_that_ignore_a_cancellation_and_their_offspring():
    started = []

    async def stubborn(depth):
        started.append(asyncio.current_task())
        if depth:
            started.append(asyncio.create_task(stubborn(depth - 1)))
        try:
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            await asyncio.Event().wait()

    async with scope() as closers:
        closers.append(lambda: stubborn(2))
    assert len(set(started)) == 3
    assert all(task.done() for task in started)
