"""Serves one restored partition: fetch, compute in slices, commit."""

import asyncio
import time

from ocp_stream.engine.events import Event, Rejected
from ocp_stream.engine.work import Work
from ocp_stream.kafka.service.commits import Commits
from ocp_stream.kafka.service.context import WorkerContext
from ocp_stream.kafka.service.history import SilentHistory
from ocp_stream.kafka.service.inputs import MergedInputs
from ocp_stream.kafka.service.resume import Resumed
from ocp_stream.kafka.service.schedule import CommitSchedule
from ocp_stream.kafka.service.turns import SHORT_TURN_SECONDS, TURN_SECONDS, SliceSize
from ocp_stream.kafka.state.resets import ResetCursor

_IDLE_WAIT_SECONDS = 0.5


class Partition:
    def __init__(
        self,
        number: int,
        context: WorkerContext,
        resumed: Resumed,
        inputs: MergedInputs,
        commits: Commits,
        resets: ResetCursor,
    ) -> None:
        self.commits = commits
        self._number, self._layout, self._turns = number, context.layout, context.turns
        self._engine, self._history = resumed.changelog.engine, SilentHistory(resumed.history)
        self._inputs, self._resets = inputs, resets
        plan = context.plan
        self._placed_by_key = plan.fields.keyed_by_record() and plan.limits.join_by == "key"
        self._schedule = CommitSchedule(number, context.interval)
        self._slice = SliceSize()

    async def serve(self, stop: asyncio.Event) -> None:
        """Until `stop` is set; then commit what has been computed."""
        inputs, commits = self._inputs, self.commits
        while not stop.is_set():
            began = time.monotonic()
            self._follow_changes()
            await inputs.fetch(self._patience(began))
            await self._compute(stop)
            inputs.placement.warn(has_features=bool(self._engine.join.keys))
            due = self._schedule.is_due(inputs.backlog) and commits.needed
            if due and not (commits.under_way and inputs.behind):
                await self._commit()
            if not commits.under_way:
                await commits.finish()
            commits.report_lag()
            rest = self._schedule.next_fetch(began) - time.monotonic()
            if rest > 0 and not inputs.behind:
                await asyncio.sleep(rest)
        if commits.needed:
            await commits.start()
        await commits.finish()

    def _follow_changes(self) -> None:
        """Keys that an operator has reset, and partitions that gathered inputs have gained."""
        if self._resets.apply(self._engine):
            self.commits.last_reset = self._resets.last
        if self._layout.source_count > len(self._inputs.feeds):
            self._inputs.add(dict.fromkeys(self._layout.sources(self._number), 0))

    def _patience(self, now: float) -> float:
        """How long a fetch may wait for records."""
        if self.commits.needed:
            return min(max(self._schedule.due - now, 0.0), _IDLE_WAIT_SECONDS)
        return _IDLE_WAIT_SECONDS

    async def _compute(self, stop: asyncio.Event) -> None:
        """Work through what has been fetched."""
        schedule, commits = self._schedule, self.commits
        while self._inputs.unprocessed and not stop.is_set():
            backlog = self._inputs.backlog
            keeping_up = not backlog and time.monotonic() < schedule.due + schedule.pace / 2
            turn = SHORT_TURN_SECONDS if keeping_up else TURN_SECONDS
            count, in_loop, in_pool = await self._turns.timed(self._compute_slice(), turn)
            if count is None:
                return
            commits.outbox.seconds += in_loop
            self._slice.observe(count, in_loop, in_pool)
            overdue = schedule.is_due(backlog, slack=schedule.pace) and not commits.under_way
            if overdue or commits.outbox.full:
                await self._commit()

    async def _commit(self) -> None:
        messages = self.commits.outbox.messages
        await self.commits.start()
        self._schedule.committed(messages)
        self._history.reached(self._inputs.positions())

    def _compute_slice(self) -> Work[int | None]:
        messages = self._inputs.take(self._slice.count)
        if not messages:
            return None if messages is None else 0
        events: list[Event] = []
        for is_history, run in self._history.runs(messages):
            yield ()
            answers = yield from self._engine.work(run)
            self.commits.outbox.label_delays += self._engine.delays
            self.commits.outbox.tally.cautions += self.commits.advisor.read(run, answers)
            if not is_history:
                events += answers
        yield ()
        if Rejected in set(map(type, events)):
            events = self._history.without_its_rejections(events)
            self._explain(events)
        self.commits.outbox.add_events(events)
        self.commits.outbox.messages += len(messages)
        return len(messages)

    def _explain(self, events: list[Event]) -> None:
        for event in events:
            if type(event) is Rejected and event.reason == "unmatched_label":
                is_here = self._placed_by_key and event.key in self._engine.join.keys
                self._inputs.placement.explain(event, is_here)
