"""Single requests for each second of the server's processor time, against an empty handler."""

import tempfile
from contextlib import ExitStack
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import psutil

from benchmarks import traffic
from benchmarks.harness import Row, interleave, ratio
from benchmarks.serve import client
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.state_file import state_writer

ROWS, REQUESTS, ROUNDS, CONNECTIONS = 100_000, 16_000, 5, 16
TARGETS = {"adaptive": "0.5x", "contextual": "0.25x"}


def state_file(method: str, folder: Path) -> Path:
    engine = Engine(MethodSettings(method))
    engine.process(traffic.messages(0, ROWS, delay=traffic.KEYS))
    with state_writer(path := folder / f"{method}.state") as writer:
        writer.add(engine)
    return path


def rate(port: int, server: psutil.Process) -> float:
    """Each connection has one request under way at a time."""
    keys = range(traffic.KEYS)
    requests = cycle([client.request(f"key-{n}", traffic.prediction(n)) for n in keys])
    with ExitStack() as stack:
        links = [stack.enter_context(client.connect(port)) for _ in range(CONNECTIONS)]
        before = sum(server.cpu_times()[:2])
        for link in links:
            link.sendall(next(requests))
        for link in islice(cycle(links), REQUESTS - CONNECTIONS):
            client.answer(link)
            link.sendall(next(requests))
        for link in links:
            client.answer(link)
        return REQUESTS / (sum(server.cpu_times()[:2]) - before)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        flags = {name: [f"--state={state_file(name, Path(folder))}"] for name in TARGETS}
        cases = {}
        for name, own in ({"empty": []} | flags).items():
            port, process = stack.enter_context(client.server(*own))
            cases[name] = partial(rate, port, psutil.Process(process.pid))
            # The first request for a key builds it from its stored bytes.
            cases[name]()
        rates = interleave(cases, ROUNDS)
    return [
        ratio(f"`serve` under `{name}`, against an empty handler", rates[name], rates["empty"], aim)
        for name, aim in TARGETS.items()
    ]
