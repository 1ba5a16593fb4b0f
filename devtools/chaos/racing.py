"""Traffic whose logs may overtake each other, and its audit.

On several brokers, or gathered from several partitions, the order of the input depends on when each
record was fetched. So all answers go to one topic, which shows the order that the service took. The
audit demands that this order has each input once and keeps each log's own, and that an undisturbed
engine gives the same output for it.
"""

from collections import defaultdict
from typing import Any

import orjson

from devtools.chaos.traffic import Traffic, read_message
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Drift, Message, Rejected, Shift, encode
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings

_LABEL_PARTITIONS = 3


class RacingTraffic(Traffic):
    outputs = ("predictions", "drift")
    has_one_order = False

    @property
    def flags(self) -> list[str]:
        answers = self.cluster.topic("predictions")
        return [*super().flags, "--outcomes-topic", answers, "--rejected-topic", answers]

    def expected(self, settings: MethodSettings) -> dict[tuple[str, int], list[bytes]]:
        parser = Parser.of(settings, self.limits, self.fields)
        inputs = defaultdict(list)
        for partition, records in self._log.items():
            for role, key, raw, offset in records:
                source = Source(self.cluster.topic(role), partition, offset)
                inputs[self._engine_of(partition)].append(
                    read_message(parser, role, key, raw, source)
                )
        output = defaultdict(list)
        for number, answers in self.cluster.read("predictions").items():
            events = [orjson.loads(record.value() or b"") for record in answers]
            for event in Engine(settings, self.limits).process(as_taken(inputs[number], events)):
                role = "drift" if isinstance(event, Drift | Shift) else "predictions"
                output[role, number].append(encode(event))
        return output

    def _engine_of(self, partition: int) -> int:
        return partition


class GatheredTraffic(RacingTraffic):
    """As a serving stack writes it: two horizons keyed by request, and labels with an id alone."""

    fields = FieldSettings(key_from="field", variant=("horizon",))
    limits = JoinSettings(join_by="id")

    @property
    def flags(self) -> list[str]:
        return [*super().flags, "--gather"]

    def create_topics(self) -> None:
        self.cluster.create("features")
        self.cluster.create("labels", _LABEL_PARTITIONS)
        self.cluster.create_missing(gather=True)

    def send(self, role: str, key: str, value: Any) -> None:
        if role == "labels":
            self._write(role, None, value, self._random.randrange(_LABEL_PARTITIONS))
        elif isinstance(value, bytes):
            super().send(role, key, value)
        else:
            for horizon in (1, 2):
                forecast = {
                    "key": key,
                    "horizon": horizon,
                    "prediction": value["prediction"] / horizon,
                }
                super().send(role, f"request-{value['id']}", value | forecast)

    def _engine_of(self, partition: int) -> int:
        return 0


def as_taken(inputs: list[Message], events: list[dict[str, Any]]) -> list[Message]:
    """The messages in the order of their answers. Raises for one that is lost or repeated."""
    waiting = {_name_of_input(message): message for message in inputs}
    ordered: list[Message] = []
    reached: dict[tuple[object, object], int] = {}
    for event in events:
        if event["type"] in ("path", "path_outcome"):
            continue
        if (message := waiting.pop(_name_of_answer(event), None)) is None:
            # One label has an outcome for each variant. A repeat shows in the comparison.
            if event["type"] == "outcome":
                continue
            raise AssertionError(f"an answer is repeated, or has no input: {event}")
        # A label that was taken before its features is answered right after them.
        was_held = type(message) is Label and bool(ordered) and ordered[-1].id == message.id
        ordered.append(message)
        assert message.source is not None and message.source.offset is not None
        log = message.source.topic, message.source.partition
        if not was_held:
            if message.source.offset < reached.get(log, 0):
                raise AssertionError(f"answered out of its log's order: {message}")
            reached[log] = message.source.offset
    if waiting:
        first = next(iter(waiting.values()))
        raise AssertionError(f"{len(waiting)} messages have no answer, such as {first}")
    return ordered


def _name_of_input(message: Message) -> tuple[object, ...]:
    if type(message) is Rejected and (source := message.source):
        return "rejected", source.topic, source.partition, source.offset
    if type(message) is Features:
        return "prediction", message.id, message.variant
    return "outcome", message.id


def _name_of_answer(event: dict[str, Any]) -> tuple[object, ...]:
    if event["type"] == "rejected":
        return "rejected", *(event["source"][name] for name in ("topic", "partition", "offset"))
    if event["type"] == "prediction":
        return "prediction", event["id"], event.get("variant")
    return "outcome", event["id"]
