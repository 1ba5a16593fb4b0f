"""The engine that `run`, `replay`, `pipe` and `backtest` all drive."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from ocp_stream.conformal.calibrator import DriftEvent
from ocp_stream.engine.events import Drift, Event, Message, Outcome, Prediction, Rejected, Result
from ocp_stream.engine.join import Counts, Join, Plan, key_of
from ocp_stream.engine.keys import Key, KeyRecord, Lesson, Shape
from ocp_stream.engine.messages import DEFAULT_KEY, Features, Label
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.work import Work, run_inline, together

Warm = Mapping[str, bytes]
"""The states that new keys start from. That of the default key serves keys without their own."""


class LevelStatus(NamedTuple):
    alpha: float
    stage: int | None
    round: int | None
    calibration_size: int | None
    threshold: float | None
    coverage: float | None


class KeyStatus(NamedTuple):
    key: str
    labels_seen: int
    pending: int
    levels: list[LevelStatus]


class Engine:
    """One method over the keys of one partition.

    The events depend on the messages and their order alone: not on how they are cut into batches,
    where jobs run, or whether the state was restored in between. One work runs at a time, and an
    engine whose work failed or was abandoned must be dropped.
    """

    def __init__(
        self, settings: MethodSettings, limits: JoinSettings | None = None, warm: Warm | None = None
    ) -> None:
        self.settings = settings
        self.blueprint = blueprint(settings)
        self.join = Join(limits or JoinSettings(), self._warm_key, settings.feature_count)
        self._warm = warm or {}
        self._results: dict[int, tuple[Result, ...]] = {}

    @property
    def batched(self) -> bool:
        """Whether the method has jobs for a pool."""
        return self.blueprint.batched

    @property
    def counts(self) -> Counts:
        return self.join.counts

    @property
    def delays(self) -> list[float]:
        """Seconds from features to label, for the labels of the last batch."""
        return self.join.delays

    def process(self, messages: Iterable[Message]) -> list[Event]:
        return run_inline(self.work(messages))

    def work(self, messages: Iterable[Message]) -> Work[list[Event]]:
        plan = self.join.plan(messages)
        if not self.batched:
            return self._answer(plan, None)
        steps = [(each[0], Step(each[1], each[2])) for each in plan if type(each) is tuple]
        yield from _work_by_key(steps)
        return self._answer(plan, (s.drifts for _, s in steps if type(s.message) is Label))

    def finish(self) -> list[Event]:
        """End the input: reject the labels that still wait for their features."""
        return list(self.join.finish())

    def _answer(self, plan: Plan, computed: Iterator[Sequence[DriftEvent]] | None) -> list[Event]:
        """The events of a plan. The methods run here, unless their work is `computed` already."""
        events: list[Event] = []
        emit, method, moment = events.append, self.settings.method, datetime.fromtimestamp
        for step in plan:
            if type(step) is Rejected:
                emit(step)
                continue
            key, message, ticket = step
            time = None if message.time is None else moment(message.time, UTC)
            if type(message) is Features:
                if computed is None:
                    key.method.predict(message, ticket)
                value, seen = ticket.prediction, key.labels_seen
                emit(Prediction(key.name, message.id, time, method, value, seen, ticket.sets))
                continue
            label = message.label
            emit(
                Outcome(key.name, message.id, time, method, label, self._judge(key, ticket, label))
            )
            drifts = key.method.learn(ticket.memo, label) if computed is None else next(computed)
            for drift in drifts:
                emit(Drift(key.name, message.id, time, method, *msgspec.structs.astuple(drift)))
        return events

    def _judge(self, key: Key, ticket: Ticket, label: float | str) -> tuple[Result, ...]:
        """Count a label against the sets as they were issued."""
        bits = level = 0
        for issued in ticket.sets:
            if issued.covers(label):
                bits |= 1 << level
                key.covered[level] += 1
            level += 1  # noqa: SIM113 (enumerate costs a tenth of this path)
        key.labels_seen += 1
        if key.lessons is not None:
            key.lessons.append((ticket.memo, label, bits))
        if bits not in self._results:
            alphas = enumerate(self.settings.alphas)
            self._results[bits] = tuple(Result(a, bool(bits >> i & 1)) for i, a in alphas)
        return self._results[bits]

    def relearn(self, lessons: Iterable[tuple[Key, Sequence[Lesson]]]) -> Work[None]:
        """Learn stored labels again, without events."""
        steps = []
        for key, listed in lessons:
            key.labels_seen += len(listed)
            for level in range(len(key.covered)):
                key.covered[level] += sum([bits >> level & 1 for _, _, bits in listed])
            for memo, label, _ in listed:
                if self.batched:
                    steps.append((key, Step(Label(key.name, 0, None, label), Ticket(memo=memo))))
                else:
                    key.method.learn(memo, label)
        yield from _work_by_key(steps)

    def new_key(self, name: str, shape: Shape) -> Key:
        return Key(name, shape, self.blueprint.new(), len(self.settings.alphas))

    def _warm_key(self, name: str, shape: Shape) -> Key:
        key = self.new_key(name, shape)
        if packed := self._warm.get(name) or self._warm.get(DEFAULT_KEY):
            record = msgspec.msgpack.decode(packed, type=KeyRecord)
            # A model of other features would be no start at all.
            if record.shape == shape:
                key.load(record)
        return key

    def export(self) -> dict[str, bytes]:
        """What each key has learnt, as the `warm` start of another engine."""
        return {name: msgspec.msgpack.encode(key.record()) for name, key in self.join.keys.items()}

    def status(self, names: Iterable[str] | None = None) -> Iterator[KeyStatus]:
        """The named keys, or all in sorted order."""
        keys, pending = self.join.keys, Counter(map(key_of, self.join.pending))
        for key in (
            keys[name] for name in (sorted(keys) if names is None else names) if name in keys
        ):
            seen = key.labels_seen
            levels = [
                LevelStatus(alpha, stage, round, size, threshold, covered / seen if seen else None)
                for alpha, ((stage, round, size), threshold), covered in zip(
                    self.settings.alphas, key.method.status(), key.covered, strict=True
                )
            ]
            yield KeyStatus(key.name, seen, pending[key.name], levels)


def _work_by_key(steps: Iterable[tuple[Key, Step]]) -> Work[None]:
    by_key: dict[Key, list[Step]] = {}
    for key, step in steps:
        by_key.setdefault(key, []).append(step)
    return together([key.method.work(own) for key, own in by_key.items()])
