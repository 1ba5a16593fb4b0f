"""The messages that the command, growth and Kafka benchmarks share: many keys and late labels."""

from collections.abc import Iterator

import numpy as np

from ocp_stream.engine.messages import Features, Label

KEYS = 1000
LABEL_DELAY = 20_000
"""Rows between a prediction and its label: 20 for each key."""
EPOCH = 1_700_000_000
USUAL_FLAGS = ("--pending-ttl", "1h", "--variant", "model")
"""What most apps run with: predictions expire, and name the model that made them."""

_rng = np.random.default_rng(0)
_SIZE = 100_003
_PREDICTIONS = _rng.uniform(0, 100, _SIZE).round(2).tolist()
_ERRORS = _rng.normal(size=_SIZE).tolist()


def prediction(row: int) -> float:
    return _PREDICTIONS[row % _SIZE]


def label(row: int, keys: int = KEYS) -> float:
    """Each key's errors change their scale every 5,000 of its rows."""
    scale = 1 + 2 * (row // keys // 5000 % 2)
    return round(_PREDICTIONS[row % _SIZE] + scale * _ERRORS[row % _SIZE], 2)


def messages(
    start: int, stop: int, keys: int = KEYS, delay: int = LABEL_DELAY
) -> Iterator[Features | Label]:
    """The features of these rows, a millisecond apart, and the labels that fall due among them."""
    for row in range(start, stop):
        time = EPOCH + row / 1000
        yield Features(f"key-{row % keys}", row, time, prediction(row))
        if (due := row - delay) >= 0:
            yield Label(f"key-{due % keys}", due, time, label(due, keys))


def as_json(message: Features | Label) -> bytes:
    address = (message.key.encode(), message.id, message.time)
    if isinstance(message, Features):
        template = b'{"key":"%s","id":%d,"time":%.3f,"model":"v2","prediction":%a}'
        return template % (*address, message.prediction)
    return b'{"key":"%s","id":%d,"time":%.3f,"label":%a}' % (*address, message.label)
