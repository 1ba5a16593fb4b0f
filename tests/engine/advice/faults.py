"""Tables with one fault in their labels each, and healthy ones that look a little like them."""

from typing import NamedTuple

import numpy as np
import polars as pl

START, MINUTE, DAY = 1_700_000_000, 60, 86_400


class Case(NamedTuple):
    """`says` is a pattern that the one caution must match."""

    table: pl.DataFrame
    settings: dict
    says: str | None = None


def _table(rows, **columns):
    time = START + MINUTE * np.arange(rows)
    return pl.DataFrame({"id": np.arange(rows), "time": time, "label_time": time + 90, **columns})


def numbers(rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    prediction = rng.uniform(20, 80, rows)
    return _table(rows, prediction=prediction, label=prediction + rng.normal(0, 3, rows))


def classes(rows=1500, positives=0.3, seed=0, sharpness=1.0):
    """The probabilities are calibrated."""
    rng = np.random.default_rng(seed)
    p = rng.beta(positives / sharpness, (1 - positives) / sharpness, rows).round(6)
    return _table(rows, p=p, label=np.where(rng.random(rows) < p, "1", "0"))


def only(table, kept):
    return table.with_columns(label=pl.when(kept).then("label"))


def coin(table, share, seed=1):
    return pl.Series(np.random.default_rng(seed).random(len(table)) < share)


def relabel(table, where, value):
    return table.with_columns(label=pl.when(where).then(pl.lit(value)).otherwise("label"))


def delayed(table, seconds):
    return table.with_columns(label_time=pl.col("time") + seconds)


label, prediction, p = pl.col("label"), pl.col("prediction"), pl.col("p")
LAC, N, C = {"score": "lac"}, numbers(), classes()

FAULTS = {
    "renewals": Case(
        only(classes(positives=0.75), label == "1"),
        LAC,
        r'all [\d,]+ labels are "1".* got no label.*default.label.0',
    ),
    "clicks": Case(only(classes(3000, 0.05), label == "1"), LAC, r"default.label.0"),
    "renewals as numbers": Case(
        only(C, label == "1").select(pl.exclude("p", "label"), label.cast(float), prediction=p),
        {},
        r'labels are "1".*default.label.0',
    ),
    "reviewed": Case(
        only(C, p > 0.3), LAC, r"unlabelled predictions differ.* \d+% of.*labels.where"
    ),
    "doubtful reviewed": Case(
        only(classes(positives=0.5), p.is_between(0.2, 0.8)), LAC, "highest probability is about"
    ),
    "large orders": Case(
        only(N, prediction > 50), {}, r"differ: a label came for \d+% of the pred"
    ),
    "slow class": Case(
        delayed(C, pl.when(label == "1").then(600).otherwise(6 * 3600)),
        LAC,
        r'class "1" typically came after 10m.*class "0" after 6h.*label.window.7h',
    ),
    "slow overruns": Case(
        delayed(N, pl.when(label > prediction).then(3600).otherwise(100)),
        {},
        "above their prediction after 1h",
    ),
    "placeholder outside": Case(
        relabel(N, coin(N, 0.1), -1.0),
        {"support": (0, None)},
        r"\d+ of [\d,]+ labels lie outside .*of them are -1; .*no.label=-1,",
    ),
    "placeholder": Case(relabel(N, coin(N, 0.1), -9999.0), {}, "no.label=-9999"),
    "narrow support": Case(N, {"support": (None, 72)}, r"outside .*=:72.* run from 7.*widen"),
    "cents": Case(N.with_columns(label * 100), {}, "lie above their prediction.*another scale"),
    "logarithms": Case(N.with_columns(prediction.log()), {}, "another scale"),
    "thousands": Case(N.with_columns(label / 1000), {}, "lie below their prediction"),
    "cents of either sign": Case(
        N.with_columns(prediction - 50, label=(label - 50) * 100), {}, "follow their predictions"
    ),
    "other names": Case(
        relabel(C, coin(C, 1 / 7), "maybe"), LAC, r'match no class.*"maybe", the prob.* "0", "1"'
    ),
}

FAULTS_OF_SETS = {
    "swapped classes": Case(
        classes(sharpness=0.05).with_columns(1 - p), LAC, r"\d+ of [\d,]+ sets held every class"
    ),
    "coverage as alpha": Case(N, {"alpha": 0.9}, r"cover 10%; for 90% coverage, give .*alpha.0\.1"),
}

_random = pl.Series(np.random.default_rng(2).exponential(6 * 3600, len(N)).astype(int))
_trend = N.with_columns(prediction + pl.col("id"), label + pl.col("id"))
HEALTHY = {
    "numbers": Case(N, {"support": (0, None)}),
    "classes": Case(C, LAC),
    "a random third": Case(only(N, coin(N, 1 / 3)), {}),
    "a random third of classes": Case(only(C, coin(C, 1 / 3)), LAC),
    "a rare class": Case(only(classes(positives=0.002), coin(C, 1 / 3)), LAC),
    "the end of a trend waits": Case(only(_trend, pl.col("id") < 1000), {}),
    "an outage in a trend": Case(only(_trend, ~pl.col("id").is_between(1010, 1390)), {}),
    "large predictions wait longer": Case(
        only(delayed(N, prediction * 400), pl.col("label_time") < START + len(N) * MINUTE), {}
    ),
    "random delays": Case(delayed(C, _random), LAC),
    "a weak model": Case(N.with_columns((prediction - 50) / 1000, label=label - prediction), {}),
    "mostly zeros": Case(
        N.with_columns(prediction / 500, label=coin(N, 0.1).cast(float)), {"support": (0, None)}
    ),
    "a rare class with its own threshold": Case(
        classes(positives=0.005), {"score": "lac:by_class=true"}
    ),
    "a fan chart": Case(N, {"alpha": [0.1, 0.8]}),
}


def messages(table):
    """As dicts, in the order of their times."""
    found = []
    for row in table.iter_rows(named=True):
        asked = {"probabilities": row["p"]} if "p" in row else {"prediction": row["prediction"]}
        found.append({"id": row["id"], "time": row["time"], **asked})
        if row["label"] is not None:
            found.append({"id": row["id"], "time": row["label_time"], "label": row["label"]})
    return sorted(found, key=lambda message: (message["time"], "label" in message))


def flags(settings):
    words = []
    for name, value in settings.items():
        if name == "support":
            value = ":".join("" if end is None else str(end) for end in value)
        text = ",".join(map(str, value)) if isinstance(value, list) else value
        words.append(f"--{name.replace('_', '-')}={text}")
    return words
