"""Messages a second through a backlog, and latency at half of that, on a real broker.

A job is timed by its committed offsets, from its first tenth to the end, so start-up doesn't count.
"""

import time
from datetime import datetime

import numpy as np
import orjson

from benchmarks import traffic
from benchmarks.harness import Row, interleave, ratio
from benchmarks.kafka.rig import COMMIT_INTERVAL, Rig
from devtools.broker import Broker

ROWS = 300_000
LATENCY_SECONDS, WARM_UP_SECONDS = 18, 3
JIT_ROUNDS, JIT_LOAD = 9, 4000
"""The broker's compiler takes a core for its first minutes of commits, which a real one is past."""


def drain(rig: Rig, kind: str) -> float:
    with rig.job(kind) as (app, process):
        began, before = rig.wait_for(app, process, rig.sent // 10)
        ended, _ = rig.wait_for(app, process, rig.sent)
    written = rig.count(f"{app}.predictions") + rig.count(f"{app}.outcomes")
    if written != rig.sent:
        raise RuntimeError(f"{kind} answered {written} of {rig.sent} messages")
    return (rig.sent - before) / (ended - began)


def latency(bootstrap: str, load: float) -> np.ndarray:
    """The median and p99, in ms, from producing features to reading their committed set."""
    rig, waits = Rig(bootstrap), []
    with rig.job("ours") as (app, process), rig.reader(f"{app}.predictions") as consumer:
        rig.send(0, traffic.LABEL_DELAY, live=True)
        rig.wait_for(app, process, rig.sent)
        for passed in rig.feed(load, LATENCY_SECONDS):
            records, now = consumer.consume(100_000, 0), time.time()
            if passed > WARM_UP_SECONDS:
                times = (orjson.loads(record.value())["time"] for record in records[::10])
                waits += [now - datetime.fromisoformat(sent).timestamp() for sent in times]
    return 1000 * np.percentile(waits, [50, 99])


def latencies(rig: Rig, share: float, rounds: int, target: str = "") -> Row:
    """Full load is measured anew for each round, since a shared machine's speed wanders."""
    loads, medians, tails = np.array(
        [(load := share * drain(rig, "ours"), *latency(rig.bootstrap, load)) for _ in range(rounds)]
    ).T
    return Row(
        f"Latency at {share:.0%} of full load ({np.median(loads):,.0f}/s)",
        f"p99 {np.median(tails):.0f} ms ({min(tails):.0f} to {max(tails):.0f}); "
        f"median {np.median(medians):.0f} ms",
        target,
    )


def measure() -> list[Row]:
    with Broker(full_jit=True) as broker:
        rig = Rig(broker.bootstrap)
        rig.send(0, ROWS)
        drain(rig, "bare")
        for _ in range(JIT_ROUNDS):
            latency(broker.bootstrap, JIT_LOAD)
        kinds = ("bare", "ours", "quix")
        rates = interleave({kind: lambda kind=kind: drain(rig, kind) for kind in kinds}, rounds=5)
        return [
            ratio("`run`, against Quix Streams", rates["ours"], rates["quix"], "3x"),
            ratio("`run`, against a bare aiokafka loop", rates["ours"], rates["bare"], "0.5x"),
            latencies(rig, 0.5, 5, f"p99 {1000 * COMMIT_INTERVAL + 50:.0f} ms"),
            latencies(rig, 0.25, 3),
        ]
