"""One partition's commits: the events so far, with the state and the position that they lead to.

One commit is under way while the next is being computed. If it fails, both are thrown away.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from copy import copy

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.events import Event
from ocp_stream.engine.work import Work
from ocp_stream.kafka.service.checkpoint import CHECKPOINT_KEY, Checkpoint
from ocp_stream.kafka.service.context import WorkerContext
from ocp_stream.kafka.service.inputs import MergedInputs
from ocp_stream.kafka.service.outbox import Outbox
from ocp_stream.kafka.service.resume import Resumed
from ocp_stream.kafka.service.transactions import StateRecords, Transactions

Positions = dict[TopicPartition, int]
Encoders = dict[str, Callable[[Event], bytes]]
"""By topic."""

_REVIEW_SECONDS = 60.0


class Commits:
    def __init__(
        self,
        number: int,
        context: WorkerContext,
        resumed: Resumed,
        inputs: MergedInputs,
        transactions: Transactions,
        encoders: Encoders,
    ) -> None:
        self.count = 0
        self._number, self._context, self._monitor = number, context, context.monitor
        self._changelog, self._engine = resumed.changelog, resumed.changelog.engine
        self._history, self._chose_start = resumed.history, resumed.chose_start
        self._inputs, self._transactions, self._encoders = inputs, transactions, encoders
        self._routes, self._spread = context.layout.routes(number), context.layout.spread
        self._state = context.layout.log("state", number)
        self.outbox = self._new_outbox()
        self.advisor = Advisor(self._engine)
        self._reviewed = time.monotonic()
        self._dropped = copy(self._engine.counts)
        self._task: asyncio.Task[None] | None = None
        self._sealed = self._committed = inputs.positions()
        checkpoint = resumed.checkpoint
        self.last_reset = self._sealed_reset = checkpoint.last_reset if checkpoint else None
        # A start that was chosen is stored at once, or `now` would move with each restart.
        if checkpoint or resumed.chose_start:
            self._sealed = checkpoint.positions(number) if checkpoint else {}
        # New alphas are stored at once too, even by a partition that gets no input.
        if resumed.changelog.alphas_before:
            self._sealed = {}
        self._report_sizes()

    @property
    def needed(self) -> bool:
        return self._inputs.positions() != self._sealed or self.last_reset != self._sealed_reset

    @property
    def under_way(self) -> bool:
        return self._task is not None and not self._task.done()

    async def start(self) -> None:
        """Call it between works."""
        await self.finish()
        outbox, records, checkpoint = await self._context.turns.run(self._seal())
        self._task = asyncio.create_task(self._send(outbox, records, checkpoint, self._sealed))
        self._report_sizes()

    async def finish(self) -> None:
        """Wait for the commit that is under way, and raise if it has failed."""
        if self._task:
            task, self._task = self._task, None
            await task

    def report_lag(self) -> None:
        """A gathered topic reports the lag of all its partitions together."""
        lags = Counter[str]()
        for feed in self._inputs.feeds:
            lags[feed.source.topic] += max(feed.end - self._committed.get(feed.source, 0), 0)
        for topic, lag in lags.items():
            self._monitor.lag(topic, self._number, lag)

    def _new_outbox(self) -> Outbox:
        tally, allowance = self._monitor.new_tally(), self._context.allowance
        return Outbox(self._routes, tally, allowance, self._spread, self._encoders)

    def _seal(self) -> Work[tuple[Outbox, StateRecords, Checkpoint]]:
        yield ()
        layout, engine, inputs = self._context.layout, self._engine, self._inputs
        outbox, self.outbox = self.outbox, self._new_outbox()
        outbox.tally.count_skipped(inputs.take_skipped())
        outbox.tally.count_drops(self._dropped, engine.counts, engine.join.last_conflict)
        self._dropped = copy(engine.counts)
        if time.monotonic() > self._reviewed + _REVIEW_SECONDS:
            self._reviewed = time.monotonic()
            outbox.tally.cautions += self.advisor.review()
        records = self._changelog.changes(self._context.allowance.record_bytes)
        self._sealed, self._sealed_reset = inputs.positions(), self.last_reset
        checkpoint = Checkpoint.at(
            self._changelog.sequence,
            layout.stored_partitions,
            self._sealed,
            inputs.marks(),
            self._history,
            features_placed_by=inputs.placement.features.rule,
            chose_start=self._chose_start,
            last_reset=self.last_reset,
            variant_fields=tuple(self._context.plan.fields.variants),
        )
        records.append((CHECKPOINT_KEY, msgspec.json.encode(checkpoint)))
        return outbox, records, checkpoint

    async def _send(
        self, outbox: Outbox, records: StateRecords, checkpoint: Checkpoint, positions: Positions
    ) -> None:
        began, offsets = time.monotonic(), checkpoint.group_offsets(self._number)
        if checkpoint.gathered and self.count:
            # Commit only the offsets that moved: a gathered app may have hundreds of logs.
            moved = [log for log in offsets if positions[log] != self._committed.get(log)]
            offsets = {log: offsets[log] for log in moved} or offsets
        try:
            await self._transactions.commit(outbox, self._state, records, offsets)
        except Exception:
            self._monitor.commit_failed()
            raise
        self.count += 1
        self._committed = positions
        seconds = time.monotonic() - began
        self._monitor.committed(outbox.tally, seconds, label_delays=outbox.label_delays)
        self.report_lag()

    def _report_sizes(self) -> None:
        join = self._engine.join
        self._monitor.sizes(
            self._number, pending=len(join.pending), held=len(join.held), keys=len(join.keys)
        )
        self._monitor.advised(self._number, self.advisor)
