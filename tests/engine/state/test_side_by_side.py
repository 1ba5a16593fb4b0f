"""A state passes back and forth between this code and each earlier release."""

import subprocess
import sys

import msgspec
import numpy as np
import pytest

from benchmarks.release import RELEASES
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog, changelog
from tests.engine.state.topic import Topic
from tests.engine.state.unruly import unruly_messages
from tests.releases import each_release, environment_of

OLD_INSTANCE = """
import sys, msgspec
from ocp_stream.engine.events import encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.state import Restore, changelog, format
from ocp_stream.engine.work import run_inline

changelog._SMALL_PAGES = 3
version, method, records, batches = msgspec.msgpack.decode(sys.stdin.buffer.read())
assert format.VERSION == version
restore, written, events = Restore(), [], []
for key, value in records:
    restore.add(key, value)
log = run_inline(restore.rebuild(MethodSettings(method, alphas=(0.1, 0.5))))
for batch in batches:
    messages = [msgspec.convert(m, Label if "label" in m else Features) for m in batch]
    events += log.engine.process(messages)
    written += log.changes()
sys.stdout.buffer.write(msgspec.msgpack.encode((written, encode_lines(events))))
"""


def old_instance(release, method, topic, batches):
    environment = environment_of(release)
    given = msgspec.msgpack.encode((RELEASES[release], method, topic.records, batches))
    command = [sys.executable, "-c", OLD_INSTANCE]
    return subprocess.run(command, input=given, env=environment, capture_output=True)


@each_release
@pytest.mark.parametrize("method", ["driftocp", "adaptive"])
def test_an_app_that_uses_nothing_new_may_change_hands_either_way(release, method, monkeypatch):
    monkeypatch.setattr(changelog, "_SMALL_PAGES", 3)
    settings = MethodSettings(method, alphas=(0.1, 0.5))
    messages = unruly_messages(np.random.default_rng(0), 2000, withdrawals=0)
    if RELEASES[release] >= 2:
        for message in messages[::3]:
            if type(message) is Features:
                message.variant = "h2"
    batches = [messages[start : start + 25] for start in range(0, 2000, 25)]
    topic, output = Topic(), b""
    for turn, start in enumerate(range(0, 80, 16)):
        if turn % 2:
            done = old_instance(release, method, topic, batches[start : start + 16])
            assert not done.returncode, done.stderr.decode()
            records, events = msgspec.msgpack.decode(done.stdout)
            topic.records += records
            output += events
            continue
        log = topic.restore(settings)
        for batch in batches[start : start + 16]:
            output += encode_lines(log.engine.process(batch))
            topic.commit(log)
    assert output == encode_lines(Engine(settings).process(messages))


def test_the_old_release_refuses_a_state_that_uses_something_new():
    topic, log = Topic(), Changelog(Engine(MethodSettings(alphas=(0.1, 0.5))))
    log.engine.process([Features("k", 1, None, 0.0, variant="h1")])
    topic.commit(log)
    assert (
        b"has format 2, and this release reads up to 1"
        in old_instance("f537fa6", "driftocp", topic, []).stderr
    )


@pytest.mark.parametrize(
    ("settings", "limits", "version"),
    [
        (MethodSettings(), JoinSettings(), 1),
        (MethodSettings(side="upper"), JoinSettings(), 2),
        (MethodSettings(), JoinSettings(join_by="id"), 2),
        (MethodSettings(), JoinSettings(label_revisions=60), 2),
    ],
)
def test_the_head_names_the_lowest_format_that_can_go_on(settings, limits, version):
    topic, log = Topic(), Changelog(Engine(settings, limits))
    log.engine.process([Features("k", 1, 0.0, 0.0), Label("k", 1, 1.0, 2.0)])
    topic.commit(log)
    assert msgspec.json.decode(dict(topic.records)[b"head"])["format"] == version
