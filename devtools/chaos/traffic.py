"""Seeded input, and the output that an undisturbed engine gives for it.

Features and labels are written in turns, each wave acknowledged before the next. So there is one
right order, however far the service lags.
"""

import random
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import orjson
from confluent_kafka import Message as Record

from devtools.chaos.cluster import PATIENCE_SECONDS, Cluster, until
from ocp_stream.backtest.command import run_flags
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import (
    Drift,
    Message,
    Outcome,
    Path,
    PathOutcome,
    Prediction,
    Rejected,
    Shift,
    encode,
)
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Source
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.kafka.partitioners import partition_of
from ocp_stream.kafka.settings import OUTPUTS

START = 1_700_000_000
PATH_LENGTH = 2
ROLE_OF = {
    Prediction: "predictions",
    Outcome: "outcomes",
    Path: "predictions",
    PathOutcome: "outcomes",
    Drift: "drift",
    Rejected: "rejected",
    Shift: "drift",
}


class Traffic:
    """With `extras`, requests come in paths and say what was served, and outcomes are wide."""

    outputs: tuple[str, ...] = OUTPUTS
    fields, limits = FieldSettings(), JoinSettings()
    has_one_order = True

    def __init__(
        self, cluster: Cluster, seed: int = 0, keys: int = 12, *, extras: bool = False
    ) -> None:
        self.cluster, self._extras = cluster, extras
        if extras:
            self.fields = replace(self.fields, variant=("horizon",))
            self.limits = replace(self.limits, wide_outcomes=True)
        # A label in a window has no answer of its own, so it can't show an order that varies.
        if extras and self.has_one_order:
            self.limits = replace(self.limits, label_window=5.0, default_label="0")
        self.written: dict[tuple[str, int], int] = defaultdict(int)
        self._random = random.Random(seed)
        self._keys = [f"key-{number}" for number in range(keys)]
        self._producer = cluster.producer(queue_buffering_max_messages=0, batch_size=64 << 10)
        self._log: dict[int, list[tuple[str, bytes | None, bytes | None, int]]] = defaultdict(list)
        self._unlabelled: list[tuple[str, int, float]] = []
        self._waves = self._ids = 0

    @property
    def flags(self) -> list[str]:
        """What the service needs to read it."""
        return run_flags(self.fields, self.limits)

    def create_topics(self) -> None:
        self.cluster.create_missing()

    def send(self, role: str, key: str, value: object) -> None:
        """Write any one record. Those of a partition must be sent in the order of their times."""
        partition = partition_of(key.encode(), self.cluster.partitions, "murmur2")
        self._write(role, key.encode(), value, partition)

    def _write(self, role: str, key: bytes | None, value: object, partition: int) -> None:
        raw = value if value is None or isinstance(value, bytes) else orjson.dumps(value)
        self._producer.produce(self.cluster.topic(role), raw, key, partition)
        self._log[partition].append((role, key, raw, self.written[role, partition]))
        self.written[role, partition] += 1

    def flush(self) -> None:
        if self._producer.flush(3 * PATIENCE_SECONDS):
            raise TimeoutError("the broker did not take the input")

    def features(self, count: int) -> None:
        """The errors' scale jumps now and then, and one message in 200 is bad."""
        self._waves += 1
        for place in range(count):
            self._ids += 1
            path, step = divmod(place, PATH_LENGTH)
            if not (self._extras and step):
                key = self._random.choice(self._keys)
            x = self._random.gauss(0, 1)
            scale = 1 + 7 * (self._ids // (150 * len(self._keys)) % 2)
            self._unlabelled.append((key, self._ids, x + self._random.gauss(0, scale)))
            message = {"id": self._ids, "time": self._now, "prediction": x, "features": [x, x * x]}
            if self._extras:
                served = {"alpha": 0.1, "kind": "interval", "lower": x - 2, "upper": x + 2}
                message |= {"time": self._now + path / count, "horizon": step, "served": [served]}
            self.send("features", key, message)
            if self._ids % 200 == 0:
                self.send("features", key, b"{not json")

    def labels(self, share: float = 0.7) -> None:
        """For some of the predictions that lack one, in any order."""
        self._waves += 1
        self._random.shuffle(self._unlabelled)
        for _ in range(int(len(self._unlabelled) * share)):
            key, id, label = self._unlabelled.pop()
            self.send("labels", key, {"id": id, "time": self._now, "label": label})

    @property
    def _now(self) -> int:
        return START + self._waves

    def backlog(self, waves: int, size: int = 100) -> None:
        for _ in range(waves):
            self.features(size)
            self.flush()
            self.labels()
            self.flush()

    @contextmanager
    def flowing(self, size: int = 30) -> Iterator[None]:
        done = threading.Event()

        def flow() -> None:
            while not done.wait(0.05):
                self.backlog(1, size)

        thread = threading.Thread(target=flow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def wait_until_served(self, seconds: float = PATIENCE_SECONDS) -> None:
        """Until all that has been written so far is committed."""
        wanted = dict(self.written)

        def served() -> bool:
            committed = self.cluster.committed()
            return all(committed[place] >= count for place, count in wanted.items())

        until(served, "the service to commit its input", seconds)

    def expected(self, settings: MethodSettings) -> dict[tuple[str, int], list[bytes]]:
        parser, output = Parser.of(settings, self.limits, self.fields), defaultdict(list)
        for partition, records in self._log.items():
            messages = [
                read_message(
                    parser, role, key, raw, Source(self.cluster.topic(role), partition, at)
                )
                for role, key, raw, at in records
            ]
            for event in Engine(settings, self.limits).process(messages):
                output[ROLE_OF[type(event)], partition].append(encode(event))
        return output

    def audit(self, settings: MethodSettings | None = None) -> dict[str, int]:
        """Raise unless each partition of each output is right, byte for byte and in order."""
        self.wait_until_served()
        # The markers of the last commit reach the topics one by one.
        for role in self.outputs:
            until(partial(self.cluster.is_settled, role), f"the last markers in {role}")
        expected, counts = self.expected(settings or MethodSettings()), {}
        for role in self.outputs:
            got = self.cluster.read(role)
            for number, records in got.items():
                _compare(records, expected[role, number], f"{role}/{number}")
            counts[role] = sum(map(len, got.values()))
        return counts


def read_message(
    parser: Parser, role: str, key: bytes | None, raw: bytes | None, source: Source
) -> Message:
    return (parser.features if role == "features" else parser.label)(raw, key, None, source)


def _compare(got: list[Record], expected: list[bytes], where: str) -> None:
    for record, wanted in zip(got, expected, strict=False):
        if (value := record.value()) != wanted:
            copies = [other.offset() for other in got if other.value() == value]
            raise AssertionError(
                f"{where}, offset {record.offset()}: got {value!r} (read at offsets {copies}), "
                f"expected {wanted!r}"
            )
    if len(got) != len(expected):
        raise AssertionError(f"{where}: {len(got)} records, expected {len(expected)}")
