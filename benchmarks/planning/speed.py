"""What quantiles and paths cost under `contextual`, in CPU time, from messages to JSON lines."""

import time

import numpy as np

from benchmarks.planning.paths import HORIZONS
from benchmarks.quality.tables import Table
from ocp_stream.collector import rare_collections
from ocp_stream.conformal.planning.quantiles import HUB_LEVELS
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import encode_lines
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings

_KEYS, _BATCH, _RUNS = 200, 4096, 3
_SETTINGS = {
    "One alpha": MethodSettings("contextual"),
    "`--quantiles hub`": MethodSettings("contextual", quantiles=HUB_LEVELS),
    f"`--path-length {HORIZONS}`": MethodSettings("contextual", path_length=HORIZONS),
}


def traffic(predictions: int) -> list[Features | Label]:
    """Each day, every key gets a label and a forecast for each horizon."""
    random, messages = np.random.default_rng(0), []
    for day in range(max(predictions // (_KEYS * HORIZONS), 1)):
        for key, noise in enumerate(random.normal(size=_KEYS).tolist()):
            name, time, size = f"key-{key}", 86_400.0 * day, 10.0 + key
            messages += [Label(name, day, time, size + noise * size**0.5)] if day else []
            messages += [
                Features(name, day + horizon, time, size, variant=str(horizon))
                for horizon in range(1, HORIZONS + 1)
            ]
    return messages


def seconds(settings: MethodSettings, messages: list[Features | Label]) -> float:
    engine, began = Engine(settings), time.process_time()
    with rare_collections():
        for start in range(0, len(messages), _BATCH):
            encode_lines(engine.process(messages[start : start + _BATCH]))
    return time.process_time() - began


def speed_table(predictions: int) -> Table:
    yield ["Settings", "Predictions a second", "Time over one alpha's"]
    messages = traffic(predictions)
    count = sum(type(message) is Features for message in messages)
    runs = [[seconds(settings, messages) for settings in _SETTINGS.values()] for _ in range(_RUNS)]
    best = np.min(runs, axis=0)
    for name, own in zip(_SETTINGS, best, strict=True):
        yield [name, f"{count / own:,.0f}", f"{own / best[0]:.2f}"]
