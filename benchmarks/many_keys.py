"""Each method over 1,000 keys, and a restore of a million, beside the earlier release."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from benchmarks import traffic
from benchmarks.commands import OCP, timed
from benchmarks.growth import Partition
from benchmarks.harness import Row, interleave, ratio
from benchmarks.release import RELEASE, release_environment
from ocp_stream.engine.messages import Features

FEATURES = 10
DELAY = 2 * traffic.KEYS

# The flags and the rows.
CASES = {
    "`driftocp`, usual flags": (["--method", "driftocp", *traffic.USUAL_FLAGS], 400_000),
    "`contextual`, usual flags": (["--method", "contextual", *traffic.USUAL_FLAGS], 200_000),
    "`adaptive`, usual flags": (["--method", "adaptive", *traffic.USUAL_FLAGS], 200_000),
    "`driftocp`": (["--method", "driftocp"], 400_000),
    "`contextual`": (["--method", "contextual"], 200_000),
    "`driftocp-full` with ridge": (["--method", "driftocp-full", "--model", "ridge"], 50_000),
    "`driftocp-full` with sgd": (["--method", "driftocp-full", "--model", "sgd"], 50_000),
}

RESTORE = """
import gc, sys, time, msgspec
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.state import Restore
from ocp_stream.engine.work import run_inline
records = msgspec.msgpack.decode(open(sys.argv[1], "rb").read())
gc.set_threshold(20_000, 3, 1 << 30)  # as the service does
start, restore = time.perf_counter(), Restore()
for key, value in records.items():
    restore.add(key, value)
keys = len(run_inline(restore.rebuild(MethodSettings())).engine.join.keys)
print(keys / (time.perf_counter() - start), flush=True)
__import__("os")._exit(0)
"""


def write_lines(path: Path, rows: int, width: int) -> int:
    """Returns how many messages that made."""
    vectors = np.random.default_rng(0).normal(size=(10_007, width)).round(3).tolist()
    count = 0
    with path.open("wb") as file:
        for message in traffic.messages(0, rows, delay=DELAY):
            line, count = traffic.as_json(message), count + 1
            if width and isinstance(message, Features):
                vector = msgspec.json.encode(vectors[message.id % len(vectors)])
                line = line[:-1] + b',"features":%s}' % vector
            file.write(line + b"\n")
    return count


def piped(case: str, lines: Path) -> Row:
    flags, rows = CASES[case]
    count = write_lines(lines, rows, FEATURES if "--model" in flags else 0)
    release = release_environment()
    rates = interleave(
        {
            "now": lambda: timed(count, [*OCP, "pipe", *flags], lines),
            "release": lambda: timed(count, [*OCP, "pipe", *flags], lines, release),
        },
        rounds=3,
    )
    return ratio(f"`pipe` on 1,000 keys: {case}", rates["now"], rates["release"])


def restored(file: Path) -> Row:
    file.write_bytes(msgspec.msgpack.encode(Partition(10**6, traffic.LABEL_DELAY, 2 * 10**6).topic))

    def keys_a_second(environment: dict[str, str]) -> float:
        command = [sys.executable, "-c", RESTORE, str(file)]
        return float(
            subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        )

    rates = interleave(
        {
            "now": lambda: keys_a_second(dict(os.environ)),
            "release": lambda: keys_a_second(release_environment()),
        },
        rounds=2,
    )
    case = f"Restore of 10^6 keys ({file.stat().st_size / 1e6:.0f} MB), against {RELEASE}"
    return ratio(case, rates["now"], rates["release"])


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "input")
        return [*(piped(case, scratch) for case in CASES), restored(scratch)]
