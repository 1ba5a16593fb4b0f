"""The outcomes of a recent stretch of event time, as columns, and what their predictions add."""

import math
import time
from contextlib import aclosing
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

import msgspec
import numpy as np
from aiokafka import TopicPartition

from ocp_stream.engine.events import Result
from ocp_stream.errors import InputError
from ocp_stream.kafka.inspect.app import App
from ocp_stream.kafka.inspect.runs import Column

T = TypeVar("T")

MAX_OUTCOMES = 10_000_000
"""Of all partitions together, at 44 bytes each."""
OLD_IN_A_ROW = 50_000
"""Outcomes are only roughly in the order of their times. After so many old ones, reading stops."""

_FUTURE_SECONDS = 86_400.0
_NOT_SERVED = msgspec.Raw(b"null")

Series = tuple[str, str | None]
"""A key and its variant."""
_RawVerdict = tuple[bytes, bytes, str | None]

_ROW = np.dtype(
    [
        ("series", np.int32),
        ("verdict", np.int32),
        ("partition", np.int32),
        ("id", np.int64),
        ("time", float),
        ("label", float),
        ("predicted_at", float),
    ]
)


class _Outcome(msgspec.Struct, gc=False):
    key: str
    id: str | int
    time: datetime | None
    label: float | str
    results: msgspec.Raw
    variant: str | None = None
    served: msgspec.Raw = _NOT_SERVED
    prediction_time: datetime | None = None


class Bounds(msgspec.Struct, gc=False):
    alpha: float
    lower: float | None
    upper: float | None


class _Prediction(msgspec.Struct, gc=False):
    key: str
    id: str | int
    time: datetime | None
    sets: msgspec.Raw
    variant: str | None = None


class Verdict(msgspec.Struct):
    """What many outcomes have in common. `label` is None for a number."""

    results: tuple[Result, ...]
    served: tuple[Result, ...] | None
    label: str | None


@dataclass
class Window:
    """`rows` has the fields of `_ROW`. Its `series` and `verdict` are places in those lists."""

    start: float
    end: float
    rows: Column
    series: list[Series]
    verdicts: list[Verdict]
    missed_sets: dict[int, list[Bounds]] = field(default_factory=dict)
    """By row, for the misses that have been joined."""
    last_missed_ids: dict[Series, str] = field(default_factory=dict)
    predictions: int = 0
    labelled: int = 0
    """Of the joined keys' predictions in the window, up to the last one that has a label."""


class _Numbering(dict[T, int]):
    def __missing__(self, new: T) -> int:
        self[new] = len(self)
        return self[new]


async def read_window(app: App, seconds: float, key: str | None) -> Window:
    end = await _latest_time(app)
    start, series, verdicts = end - seconds, _Numbering[Series](), _Numbering[_RawVerdict]()
    blocks, logs = [np.empty(0, _ROW)], app.logs("outcomes")
    for log in logs:
        old, depth = 0, min(app.depth, MAX_OUTCOMES // len(logs))
        async with aclosing(app.backwards(log, depth=depth)) as blocks_of_log:
            own = []
            async for records in blocks_of_log:
                outcomes = await app.events(records, "outcome", _Outcome)
                times = np.array([o.time.timestamp() if o.time else -math.inf for o in outcomes])
                inside = (start < times) & (times <= end)
                kept = [
                    n for n in np.flatnonzero(inside).tolist() if key in (None, outcomes[n].key)
                ]
                own.append(_rows([outcomes[n] for n in kept], times[kept], log, series, verdicts))
                old = 0 if inside.any() else old + len(outcomes)
                # No label is written long before its own time, so the rest is older still.
                written_before = old and (records[0].timestamp or 0) < 1000 * start
                if written_before or old >= OLD_IN_A_ROW:
                    break
        blocks += reversed(own)
    rows = np.concatenate(blocks)
    rows = rows[np.lexsort((rows["time"], rows["series"]))]
    return Window(start, end, rows, list(series), list(map(_verdict, verdicts)))


async def _latest_time(app: App) -> float:
    """The latest time among the last labels. Future times count only if there are no others."""
    times: list[float] = []
    for log in app.logs("outcomes"):
        async with aclosing(app.backwards(log)) as blocks:
            async for records in blocks:
                if outcomes := await app.events(records, "outcome", _Outcome):
                    times += [outcome.time.timestamp() for outcome in outcomes if outcome.time]
                    break
    if not times:
        topic = app.topics.name("outcomes")
        raise InputError(f"{topic} holds no outcome; `ocp-stream check` says if labels can join")
    tomorrow = time.time() + _FUTURE_SECONDS
    return max([each for each in times if each < tomorrow] or times)


def _rows(
    outcomes: list[_Outcome],
    times: Column,
    log: TopicPartition,
    series: _Numbering[Series],
    verdicts: _Numbering[_RawVerdict],
) -> Column:
    rows = np.empty(len(outcomes), _ROW)
    rows["time"], rows["partition"] = times, log.partition
    rows["predicted_at"] = [
        o.prediction_time.timestamp() if o.prediction_time else math.nan for o in outcomes
    ]
    rows["series"] = [series[o.key, o.variant] for o in outcomes]
    rows["id"] = [hash((o.key, o.variant, str(o.id))) for o in outcomes]
    rows["label"] = [math.nan if type(o.label) is str else o.label for o in outcomes]
    rows["verdict"] = [
        verdicts[bytes(o.results), bytes(o.served), o.label if type(o.label) is str else None]
        for o in outcomes
    ]
    return rows


def _verdict(raw: _RawVerdict) -> Verdict:
    results, served, label = raw
    read = msgspec.json.Decoder(tuple[Result, ...] | None).decode
    return Verdict(read(results) or (), read(served), label)


async def join_predictions(window: Window, app: App, places: Column) -> None:
    """Give these rows the times of their predictions, and the misses among them their sets.

    It takes about 100 bytes for each row.
    """
    rows = window.rows
    wanted = dict(zip(rows["id"][places].tolist(), places.tolist(), strict=True))
    series = {window.series[n] for n in np.unique(rows["series"][places])}
    keys = {name.encode() for name, _ in series}
    has_miss = [not all(result.covered for result in each.results) for each in window.verdicts]
    is_miss, read_sets = np.array(has_miss)[rows["verdict"]], msgspec.json.Decoder(list[Bounds])
    logs = app.logs("predictions")
    # Then an outcome stands in the partition of the same number as its prediction.
    alike = len(logs) == len(app.logs("outcomes"))
    for log in logs:
        left = int((rows["partition"][places] == log.partition).sum()) if alike else len(wanted)
        if not left:
            continue
        counting = False
        async with aclosing(app.backwards(log, lambda record: record.key in keys)) as blocks:
            async for records in blocks:
                for each in reversed(await app.events(records, "prediction", _Prediction)):
                    place = wanted.pop(hash((each.key, each.variant, str(each.id))), None)
                    moment = each.time.timestamp() if each.time else math.nan
                    if place is not None:
                        left, counting = left - 1, True
                        rows["predicted_at"][place] = moment
                        if is_miss[place]:
                            window.missed_sets[place] = read_sets.decode(each.sets)
                            window.last_missed_ids.setdefault(
                                (each.key, each.variant), str(each.id)
                            )
                    if counting and moment > window.start and (each.key, each.variant) in series:
                        window.predictions += 1
                        window.labelled += place is not None
                if left <= 0:
                    break
