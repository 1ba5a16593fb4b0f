"""One method on one partition: an engine, and the record of what it did."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from ocp_stream.backtest.play.recorder import Recorder
from ocp_stream.backtest.results import Findings, Skipped
from ocp_stream.backtest.trace import full_name
from ocp_stream.engine.advice.features import FeatureChecks
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.events import Event, Message, Rejected, encode, encode_lines
from ocp_stream.engine.messages import Features
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.work import Work


@dataclass(frozen=True)
class Candidate:
    """A method to try, with all that an engine needs. `prediction` is one of several columns."""

    settings: MethodSettings
    limits: JoinSettings = field(default_factory=JoinSettings)
    warm: Warm | None = None
    prediction: str | None = None


@dataclass(frozen=True)
class Callbacks:
    """`events` is given every event. `progress` is given each further share of the work done."""

    events: Callable[[list[Event]], object] | None = None
    progress: Callable[[float], object] = field(default=lambda share: None)


def writing_to(file: BinaryIO | None) -> Callable[[list[Event]], object] | None:
    return None if file is None else lambda events: file.write(encode_lines(events))


class Trial:
    def __init__(self, candidate: Candidate) -> None:
        self._engine = Engine(candidate.settings, candidate.limits, candidate.warm)
        self._recorder = Recorder(candidate.settings, candidate.prediction)
        self._name = candidate.prediction and full_name(
            candidate.settings.method, candidate.prediction
        )
        self._skipped: dict[str, Skipped] = {}
        self._feature_checks = FeatureChecks(self._engine)
        self._notes: tuple[str, ...] = ()

    def work(self, messages: Sequence[Message], numbers: list[int]) -> Work[list[Event]]:
        """`numbers` tell which input row each of the `Features` among the messages is."""
        events = yield from self._engine.work(messages)
        requests = [message for message in messages if type(message) is Features]
        return self._take(events, requests, numbers)

    def finish(self) -> list[Event]:
        return self._take(self._engine.finish(), [], [])

    def findings(self) -> Findings:
        counts = self._engine.counts
        silent = {"duplicate": counts.duplicates, "evicted": counts.evicted}
        silent |= {"conflicting_label": counts.conflicts, "withdrawn_label": counts.withdrawn}
        silent["late_label"] = counts.late
        skipped = self._skipped | {reason: Skipped(n) for reason, n in silent.items() if n}
        return Findings(self._recorder.traces(), skipped, self._notes)

    def _take(
        self, events: list[Event], requests: list[Features], numbers: list[int]
    ) -> list[Event]:
        self._notes += tuple(found.text for found in self._feature_checks.read(requests))
        self._recorder.add(events, requests, numbers)
        for event in [event for event in events if type(event) is Rejected]:
            self._skipped.setdefault(event.reason, Skipped()).add(1, [_place(event)], event.detail)
        if self._name:
            for each in events:
                if type(each) is not Rejected:
                    each.method = self._name
        return events


def _place(event: Rejected) -> str:
    if source := event.source:
        return f"{source.topic}[{source.partition}] offset {source.offset}"
    return f"id {event.id}"


def one_stream(answers: Iterable[list[Event]]) -> list[Event]:
    """Several methods' events for one batch. A message that all reject is reported once."""
    stream: list[Event] = []
    reported: set[bytes] = set()
    for events in answers:
        stream += [e for e in events if type(e) is not Rejected or encode(e) not in reported]
        reported.update(encode(event) for event in events if type(event) is Rejected)
    return stream
