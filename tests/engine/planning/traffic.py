"""Daily forecasts of counts for a few shops, each for the next `length` days."""

from datetime import date, timedelta

import numpy as np
import polars as pl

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


def forecast_table(days=60, keys=3, length=3):
    """The same as a table, in the order in which the forecasts were made."""
    messages = forecasts(days, keys, length)
    labels = {(m.key, m.id): m.label for m in messages if type(m) is Label}
    rows = [
        (m.key, _date(m.time / DAY), _date(m.id), m.prediction, labels.get((m.key, m.id)))
        for m in messages
        if type(m) is Features
    ]
    return pl.DataFrame(rows, ["shop", "made", "day", "prediction", "label"], orient="row")


def _date(days):
    return date(2024, 1, 1) + timedelta(days)
