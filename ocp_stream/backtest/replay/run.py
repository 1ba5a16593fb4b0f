"""Tries methods on a range of the input topics, with one engine for each partition and method."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ocp_stream.backtest.play.trial import Callbacks, Candidate, Trial, one_stream
from ocp_stream.backtest.replay.partitions import join_partitions
from ocp_stream.backtest.results import Findings, Results, notes_of_any, skipped_by_any
from ocp_stream.backtest.wording import count
from ocp_stream.engine.events import Event, Message, Rejected
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features
from ocp_stream.engine.parser import Parser
from ocp_stream.errors import InputError
from ocp_stream.kafka.replay.ranges import ReplayPlan
from ocp_stream.kafka.replay.reading import STALL_SECONDS, Decoding
from ocp_stream.kafka.replay.replay import read_replay, why_empty
from ocp_stream.kafka.replay.window import Offered
from ocp_stream.kafka.schemas import Registry, SchemaSettings
from ocp_stream.kafka.settings import ConnectionSettings
from ocp_stream.pool import Pool


@dataclass(frozen=True)
class Replayed:
    """One partition: its records of the features topic, and the findings of each method."""

    rows: int
    findings: list[Findings]
    offered: Offered


def decoding_for(
    candidates: Sequence[Candidate], fields: FieldSettings, schemas: SchemaSettings
) -> Decoding:
    """One for all methods, so that each record is read once and all predict the same rows."""
    first, *others = candidates
    registry = Registry(schemas, patience=STALL_SECONDS)
    first.limits.check_for_messages()
    settings = [each.settings for each in others]
    parser = Parser.of(first.settings, first.limits, fields, settings, registry.schemas)
    return Decoding(registry, parser)


@dataclass(frozen=True)
class Replay:
    connection: ConnectionSettings
    plan: ReplayPlan
    fields: FieldSettings
    schemas: SchemaSettings
    candidates: Sequence[Candidate]
    pool: int = 0

    def run(
        self, watch: Callbacks, partitions: Collection[int] | None = None
    ) -> dict[int, Replayed]:
        """Replay all partitions, or those named, in this process."""
        active: dict[int, _PartitionTrials] = {}
        done: dict[int, Replayed] = {}
        decoding = decoding_for(self.candidates, self.fields, self.schemas)
        topic, join_by = self.plan.topics.name("features"), self.candidates[0].limits.join_by
        with Pool(self.pool) as pool:
            for batch in read_replay(self.connection, self.plan, decoding, partitions, join_by):
                if batch.partition not in active:
                    active[batch.partition] = _PartitionTrials(self.candidates, topic)
                events = active[batch.partition].answer(batch.messages, pool)
                if batch.last:
                    done[batch.partition], last = active.pop(batch.partition).finish(batch.offered)
                    events += last
                if watch.events:
                    watch.events(events)
                watch.progress(batch.records / self.plan.records)
        return done

    def results(self, replayed: dict[int, Replayed]) -> Results:
        parts = [replayed[partition] for partition in sorted(replayed)]
        source = f"{self.plan.topics.name('features')} {self.plan.settings}".strip()
        rows = sum(part.rows for part in parts)
        if not rows:
            raise InputError(why_empty(self.plan, [part.offered for part in parts]))
        others = sum(part.offered.skipped for part in parts)
        passed_over = f"passed over {count(others, 'record')} with nothing to predict or learn"
        by_method = zip(*(part.findings for part in parts), strict=True)
        findings = [join_partitions(own) for own in by_method]
        return Results(
            source=source,
            rows=rows,
            skipped=skipped_by_any(findings),
            methods=[candidate.settings for candidate in self.candidates],
            traces=[trace for each in findings for trace in each.traces],
            notes=self.plan.notes + [passed_over] * bool(others) + notes_of_any(findings),
            limits=self.candidates[0].limits,
        )


class _PartitionTrials:
    def __init__(self, candidates: Sequence[Candidate], features_topic: str) -> None:
        self._trials = [Trial(candidate) for candidate in candidates]
        self._topic = features_topic
        self._requests = self._unreadable = 0

    def answer(self, messages: list[Message], pool: Pool) -> list[Event]:
        first = self._requests
        self._requests += sum(type(message) is Features for message in messages)
        sources = [message.source for message in messages if type(message) is Rejected]
        self._unreadable += sum(source.topic == self._topic for source in sources if source)
        numbers = list(range(first, self._requests))
        return one_stream([pool.run(trial.work(messages, numbers)) for trial in self._trials])

    def finish(self, offered: Offered) -> tuple[Replayed, list[Event]]:
        events = one_stream([trial.finish() for trial in self._trials])
        findings = [trial.findings() for trial in self._trials]
        return Replayed(self._requests + self._unreadable, findings, offered), events
