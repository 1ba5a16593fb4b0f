"""Every release opens the states that earlier ones stored, and goes on as they would have.

`python -m tests.engine.state.test_samples` adds the samples that are missing. Never replace one.
"""

import gzip
from pathlib import Path

import msgspec
import numpy as np
import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.state import Changelog
from ocp_stream.engine.state.format import VERSION
from tests.engine.methods.contract import (
    EACH_METHOD,
    EACH_MODEL,
    EACH_SCORE,
    case,
    messages,
    name_of,
)
from tests.engine.state.topic import Topic

FOLDER = Path(__file__).parent / "samples"
CASES = {
    name_of(settings): case(settings.method, settings.model, settings.score, (0.1, 0.3))
    for settings in EACH_METHOD + EACH_MODEL + EACH_SCORE
    if settings.score == "absolute" or settings.method in ("driftocp", "adaptive")
}


class Sample(msgspec.Struct):
    """A changelog, the messages that came next, and their events."""

    records: list[tuple[bytes, bytes]]
    messages: list[tuple[bool, dict]]
    events: list[dict]


def make(settings):
    errors = np.random.default_rng(0).normal(size=150) * np.repeat([1, 40], [50, 100])
    stream = list(messages(settings, errors, delay=3))
    topic, log = Topic(), Changelog(Engine(settings))
    early = Label("k0", 149, 0.0, stream[-1].label, Source("labels", 0, 7), b"{}")
    for batch in ([early, *stream[:200]], stream[200:230], stream[230:250]):
        log.engine.process(batch)
        topic.commit(log)
    topic.compact()
    rest = [stream[10], *stream[250:]]
    events = msgspec.json.decode(msgspec.json.encode(log.engine.process(rest)))
    return Sample(topic.records, [(type(m) is Label, msgspec.to_builtins(m)) for m in rest], events)


def close_to(value):
    """Other processors and maths libraries round differently."""
    if isinstance(value, dict):
        return {name: close_to(item) for name, item in value.items()}
    if isinstance(value, list):
        return [close_to(item) for item in value]
    return pytest.approx(value, rel=1e-5, abs=1e-7) if isinstance(value, float) else value


def stored(name):
    """The sets of `contextual` changed with format 3: see test_contextual_migration.py."""
    older = name.startswith("contextual") and FOLDER / "v2"
    return sorted(path for path in FOLDER.glob(f"v*/{name}.msgpack.gz") if path.parent != older)


@pytest.mark.parametrize("name", CASES)
def test_a_stored_sample_opens_and_continues(name):
    assert stored(name)
    for path in stored(name):
        sample = msgspec.msgpack.decode(gzip.decompress(path.read_bytes()), type=Sample)
        engine = Topic(sample.records).restore(CASES[name]).engine
        rest = [
            msgspec.convert(m, Label if is_label else Features) for is_label, m in sample.messages
        ]
        events = msgspec.json.decode(msgspec.json.encode(engine.process(rest)))
        assert events == close_to(sample.events)


if __name__ == "__main__":
    for name, settings in CASES.items():
        if not stored(name):
            path = FOLDER / f"v{VERSION}" / f"{name}.msgpack.gz"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(gzip.compress(msgspec.msgpack.encode(make(settings)), mtime=0))
