"""Daily forecasts of counts for a few shops, each for the next `length` days."""

import numpy as np

from ocp_stream.engine.messages import Features, Label

DAY = 86_400.0


def forecasts(days, keys=3, length=3, seed=0, lose=0.0):
    """The id is the target day. `lose` is the share of messages that never come."""
    random, messages = np.random.default_rng(seed), []
    for day in range(days):
        for key in range(keys):
            name, size = f"shop-{key}", 20.0 * (1 + key)
            if day:
                messages.append(Label(name, day, day * DAY, float(random.poisson(size))))
            for horizon in random.permutation(np.arange(1, length + 1)).tolist():
                features = Features(name, day + horizon, day * DAY, size + 0.25)
                features.variant = str(horizon)
                messages.append(features)
    return [message for message in messages if random.random() >= lose]


def of_type(kind, events):
    return [event for event in events if type(event) is kind]
