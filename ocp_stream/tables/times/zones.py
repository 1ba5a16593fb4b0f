"""From the local clock to instants, also in the hour that the clocks repeat."""

import re
from datetime import datetime
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.sheets.sheet import quoted
from ocp_stream.tables.table import Flags, Ints

_HOUR = 3600e6
_DAY = 24 * _HOUR
# Where clocks change, they go back in these months, early on a Sunday.
_CHANGE_MONTHS = (4, 9, 10, 11)


def with_offsets(text: pl.Series, zone: str) -> pl.Series:
    """The zone's own names for its winter and its summer time, as CET and CEST, become offsets."""
    if zone == "UTC":
        return text
    for month in (1, 7):
        season = datetime(2024, month, 15, tzinfo=ZoneInfo(zone))
        text = text.str.replace(rf"\s\(?{re.escape(f'{season:%Z}')}\)?\s*$", f" {season:%z}")
    return text


def note_repeated_hour(clock: Floats, rows: RowFilter) -> None:
    """Without a zone, sorting would put the second 02:00 before the first 02:15."""
    steps = np.diff(clock)
    way = 1 if np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -1
    turns = np.flatnonzero((way * steps < 0) & (way * steps >= -_HOUR))
    times = pl.Series(clock[turns]).cast(pl.Int64).cast(pl.Datetime("us")).dt
    at_night = times.month().is_in(_CHANGE_MONTHS) & (times.weekday() == 7) & (times.hour() < 4)
    # Rows that are a little out of order everywhere say nothing of the clocks.
    if 2 * at_night.sum() > len(turns):
        outcome = "if the clocks went back, give --timezone, or later labels are learnt too early"
        rows.note(turns[at_night.to_numpy()] + 1, "times that go back within an hour", outcome)


def from_local(clock: Floats, local: Flags, zone: str, stream: Ints, rows: RowFilter) -> Floats:
    """Microseconds. The rows of one `stream` are taken to be written in order of time."""
    times = pl.Series(clock, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us"))
    try:
        early, late = (
            times.dt.replace_time_zone(zone, ambiguous=choice, non_existent="null")
            .dt.epoch("us")
            .cast(pl.Float64)
            .to_numpy()
            for choice in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        raise InputError(
            f"--timezone {quoted(zone)} is unknown; give one like Europe/Paris"
        ) from None
    twice = local & (early < late)
    if twice.any():
        second = _second_pass(clock, twice, stream)
        outcome = f"by the order of the rows, {second.sum():,} were taken as the later"
        rows.note(twice, "times in an hour that the clocks repeat", outcome)
        early = np.where(second, late, early)
    return np.where(local, early, clock)


def _second_pass(clock: Floats, twice: Flags, stream: Ints) -> Flags:
    """The rows of the repeated hour that come after the clocks went back."""
    order = np.argsort(stream, kind="stable")
    order = order[~np.isnan(clock[order])]
    steps = np.diff(clock[order])[(np.diff(stream[order]) == 0) & ~twice[order[1:]]]
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        order = order[::-1]
    # A stretch is the rows of one stream at one reading of the clock.
    starts = np.flatnonzero(
        np.append(True, (np.diff(clock[order]) != 0) | (np.diff(stream[order]) != 0))
    )
    sizes = np.diff(np.append(starts, len(order)))
    heads = order[starts]
    usual = int(np.median(sizes[~twice[heads]])) if not twice[heads].all() else 1
    second = np.zeros_like(twice)
    inside = np.flatnonzero(twice[heads]).tolist()

    def night(entry: tuple[int, int]) -> tuple[int, int, int]:
        place, stretch = entry
        return stretch - place, stream[heads[stretch]], round(clock[heads[stretch]] / _DAY)

    for _, entries in groupby(enumerate(inside), night):
        run = [stretch for _, stretch in entries]
        back = next((b for a, b in pairwise(run) if clock[heads[b]] < clock[heads[a]]), None)
        if back is not None:
            second[order[starts[back] : starts[run[-1]] + sizes[run[-1]]]] = True
            continue
        # Hourly rows, or rows sorted by the clock, show the change only by coming twice as often.
        for each in run:
            if sizes[each] > 1.5 * usual:
                second[order[starts[each] + sizes[each] // 2 : starts[each] + sizes[each]]] = True
    return second
