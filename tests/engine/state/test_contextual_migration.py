"""`contextual` goes on from format 2. Its sets have changed since, so they are close, not equal."""

import gzip
import io
import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from benchmarks.release import RELEASE
from ocp_stream import Stream
from ocp_stream.engine import messages as kinds
from ocp_stream.engine.settings import MethodSettings, ShiftSettings
from ocp_stream.engine.state.entries import lowest_format
from ocp_stream.state_file import read_frames
from tests.engine.state import test_feature_samples as features
from tests.engine.state import test_samples as plain
from tests.engine.state.topic import Topic
from tests.releases import environment_of


def read(name, kind):
    packed = gzip.decompress((plain.FOLDER / "v2" / f"{name}.msgpack.gz").read_bytes())
    return msgspec.msgpack.decode(packed, type=kind)


def of_type(kind, events):
    return [event for event in events if event["type"] == kind]


def assert_goes_on(events, expected):
    events = msgspec.json.decode(msgspec.json.encode(events))
    for kind in ("prediction", "outcome"):
        ours, theirs = (of_type(kind, each) for each in (events, expected))
        assert [(e["id"], e.get("labels_seen")) for e in ours] == [
            (e["id"], e.get("labels_seen")) for e in theirs
        ]
    assert of_type("drift", events) == plain.close_to(of_type("drift", expected))
    # The first label was pending, and is judged on the sets that were stored.
    assert of_type("outcome", events)[0] == plain.close_to(of_type("outcome", expected)[0])
    ours, theirs = (of_type("prediction", each)[0]["sets"][0] for each in (events, expected))
    ends = pytest.approx(
        [theirs["lower"], theirs["upper"]], abs=(theirs["upper"] - theirs["lower"]) / 5
    )
    assert [ours["lower"], ours["upper"]] == ends


def test_a_changelog_of_format_2_goes_on_and_is_restored_exactly_afterwards():
    sample, settings = read("contextual-absolute", plain.Sample), plain.CASES["contextual-absolute"]
    rest = [msgspec.convert(m, (kinds.Features, kinds.Label)[told]) for told, m in sample.messages]
    steady = Topic(sample.records).restore(settings).engine.process(rest)
    assert_goes_on(steady, sample.events)
    topic, events = Topic(list(sample.records)), []
    for start in range(0, len(rest), 3):
        log = topic.restore(settings)
        events += log.engine.process(rest[start : start + 3])
        topic.commit(log)
    assert events == steady and lowest_format(log.engine) == 3


def test_variants_revisions_and_changed_alphas_of_format_2_go_on():
    sample = read("features/contextual", features.FeatureSample)
    rest = [msgspec.convert(message, getattr(kinds, kind)) for kind, message in sample.messages]
    settings = MethodSettings("contextual", shifts=ShiftSettings())
    log = Topic(sample.records).restore(settings, features.LIMITS)
    for engine in (log.engine, *read_frames(io.BytesIO(sample.file)).engines):
        assert_goes_on(engine.process(rest), sample.events)


SHOPS = """
import numpy as np

def play(stream, steps):
    ends = []
    for step in steps:
        for key in range(70):
            rough = (step + key) % 2
            features = {"rough": rough, "other": key % 5}
            own = stream.predict(step, 10.0 + key, key=key, features=features).sets[0]
            ends.append((own.lower, own.upper))
        for key, noise in enumerate(np.random.default_rng(step).normal(size=70) if step else ()):
            stream.label(step - 1, 10.0 + key + noise * (1 + 3 * ((step - 1 + key) % 2)), key=key)
    return ends
"""
IN_THE_RELEASE = """
import json, sys
from ocp_stream import Stream
stream = Stream("contextual")
play(stream, range(30))
stream.save(sys.argv[1])
print(json.dumps(play(stream, range(30, 36))))
"""


def test_a_model_that_the_release_trained_on_features_goes_on(tmp_path):
    command = [sys.executable, "-c", SHOPS + IN_THE_RELEASE, tmp_path / "state.ocp"]
    done = subprocess.run(
        command, env=environment_of(RELEASE), cwd=tmp_path, capture_output=True, check=True
    )
    exec(SHOPS, shops := {})
    ours = np.array(shops["play"](Stream.load(tmp_path / "state.ocp"), range(30, 36)))
    ratios = np.diff(ours) / np.diff(json.loads(done.stdout))
    assert ratios[:70] == pytest.approx(1, abs=0.1)
    assert np.median(ratios) == pytest.approx(1, abs=0.1) and ratios == pytest.approx(1, abs=0.35)
