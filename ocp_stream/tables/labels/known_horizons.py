"""The horizons of a table that holds one night's forecasts, named as on the nights before.

A whole history shows by itself that 28 and 31 days are both one month ahead, or that a job started
late. One night's rows don't, so each takes the nearest horizon that the state already has.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.labels.horizons import horizons
from ocp_stream.tables.table import Ints

_DAY = 86_400.0
_MONTH = 365.25 / 12 * _DAY
_SECONDS = {"mo": _MONTH, "w": 7 * _DAY, "d": _DAY, "h": 3600, "m": 60, "s": 1, "ms": 1e-3}
_SECONDS |= {"us": 1e-6, "bd": _DAY}
_NAME = re.compile(rf"(-?\d{{1,18}})({'|'.join(_SECONDS)})")


def known_horizons(time: Floats, target: Floats, stream: Ints, known: Collection[str]) -> pl.Series:
    """Each row's horizon: one of `known` if that is near, and else a new name."""
    lengths = {name: int(m[1]) * _SECONDS[m[2]] for name in known if (m := _NAME.fullmatch(name))}
    span = target - time
    if any(name.endswith("bd") for name in lengths):
        span = np.busday_count(_days(time) + 1, _days(target) + 1) * _DAY
    new = _new_names(time, target, stream)
    for near in _near_names(span, lengths):
        names = near.fill_null(new)
        # Two forecasts of one run must not become one.
        if (equal_rows(stream, time, names) == equal_rows(stream, time, target)).all():
            return names
    return new


def _near_names(span: Floats, lengths: dict[str, float]) -> Iterator[pl.Series]:
    """Each span's nearest known name, or null. If only rounding up names all, that is first."""
    if not lengths:
        return
    names = sorted(lengths, key=lambda name: (lengths[name], name))
    known = np.array([lengths[name] for name in names])
    steps = np.diff(np.unique([0.0, *known]))
    reach = (steps.min() if len(steps) else _DAY) / 2

    def nearest(spans: Floats) -> pl.Series:
        place = np.searchsorted((known[1:] + known[:-1]) / 2, spans)
        far = np.abs(spans - known[place]) >= reach
        return pl.Series(names).gather(place).set(pl.Series(far), None)

    rounded, rounded_up = nearest(span), nearest(span + reach)
    if rounded.has_nulls() and not rounded_up.has_nulls():
        yield rounded_up
    yield rounded


def _new_names(time: Floats, target: Floats, stream: Ints) -> pl.Series:
    """Names that will also fit later nights, as far as the targets' calendar shows."""
    made, due = _days(time), _days(target)
    days = np.unique(due)
    months = np.round((target - time) / _MONTH).astype(np.int64)
    # One forecast 28 days ahead may be four weeks or a month. Either name fits the later nights.
    if len(days) == 1 and months.any() and (abs(target - time - months * _MONTH) < 3 * _DAY).all():
        same_day = _day_of_month(made) == _day_of_month(due)
        if (same_day | (_day_of_month(made + 1) == _day_of_month(due + 1))).all():
            return pl.Series(months).cast(pl.String) + "mo"
    if not (target % _DAY).any():
        gaps = np.diff(days).astype(np.int64)
        if np.is_busday(days).all() and {*gaps.tolist()} == {1, 3}:
            return pl.Series(np.busday_count(made + 1, due + 1)).cast(pl.String) + "bd"
        # The minute at which the job ran says nothing about how many days it looks ahead.
        by_day = made.astype(np.float64) * _DAY
        if (time % 3600).any() and (equal_rows(stream, by_day) == equal_rows(stream, time)).all():
            time = by_day
    return horizons(time, target, stream, counted=False)


def _days(seconds: Floats) -> np.ndarray:
    """The nearest midnight, which in another zone may be on the day before."""
    return np.round(seconds / _DAY).astype(np.int64).astype("M8[D]")


def _day_of_month(days: np.ndarray) -> np.ndarray:
    offset: np.ndarray = days - days.astype("M8[M]")
    return offset
