"""`run` on a real broker: messages a second through a backlog, latency, and many partitions.

`run` has the usual flags of `traffic.py`. A backlog appears all at once before a job that
is running and idle. The job is timed until it has committed the last offset, so neither its
start-up nor the size of its commits counts.
"""

import gc
import math
import statistics
import time
from datetime import datetime
from functools import partial
from importlib.util import find_spec
from itertools import islice
from typing import NamedTuple

import numpy as np
import orjson
import psutil

from benchmarks import traffic
from benchmarks.harness import Row, interleave, ratio
from benchmarks.kafka.rig import COMMIT_INTERVAL, PARTITIONS, Rig, Stalled
from benchmarks.release import NoRelease, release_folder
from devtools.broker import Broker

ROWS, ROUNDS = 180_000, 3
FIRST_ROWS = traffic.LABEL_DELAY + 1000
"""A job starts on these, which are not timed."""
LIVE_SECONDS, WARM_UP_SECONDS = 8, 4
MANY_PARTITIONS, LOW_RATE = 64, 1000
JIT_SECONDS, JIT_LOAD = 20, 4000
"""The broker's compiler takes a core for its first thousands of commits; a real one is past it."""

JOBS = {
    "bare": ("bare",),
    "ours": ("ours", *traffic.USUAL_FLAGS),
    "no flags": ("ours",),
    "gathered": ("ours", *traffic.USUAL_FLAGS, "--gather"),
    "shifts": ("ours", *traffic.USUAL_FLAGS, "--shifts"),
    "release": ("release", *traffic.USUAL_FLAGS),
    "quix": ("quix",),
}


class Live(NamedTuple):
    """Latency is in ms, from producing features to reading their committed set."""

    median: float
    p99: float
    cores: float


def drain(bootstrap: str, name: str, notes: dict[str, str]) -> float:
    """A peer that stalls or leaves messages unanswered gets a note; we must answer all."""
    rig = Rig(bootstrap)
    rig.send(0, FIRST_ROWS)
    before = rig.sent
    try:
        with rig.job(*JOBS[name]) as (app, process):
            rig.wait_for(app, process, before)
            rig.send(FIRST_ROWS, ROWS)
            began = time.monotonic()
            rig.wait_for(app, process, rig.sent)
            rate = (rig.sent - before) / (time.monotonic() - began)
    except Stalled as error:
        rate, fault = math.nan, str(error)
    else:
        missing = rig.sent - rig.count(f"{app}.predictions", f"{app}.outcomes")
        fault = f"{name} left {missing:,} of {rig.sent:,} messages unanswered" if missing else ""
    if fault and JOBS[name][0] == "ours":
        raise RuntimeError(fault)
    if fault:
        notes[name] = fault
    return rate


def live(
    bootstrap: str,
    load: float,
    job: tuple[str, ...] = JOBS["ours"],
    partitions: int = PARTITIONS,
    extra_seconds: float = 0,
) -> Live:
    rig, sampled, began = Rig(bootstrap, partitions), [], None
    blanks, seconds = rig.blanks(), WARM_UP_SECONDS + LIVE_SECONDS + extra_seconds
    # With labels, so that the service's one diagnosis of its inputs falls into the warm-up.
    rig.burst(blanks, FIRST_ROWS + 1000)
    # Made ahead, as the load shares the machine with what it measures.
    ready = iter(list(islice(blanks, int(load * seconds))))
    gc.freeze()
    with rig.job(*job) as (app, process), rig.reader(f"{app}.predictions") as consumer:
        rig.wait_for(app, process, rig.sent)
        service = psutil.Process(process.pid)
        for passed in rig.feed(ready, load, seconds):
            records, now = consumer.consume(100_000, 0), time.time()
            if passed > WARM_UP_SECONDS:
                began = began or (now, sum(service.cpu_times()[:2]))
                sampled += [(now, record.value()) for record in records[:: int(load // 4000) + 1]]
        cores = (sum(service.cpu_times()[:2]) - began[1]) / (time.time() - began[0])
    sent = [datetime.fromisoformat(orjson.loads(value)["time"]) for _, value in sampled]
    waits = [now - moment.timestamp() for (now, _), moment in zip(sampled, sent, strict=True)]
    return Live(*1000 * np.percentile(waits or [math.nan], [50, 99]), cores)


def backlog_rows(rates: dict[str, list[float]], notes: dict[str, str]) -> list[Row]:
    rows = []
    for case, ours, peer, target in [
        ("`run`, against Quix Streams", "ours", "quix", "3x"),
        ("`run` without flags, against `run`", "no flags", "ours", ""),
        ("`run`, against a bare aiokafka loop", "ours", "bare", ""),
        ("`run`, against the release", "ours", "release", ""),
        ("`run --gather`, against `run`", "gathered", "ours", ""),
        ("`run --shifts`, against `run`", "shifts", "ours", "0.75x"),
    ]:
        pairs = zip(rates[ours], rates.get(peer, ()), strict=False)
        if timed := [pair for pair in pairs if not math.isnan(pair[1])]:
            result = ratio(case, *zip(*timed, strict=True)).result
        else:
            result = "not measured"
        note = notes.get(peer) if peer in rates else "the peer is missing"
        rows.append(Row(case, f"{result}; {note}" if note else result, target))
    return rows


def latency_row(bootstrap: str, full_load: float, share: float, rounds: int, target: str) -> Row:
    medians, tails, _ = np.array([live(bootstrap, share * full_load) for _ in range(rounds)]).T
    return Row(
        f"Latency at {share:.0%} of full load ({share * full_load:,.0f}/s)",
        f"p99 {np.median(tails):.0f} ms ({min(tails):.0f} to {max(tails):.0f}); "
        f"median {np.median(medians):.0f} ms",
        target,
    )


def many_partitions_row(bootstrap: str, who: str, job: tuple[str, ...], target: str = "") -> Row:
    case = f"{who} on {MANY_PARTITIONS} partitions at {LOW_RATE:,}/s"
    try:
        median, p99, cores = live(bootstrap, LOW_RATE, job, MANY_PARTITIONS)
    except Stalled as error:
        return Row(case, f"not measured; {error}", target)
    latency = f"latency p99 {p99:,.0f} ms, median {median:,.0f} ms"
    return Row(case, f"{cores:.2f} of a core; {latency}", target)


def available_jobs() -> list[str]:
    absent = set() if find_spec("quixstreams") else {"quix"}
    try:
        release_folder()
    except NoRelease:
        absent.add("release")
    return [name for name in JOBS if name not in absent]


def measure() -> list[Row]:
    with Broker(full_jit=True) as broker:
        live(
            broker.bootstrap,
            JIT_LOAD,
            ("ours", "--commit-interval", "10ms"),
            extra_seconds=JIT_SECONDS,
        )
        drain(broker.bootstrap, "bare", {})
        return measure_on(broker.bootstrap)


def measure_on(address: str) -> list[Row]:
    names, notes = available_jobs(), {}
    rates = interleave({name: partial(drain, address, name, notes) for name in names}, ROUNDS)
    full_load = statistics.median(rates["ours"])
    rows = [
        *backlog_rows(rates, notes),
        latency_row(address, full_load, 0.5, ROUNDS, f"p99 {1000 * COMMIT_INTERVAL + 50:.0f} ms"),
        latency_row(address, full_load, 0.25, 1, ""),
        many_partitions_row(address, "`run`", JOBS["ours"], "p99 400 ms at 0.4 of a core"),
        many_partitions_row(
            address, "`run --commit-interval 100ms`", (*JOBS["ours"], "--commit-interval", "100ms")
        ),
        many_partitions_row(address, "`run --gather`", JOBS["gathered"]),
    ]
    if "release" in names:
        rows.append(many_partitions_row(address, "The release", JOBS["release"]))
    return rows
