"""Holds one partition while the group assigns it: take, serve, and on failure take again."""

import asyncio
import time
from dataclasses import replace

from aiokafka import AIOKafkaClient, errors

from ocp_stream import logs
from ocp_stream.engine.events import Path, PathOutcome, Shift
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.state import Changelog
from ocp_stream.kafka.client.causes import explain, is_denial
from ocp_stream.kafka.client.connection import client_options
from ocp_stream.kafka.client.log_reader import LogReader, OutOfRange
from ocp_stream.kafka.service.checkpoint import latest_commit
from ocp_stream.kafka.service.commits import Commits, Encoders
from ocp_stream.kafka.service.context import WorkerContext
from ocp_stream.kafka.service.first_state import FirstState
from ocp_stream.kafka.service.garbage import GarbageCollector
from ocp_stream.kafka.service.inputs import MergedInputs
from ocp_stream.kafka.service.membership import Membership
from ocp_stream.kafka.service.partition import Partition
from ocp_stream.kafka.service.placement import Placement
from ocp_stream.kafka.service.recovery import blaming
from ocp_stream.kafka.service.resume import resume
from ocp_stream.kafka.service.scope import Closers, scope
from ocp_stream.kafka.service.torn import mend
from ocp_stream.kafka.service.transactions import Retake, Transactions

LAST_COMMIT_SECONDS = 5.0

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0

log = logs.get_logger(__name__)


class PartitionOwner:
    def __init__(
        self,
        number: int,
        context: WorkerContext,
        membership: Membership,
        first_state: FirstState,
        collector: GarbageCollector,
    ) -> None:
        self._number, self._context, self._membership = number, context, membership
        self._stop = asyncio.Event()
        self._partition: Partition | None = None
        self._reader: LogReader | None = None
        self._first_state, self._collector = first_state, collector
        context.monitor.restoring(number)
        self.task = asyncio.create_task(self._hold())

    @property
    def trouble(self) -> str | None:
        """Why an input of the partition has been out of reach for a while."""
        return self._reader.leaders.trouble if self._reader and self._partition else None

    async def end(self) -> None:
        """Give the partition up, after a last commit if that can be had in time."""
        self._stop.set()
        if self._partition:
            await asyncio.wait([self.task], timeout=LAST_COMMIT_SECONDS)
            if not self.task.done():
                log.warning("last commit given up; it will be redone", partition=self._number)
        # aiokafka can swallow a cancellation that meets a result.
        while self.task.cancel():
            await asyncio.wait([self.task], timeout=1.5)
        self._partition = None
        self._context.monitor.released(self._number)
        if not self.task.cancelled():
            self.task.result()

    async def _hold(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stop.is_set():
            await self._membership.confirm(self._number)
            cause = await self._attempt()
            if cause is None:
                return
            log.warning("partition interrupted", partition=self._number, cause=cause)
            self._context.monitor.restoring(self._number)
            if self._partition and self._partition.commits.count:
                pause = _FIRST_PAUSE
            self._partition = None
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _attempt(self) -> str | None:
        """Take and serve the partition. Returns the cause of a failure that may pass."""
        try:
            async with scope() as closers:
                self._partition = await self._take(closers)
                await self._partition.serve(self._stop)
        except errors.ProducerFenced:
            return "another instance has taken it, or its transaction ran out of time"
        except errors.KafkaError as error:
            if is_denial(error):
                raise
            return explain(error)
        except (Retake, OutOfRange, OSError) as error:
            return str(error) or "the broker did not answer in time"
        finally:
            self._collector.request()
        return None

    async def _take(self, closers: Closers) -> Partition:
        number, context, began = self._number, self._context, time.monotonic()
        plan, layout = context.plan, context.layout
        options = {**client_options(plan.connection), "client_id": f"{plan.topics.app}-service"}
        client, writer = AIOKafkaClient(**options), AIOKafkaClient(**options)
        closers += client.close, writer.close
        await client.bootstrap()
        await writer.bootstrap()
        transactions = Transactions(writer, plan.topics, number, context.allowance)
        await client.set_topics([*plan.topics.inputs, plan.topics.name("state")])
        await transactions.start()

        # Read the offsets before the changelog, so that it seems behind only if it really is.
        reader = self._reader = LogReader(client)
        committed = await self._membership.committed(layout.sources(number))
        state = layout.log("state", number)
        with blaming(state):
            await mend(transactions, layout.outputs(number), state, latest_commit(committed))
        end = transactions.changelog_end = await reader.end(state)
        if plan.service.start_from is not None:
            first = await self._first_state.check(reader)
            if first and not first.chose_start:
                # The app is not new, though this partition may have had no input so far.
                plan = replace(plan, service=replace(plan.service, start_from=None, history="skip"))
        resumed = await resume(
            reader, plan, layout, number, committed, context.turns, end, context.beginnings
        )
        checkpoint = resumed.checkpoint
        if checkpoint is None:
            await self._first_state.check(reader)
        resets = await context.resets.cursor(checkpoint.last_reset if checkpoint else None)

        rule = checkpoint.features_placed_by if checkpoint else None
        placement = Placement(number, layout.partitions, rule)
        inputs = MergedInputs(reader, context.registry, plan, resumed.offsets, placement)
        encoders = await self._encoders()
        self._announce(resumed.changelog, time.monotonic() - began)
        commits = Commits(number, context, resumed, inputs, transactions, encoders)
        return Partition(number, context, resumed, inputs, commits, resets)

    async def _encoders(self) -> Encoders:
        context, method = self._context, self._context.plan.method
        unused: set[type] = set() if method.shifts else {Shift}
        unused |= set() if method.path_length else {Path, PathOutcome}
        wide = needs(method).label if context.plan.limits.wide_outcomes else None
        return {
            output.topic: await context.registry.encoder(
                output.topic, kinds - unused, wide, bool(method.quantiles)
            )
            for output, kinds in context.layout.routes(self._number).items()
        }

    def _announce(self, changelog: Changelog, seconds: float) -> None:
        engine = changelog.engine
        self._context.monitor.restored(self._number, seconds)
        log.info(
            "partition restored",
            partition=self._number,
            keys=len(engine.join.keys),
            pending=len(engine.join.pending),
            seconds=round(seconds, 2),
        )
        if before := changelog.alphas_before:
            now = engine.settings.alphas
            log.info("alphas changed", partition=self._number, before=before, now=now)
