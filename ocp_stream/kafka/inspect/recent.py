"""Each key's coverage over recent event time, worst first. The structs are those of `--json`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import aclosing
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any, Literal, NamedTuple, get_args

import msgspec
import numpy as np

from ocp_stream.conformal.classes import ClassAlphas, alpha_of_class
from ocp_stream.errors import InputError
from ocp_stream.kafka.inspect.app import App
from ocp_stream.kafka.inspect.runs import (
    Column,
    coverage_at_most,
    find_run,
    latest_run,
    least_evidence,
)
from ocp_stream.kafka.inspect.window import Series, Window, join_predictions, read_window

_LEAST_JOINED = 0.9
"""A run is dated by its predictions if that share of them was found, and else by its labels."""

Status = Literal["broken", "recovered", "fine"]
"""A key's run of too many misses goes on, or has ended, or it has had none."""
_STATUSES: tuple[Status, ...] = get_args(Status)
_BROKEN, _RECOVERED, _FINE = range(3)


class Misses(msgspec.Struct):
    """A run of too many misses. `began` is None if it may be older than the window."""

    began: datetime | None
    ended: datetime | None
    times_of: Literal["predictions", "labels"]
    labels: int
    coverage: float


class Level(msgspec.Struct, omit_defaults=True):
    """`above` and `below` count the misses on each side, and `missed_classes` those of a class."""

    alpha: float
    labels: int
    coverage: float
    misses: Misses | None
    above: int | None = None
    below: int | None = None
    missed_classes: dict[str, int] | None = None


class RecentKey(msgspec.Struct, omit_defaults=True):
    """`served` judges the sets that callers say they used. `last_event` is a drift or a shift."""

    key: str
    status: Status
    levels: list[Level]
    last_event: dict[str, Any] | None
    last_missed_id: str | None
    variant: str | None = None
    served: list[Level] = []


class Group(msgspec.Struct):
    """The keys of one status. `misses_began` is the median over those that are listed."""

    count: int
    misses_began: datetime | None


class Recent(msgspec.Struct):
    """The counts are of all keys, each variant counted apart; `keys` has the worst of them."""

    start: datetime
    end: datetime
    labels: int
    keys_with_labels: int
    broken: Group
    recovered: Group
    labelled_share: float | None
    """Of the listed keys' predictions, leaving out those that are too new to have a label."""
    keys: list[RecentKey]
    cut_short: list[str]


class _Rank(NamedTuple):
    """`margin` is as in `_margins`, but over the run alone, since a long window would dilute it."""

    status: int
    margin: float


class _Judged(NamedTuple):
    """How the sets of one alpha fared on each row of the window."""

    alpha: float
    served: bool
    has_set: Column
    missed: Column
    alphas: Column
    """Each row's expected chance of a miss. A class may have its own."""


async def recent_coverage(
    app: App, seconds: float, key: str | None, limit: int | None, class_alphas: ClassAlphas
) -> Recent:
    window = await read_window(app, seconds, key)
    if key is not None and not window.series:
        raise InputError(f'key "{key}" has had no label since {_moment(window.start):%F %T} UTC')
    levels = list(_levels(window, class_alphas))
    # The rows are sorted by series, and those of series n are edges[n] to edges[n + 1] - 1.
    edges = np.searchsorted(window.rows["series"], np.arange(len(window.series) + 1))
    places = [np.arange(*edges[n : n + 2]) for n in range(len(window.series))]
    least = least_evidence(sum(int(level.has_set.sum()) for level in levels))
    ranks = [[_rank(level, own, least) for level in levels] for own in places]
    worst, margins = list(map(min, ranks)), _margins(levels, edges).tolist()
    listed = sorted(range(len(places)), key=lambda n: (worst[n], margins[n]))[:limit]
    await join_predictions(window, app, np.concatenate([places[n] for n in listed]))
    events, keys = await _last_events(app, window.start), []
    for n in listed:
        name, variant = window.series[n]
        own_events = filter(None, [events.get((name, variant)), events.get(None)])
        _, last = max(own_events, key=itemgetter(0), default=(0, None))
        last_miss = window.last_missed_ids.get((name, variant))
        keys.append(RecentKey(name, _STATUSES[worst[n].status], [], last, last_miss, variant))
        for level, rank in zip(levels, ranks[n], strict=True):
            if len(own := places[n][level.has_set[places[n]]]):
                into = keys[-1].served if level.served else keys[-1].levels
                into.append(_level(window, level, own, None if rank.status == _FINE else least))
    return Recent(
        _moment(window.start),
        _moment(window.end),
        len(window.rows),
        len(window.series),
        _group(_BROKEN, worst, keys),
        _group(_RECOVERED, worst, keys),
        window.labelled / window.predictions if window.predictions else None,
        keys,
        sorted(app.cut),
    )


def _group(status: int, worst: list[_Rank], listed: list[RecentKey]) -> Group:
    levels = [each.levels + each.served for each in listed if each.status == _STATUSES[status]]
    runs = [level.misses for own in levels for level in own if level.misses]
    starts = sorted(run.began for run in runs if run.began)
    began = starts[(len(starts) - 1) // 2] if 2 * len(starts) > len(runs) else None
    return Group(sum(rank.status == status for rank in worst), began)


def _levels(window: Window, class_alphas: ClassAlphas) -> Iterator[_Judged]:
    verdicts, of_row = window.verdicts, window.rows["verdict"]
    for served in (False, True):
        fared = [
            {r.alpha: r.covered for r in (each.served or () if served else each.results)}
            for each in verdicts
        ]
        for alpha in sorted({alpha for each in fared for alpha in each}):
            alphas = [
                alpha if each.label is None else alpha_of_class(each.label, class_alphas, alpha)
                for each in verdicts
            ]
            has_set = [alpha in each for each in fared]
            missed = [not each.get(alpha, True) for each in fared]
            yield _Judged(alpha, served, *(np.array(v)[of_row] for v in (has_set, missed, alphas)))


def _rank(level: _Judged, places: Column, least: float) -> _Rank:
    own = places[level.has_set[places]]
    if (run := latest_run(level.missed[own], level.alphas[own], least)) is None:
        return _Rank(_FINE, 0.0)
    own = own[run.start : run.stop]
    bound = coverage_at_most(np.sum(~level.missed[own]), np.array(len(own)))
    margin = float(bound - (1 - level.alphas[own].mean()))
    return _Rank(_RECOVERED if run.has_end else _BROKEN, margin)


def _margins(levels: list[_Judged], edges: Column) -> Column:
    """Each series' upper confidence bound on coverage minus its target, at its worst alpha."""
    margins = np.full(len(edges) - 1, np.inf)
    for level in levels:
        columns = level.has_set, level.missed, level.has_set * level.alphas
        labels, missed, allowed = (np.add.reduceat(c, edges[:-1], dtype=float) for c in columns)
        target = 1 - allowed / np.maximum(labels, 1)
        margin = coverage_at_most(labels - missed, labels) - target
        margins = np.where(labels > 0, np.minimum(margins, margin), margins)
    return margins


def _level(window: Window, judged: _Judged, places: Column, least: float | None) -> Level:
    """`least` is the evidence that its run has, if it has one."""
    missed = places[judged.missed[places]]
    misses = None if least is None else _misses(window, judged, places, least)
    level = Level(judged.alpha, len(places), 1 - len(missed) / len(places), misses)
    rows = window.rows[missed]
    if classes := [c for n in rows["verdict"] if (c := window.verdicts[n].label) is not None]:
        level.missed_classes = dict(Counter(classes).most_common(10))
    elif not judged.served:
        pairs = [
            (label, bounds)
            for place, label in zip(missed.tolist(), rows["label"].tolist(), strict=True)
            for bounds in window.missed_sets.get(place, ())
            if bounds.alpha == judged.alpha
        ]
        if pairs or not len(missed):
            level.above = sum(b.upper is not None and label > b.upper for label, b in pairs)
            level.below = sum(b.lower is not None and label < b.lower for label, b in pairs)
    return level


def _misses(window: Window, judged: _Judged, places: Column, least: float) -> Misses | None:
    """The latest run of misses, dated by its predictions where possible, as labels come late."""
    times = window.rows["predicted_at"][places]
    joined = ~np.isnan(times)
    if by_prediction := joined.mean() >= _LEAST_JOINED:
        order = np.argsort(times[joined], kind="stable")
        places, times = places[joined][order], times[joined][order]
    else:
        times = window.rows["time"][places]
    missed, alphas = judged.missed[places], judged.alphas[places]
    if (run := latest_run(missed, alphas, least) or find_run(missed, alphas, 0.0)) is None:
        return None
    return Misses(
        _moment(times[run.start]) if run.has_start else None,
        _moment(times[run.stop - 1]) if run.has_end else None,
        "predictions" if by_prediction else "labels",
        run.stop - run.start,
        1 - float(missed[run.start : run.stop].mean()),
    )


async def _last_events(app: App, start: float) -> dict[Series | None, tuple[float, dict[str, Any]]]:
    """Each series' latest drift or shift in the window. A shift of all keys is under None."""
    latest: dict[Series | None, tuple[float, dict[str, Any]]] = {}
    for log in app.logs("drift"):
        async with aclosing(app.backwards(log, containing=(b"drift", b"shift"))) as blocks:
            async for records in blocks:
                events = [
                    e
                    for tag in ("drift", "shift")
                    for e in await app.events(records, tag, dict[str, Any])
                ]
                timed = [
                    (datetime.fromisoformat(e["time"]).timestamp(), e)
                    for e in events
                    if e.get("time")
                ]
                recent = [(time, event) for time, event in timed if time > start]
                for time, event in recent:
                    whose = None if event["key"] is None else (event["key"], event.get("variant"))
                    if whose not in latest or time > latest[whose][0]:
                        latest[whose] = time, event
                if timed and not recent:
                    break
    return latest


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(max(seconds, 0.0), UTC)
