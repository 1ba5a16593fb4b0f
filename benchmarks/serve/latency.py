"""`serve` while it follows a busy app: the latency of requests, and how soon a label shows.

Requests are due at fixed times, and each is timed from then, so a stall counts for all that it
delays. One key gets a label every 20 ms, and every second request asks for that key. Its label
counts as committed when a `read_committed` consumer has the outcome.
"""

import gc
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice
from multiprocessing import get_context

import numpy as np
import orjson
import psutil

from benchmarks import traffic
from benchmarks.harness import Row
from benchmarks.kafka.rig import Rig
from benchmarks.serve import client
from devtools.broker import Broker

METHODS = ("adaptive", "contextual")
MESSAGE_RATE, REQUEST_RATE = 5000, 500
WARM_UP_SECONDS, SECONDS = 10, 15
PROBE, PROBE_SECONDS = "probe", 0.02


def ask(port: int, start: float, stop: float) -> tuple[list[float], list[tuple[float, int]]]:
    """Each request's latency, and when each answer for the probe came, with its labels."""
    gc.disable()
    latencies, probes = [], []
    with client.connect(port) as link:
        # The server would close a new connection that stayed silent through the warm-up.
        link.sendall(client.request(PROBE))
        client.answer(link)
        for number in count():
            if (due := start + number / REQUEST_RATE) > stop:
                break
            key = PROBE if number % 2 else f"key-{number // 2 % traffic.KEYS}"
            time.sleep(max(due - time.time(), 0))
            link.sendall(client.request(key))
            response, now = client.answer(link), time.time()
            latencies.append(now - due)
            if key == PROBE:
                probes.append(
                    (now, orjson.loads(response.partition(b"\r\n\r\n")[2])["labels_seen"])
                )
    return latencies, probes


def drive(rig: Rig, app: str, load: list, seconds: float) -> tuple[list[float], list[float]]:
    """Send the load. Returns when each of the probe's labels was sent, and was committed."""
    sent, committed, key = [], [], PROBE.encode()
    with rig.reader(f"{app}.outcomes", **{"fetch.queue.backoff.ms": 5}) as outcomes:
        for passed in rig.feed(iter(load), MESSAGE_RATE, seconds):
            if passed > len(sent) * PROBE_SECONDS:
                start = b'{"id":%d,"time":' % len(sent)
                pair = [(rig.features, start, b',"prediction":0}', key)]
                pair += [(rig.labels, start, b',"label":%d}' % (len(sent) % 7), key)]
                rig.burst(iter(pair), 2)
                sent.append(time.time())
            now = time.time()
            committed += [now for record in outcomes.consume(10_000, 0) if record.key() == key]
    return sent, committed


def rows(bootstrap: str, method: str) -> list[Row]:
    rig, seconds = Rig(bootstrap), WARM_UP_SECONDS + SECONDS
    blanks = rig.blanks()
    rig.burst(blanks, traffic.LABEL_DELAY + 2000)
    load = list(islice(blanks, MESSAGE_RATE * seconds))
    gc.freeze()
    with (
        rig.job("ours", f"--method={method}") as (app, service),
        ProcessPoolExecutor(1, get_context("spawn")) as asker,
    ):
        asker.submit(int).result()
        rig.wait_for(app, service, rig.sent)
        with client.server(f"--bootstrap-servers={bootstrap}", f"--app={app}") as (port, process):
            start, server = time.time() + WARM_UP_SECONDS, psutil.Process(process.pid)
            before = sum(server.cpu_times()[:2])
            asking = asker.submit(ask, port, start, start + SECONDS)
            sent, committed = drive(rig, app, load, seconds)
            latencies, probes = asking.result()
            cores = (sum(server.cpu_times()[:2]) - before) / seconds
    # Label n shows in the first answer that has seen n labels. One that never showed counts as inf.
    times, seen = np.array([*probes, (np.inf, np.inf)]).T
    timed = [n for n in range(len(committed)) if sent[n] > start and committed[n] < times[-2] - 1]
    shown = times[np.searchsorted(seen, np.array(timed, dtype=int) + 1)]
    lag, whole = (np.maximum(shown - np.array(since)[timed], 0) for since in (committed, sent))
    case = f"{REQUEST_RATE} requests/s beside {MESSAGE_RATE:,} messages/s, `{method}`"
    return [
        Row(f"`serve`: {case}", f"{_spread(latencies)}; {cores:.2f} of a core", "p99 10 ms"),
        Row(f"From a label's commit to the answers, `{method}`", _spread(lag), "p99 200 ms"),
        Row(f"From writing a label to the answers, `{method}`", _spread(whole)),
    ]


def _spread(seconds: list[float] | np.ndarray) -> str:
    if not len(seconds):
        return "not measured: the service did not keep up with the load"
    median, p99, most = 1000 * np.percentile(seconds, [50, 99, 100], method="higher")
    return f"p99 {p99:.1f} ms; median {median:.1f} ms, at most {most:.0f} ms"


def measure_on(bootstrap: str) -> list[Row]:
    return [row for method in METHODS for row in rows(bootstrap, method)]


def measure() -> list[Row]:
    with Broker() as broker:
        return measure_on(broker.bootstrap)
