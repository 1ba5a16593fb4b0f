"""One member of the group: it takes and gives up partitions as its assignment changes."""

import asyncio
import socket
from contextlib import suppress

from aiokafka import AIOKafkaClient, TopicPartition

from ocp_stream import logs
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.kafka.check.diagnosis import keep_diagnosing
from ocp_stream.kafka.check.preflight import prepare
from ocp_stream.kafka.client.connection import client_options, explained
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.client.logins import check_login
from ocp_stream.kafka.schemas import Registry
from ocp_stream.kafka.service.allowance import Allowance
from ocp_stream.kafka.service.context import WorkerContext
from ocp_stream.kafka.service.first_state import FirstState
from ocp_stream.kafka.service.garbage import GarbageCollector
from ocp_stream.kafka.service.layout import Layout
from ocp_stream.kafka.service.membership import Membership
from ocp_stream.kafka.service.owner import PartitionOwner
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.resume import find_beginnings
from ocp_stream.kafka.service.schedule import CommitInterval
from ocp_stream.kafka.service.scope import scope
from ocp_stream.kafka.service.turns import Turns
from ocp_stream.kafka.state.resets import Resets
from ocp_stream.monitoring.monitor import Monitor
from ocp_stream.monitoring.watch import watch
from ocp_stream.pool import Pool

_LOOK_SECONDS = 0.1
_LEAVE_SECONDS = 1.0

log = logs.get_logger(__name__)


async def work(plan: Plan, link: socket.socket | None = None) -> None:
    """Serve until cancelled. `link` leads to a parent that serves the metrics."""
    # Always use a pool: a refit in this process could block the loop and miss heartbeats.
    size = max(plan.pool, 1) if blueprint(plan.method).uses_pool else 0
    registry = Registry(plan.schemas)
    with Pool(size) as pool, explained():
        async with watch(plan.monitoring, plan.method.alphas, link) as monitor, scope() as closers:
            monitor.app = plan.topics.app
            monitor.pool_queue = lambda: pool.queued
            monitor.registry_trouble = lambda: registry.trouble
            await prepare(plan)
            options = client_options(plan.connection)
            client = AIOKafkaClient(**options, client_id=f"{plan.topics.app}-service")
            closers.append(client.close)
            await client.bootstrap()
            layout = await Layout.read(client, plan.topics)
            await client.set_topics(list(plan.topics.inputs))
            context = WorkerContext(
                plan,
                layout,
                Turns(pool),
                monitor,
                CommitInterval(plan.service.commit_interval),
                Allowance(plan.connection.compression),
                Resets(client, plan.topics),
                registry,
                await _beginnings(client, layout, plan.service.start_from),
            )
            await ServiceWorker(context, client).run()


async def _beginnings(
    client: AIOKafkaClient, layout: Layout, moment: float | None
) -> dict[TopicPartition, int] | None:
    """The offsets of --start-from. Find them before joining the group, which takes seconds."""
    if moment is not None:
        sources = [each for number in range(layout.partitions) for each in layout.sources(number)]
        # After a timeout, each partition looks up its own offsets once its leaders are back.
        with suppress(TimeoutError):
            return await find_beginnings(LogReader(client), sources, moment)
    return None


class ServiceWorker:
    def __init__(self, context: WorkerContext, client: AIOKafkaClient) -> None:
        plan = context.plan
        inputs = plan.topics.inputs
        self._context = context
        self._monitor: Monitor = context.monitor
        self._membership = Membership(client, plan.topics.app, inputs, plan.service.session_timeout)
        self._guard = asyncio.create_task(context.layout.guard(client))
        self._following = asyncio.create_task(context.resets.follow())
        self._first_state = FirstState(plan, context.layout, self._membership)
        self._collector = GarbageCollector()
        self._owners: dict[int, PartitionOwner] = {}
        self._assigned = False
        self._diagnosing: asyncio.Task[None] | None = None

    async def run(self) -> None:
        plan = self._context.plan
        log.info(
            "started",
            app=plan.topics.app,
            method=plan.method.method,
            alpha=plan.method.alphas,
            partitions=self._context.layout.partitions,
        )
        self._monitor.not_ready("joining the group")
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS):
                        await self._membership.changed.wait()
                self._check()
                if self._membership.changed.is_set():
                    await self._follow_assignment()
        finally:
            await self._leave()

    def _check(self) -> None:
        self._membership.check()
        check_login(self._context.plan.connection)
        for task in (self._guard, *(owner.task for owner in self._owners.values())):
            if task.done():
                task.result()
        if not self._membership.connected:
            self._monitor.not_ready("the group's coordinator is out of reach")
        elif trouble := next(filter(None, (o.trouble for o in self._owners.values())), None):
            self._monitor.not_ready(trouble)
        elif self._assigned:
            self._monitor.ready()
        self._collector.collect_if_due()

    async def _follow_assignment(self) -> None:
        self._membership.changed.clear()
        # Ignore partitions beyond the count. The guard reports them, or under --gather the
        # owner of partition 0 reads them.
        assigned = self._membership.partitions & set(range(self._context.layout.partitions))
        log.info("partitions assigned", partitions=sorted(assigned))
        for number in assigned - self._owners.keys():
            self._owners[number] = PartitionOwner(
                number, self._context, self._membership, self._first_state, self._collector
            )
        self._assigned = True
        self._diagnose(0 in assigned)
        lost = self._owners.keys() - assigned
        await asyncio.gather(*(self._owners[number].end() for number in lost))
        for number in lost:
            del self._owners[number]

    def _diagnose(self, wanted: bool) -> None:
        """The diagnosis samples all partitions, so only one worker of the group runs it."""
        if wanted and not self._diagnosing:
            context = self._context
            self._diagnosing = asyncio.create_task(keep_diagnosing(context.plan, context.registry))
        elif self._diagnosing and not wanted:
            self._diagnosing.cancel()
            self._diagnosing = None

    async def _leave(self) -> None:
        self._monitor.not_ready("stopping")
        self._guard.cancel()
        self._following.cancel()
        self._diagnose(False)
        await asyncio.gather(*(t.end() for t in self._owners.values()), return_exceptions=True)
        leaving = asyncio.create_task(self._membership.leave())
        await asyncio.wait([leaving], timeout=_LEAVE_SECONDS)
