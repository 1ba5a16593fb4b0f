"""What the checks on labels cost: `python -m benchmarks.label_checks`.

The service spends its time in parsing, the engine, encoding and Kafka. This measures the CPU time
of the checks for each message, beside that of the first three alone. So the share that it prints
is more than the share of the service's time.
"""

import time

import click
import numpy as np
import orjson

from ocp_stream.collector import rare_collections
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import encode
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings

KEYS, DELAY, BATCH = 1000, 500, 1000


def traffic(predictions: int, classes: bool) -> list[bytes]:
    """Each label comes `DELAY` predictions after its own."""
    rng, lines = np.random.default_rng(0), []
    chances = rng.beta(0.3, 0.7, predictions).round(4)
    labels = (
        rng.random(predictions) < chances if classes else chances + rng.normal(size=predictions)
    )
    for id, chance in enumerate(chances.tolist()):
        asked = {"probabilities" if classes else "prediction": chance}
        lines.append({"key": f"k{id % KEYS}", "id": id, "time": float(id), **asked})
        if (told := id - DELAY) >= 0:
            label = int(labels[told]) if classes else float(labels[told])
            lines.append({"key": f"k{told % KEYS}", "id": told, "time": float(id), "label": label})
    return list(map(orjson.dumps, lines))


def measure(settings: MethodSettings, lines: list[bytes]) -> tuple[float, float]:
    """Microseconds a message: without the checks, and of the checks."""
    engine, parser = Engine(settings), Parser(settings)
    advisor, rest, checks = Advisor(engine), 0.0, 0.0
    with rare_collections():
        for start in range(0, len(lines), BATCH):
            began = time.process_time()
            messages, _ = parser.lines(lines[start : start + BATCH], start)
            events = engine.process(messages)
            list(map(encode, events))
            answered = time.process_time()
            advisor.read(messages, events)
            rest, checks = rest + answered - began, checks + time.process_time() - answered
    return 1e6 * rest / len(lines), 1e6 * checks / len(lines)


@click.command()
@click.option("--predictions", default=500_000, show_default=True)
def main(predictions: int) -> None:
    for score in ("absolute", "lac"):
        rest, checks = measure(MethodSettings(score=score), traffic(predictions, score == "lac"))
        click.echo(
            f"{score}: the checks take {checks:.2f} µs a message, beside {rest:.2f} µs without "
            f"Kafka ({checks / (rest + checks):.1%})"
        )


if __name__ == "__main__":
    main()
