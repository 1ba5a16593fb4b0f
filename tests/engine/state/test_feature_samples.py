"""Stored samples of what formats 2 and 3 add, as a changelog and as a file.

`python -m tests.engine.state.test_feature_samples` adds the missing ones. Never replace one.
"""

import gzip
import io
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine import messages as kinds
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings
from ocp_stream.engine.state import Changelog
from ocp_stream.state_file import StateWriter, read_frames
from tests.engine.methods.contract import case, messages
from tests.engine.state.test_samples import FOLDER, close_to
from tests.engine.state.topic import Topic

LIMITS = JoinSettings(join_by="id", label_revisions=2.0)
CASES = {
    "driftocp": MethodSettings(shifts=ShiftSettings()),
    "one-sided": MethodSettings("rolling", side="upper", support=(-50.0, np.inf)),
    "by-class": MethodSettings("rolling", score="lac:by_class=true"),
}
FORMAT_3 = {
    "contextual": MethodSettings("contextual", shifts=ShiftSettings()),
    "contextual-classes": MethodSettings("contextual", score="lac"),
    "class-alpha": MethodSettings(
        "contextual", score="aps:randomized=true", class_alphas=(("a", 0.2),)
    ),
    "planning": MethodSettings("contextual", quantiles=(0.1, 0.5, 0.9), path_length=2),
    "window": MethodSettings("rolling"),
}
CASES |= FORMAT_3
WINDOW = JoinSettings(join_by="id", label_window=5.0, default_label="0", wide_outcomes=True)
SERVED = (PredictionSet(0.1, "interval", -1.0, 1.0),)


def limits_of(name):
    return WINDOW if name == "window" else LIMITS


class FeatureSample(msgspec.Struct):
    records: list[tuple[bytes, bytes]]
    file: bytes
    messages: list[tuple[str, dict]]
    events: list[dict]


def with_variants(settings):
    errors = np.random.default_rng(0).normal(size=260) + np.repeat([0, 9], [220, 40])
    for message in messages(case("split", score=settings.score.partition(":")[0]), errors, delay=3):
        if type(message) is kinds.Features:
            yield from (msgspec.structs.replace(message, variant=name) for name in "12")
        else:
            yield message
            if message.id % 50 == 0:
                yield kinds.Withdrawal(message.key, message.id, message.time)


def make(settings, limits):
    stream, topic = list(with_variants(settings)), Topic()
    for message in stream[580:600] if limits.wide_outcomes else ():
        if type(message) is kinds.Features:
            message.served, message.carried = SERVED, {"shop": "A"}
    log = Changelog(Engine(replace(settings, alphas=(0.3, 0.1)), limits))
    log.engine.process([kinds.Label("default", 250, 0.0, stream[-1].label), *stream[:560]])
    topic.commit(log)
    log = topic.restore(settings, limits)
    log.engine.process(stream[560:600])
    topic.commit(log)
    topic.compact()
    writer = StateWriter(file := io.BytesIO())
    writer.add(log.engine)
    writer.close()
    rest = [stream[10], *stream[600:]]
    events = msgspec.json.decode(msgspec.json.encode(log.engine.process(rest)))
    listed = [(type(m).__name__, msgspec.to_builtins(m)) for m in rest]
    return FeatureSample(topic.records, file.getvalue(), listed, events)


def path_of(name):
    return FOLDER / ("v3" if name in FORMAT_3 else "v2") / "features" / f"{name}.msgpack.gz"


@pytest.mark.parametrize("name", CASES)
def test_a_stored_sample_opens_and_continues(name):
    sample = msgspec.msgpack.decode(gzip.decompress(path_of(name).read_bytes()), type=FeatureSample)
    rest = [msgspec.convert(message, getattr(kinds, kind)) for kind, message in sample.messages]
    from_topic = Topic(sample.records).restore(CASES[name], limits_of(name)).engine
    for engine in (from_topic, *read_frames(io.BytesIO(sample.file)).engines):
        events = msgspec.json.decode(msgspec.json.encode(engine.process(rest)))
        for event in events if name not in FORMAT_3 else ():
            # The release that made the samples had no such field.
            event.pop("since_prediction_time", None)
        assert events == close_to(sample.events)
    assert bool(CASES[name].shifts) == any(event["type"] == "shift" for event in events)


if __name__ == "__main__":
    for name, settings in CASES.items():
        if not (path := path_of(name)).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(
                gzip.compress(msgspec.msgpack.encode(make(settings, limits_of(name))), mtime=0)
            )
