"""Days, weeks, months and years as spans of time. All times here are epoch seconds."""

from collections.abc import Callable

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.tables.settings import Period

#: A period's last moment is this long before its end. Kafka's times have no finer unit.
MOMENT = 0.001

_LENGTHS = {"day": "1d", "week": "1w", "epiweek": "1w", "month": "1mo", "quarter": "3mo"}
_LENGTHS |= {"year": "1y"}


def on_the_clock(
    times: Floats, zone: str | None, change: Callable[[pl.Series], pl.Series]
) -> Floats:
    """Apply `change` to the zone's local times, so that a day is a day when the clocks change."""
    microseconds = np.round(times * 1e6)
    instants = (
        pl.Series(microseconds, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    )
    clock = instants.dt.convert_time_zone(zone or "UTC").dt.replace_time_zone(None)
    changed = change(clock)
    zoned = changed.dt.replace_time_zone(zone or "UTC", ambiguous="latest", non_existent="null")
    found = zoned.dt.epoch("us").cast(pl.Float64).to_numpy()
    # A time that the clocks skip keeps the offset that it had before the change.
    moved = (changed - clock).dt.total_microseconds().cast(pl.Float64).to_numpy()
    return np.where(np.isnan(found), microseconds + moved, found) / 1e6


def period_starts(times: Floats, period: Period, zone: str | None) -> Floats:
    """The start of the period that each time lies in."""
    # Weeks start on Monday, and epidemiological weeks a day before.
    lead = pl.duration(days=int(period == "epiweek"))
    start = (pl.first() + lead).dt.truncate(_LENGTHS[period]) - lead
    return on_the_clock(times, zone, lambda clock: clock.to_frame().select(start).to_series())


def period_ends(starts: Floats, period: Period, zone: str | None) -> Floats:
    """The start of the next period."""
    return on_the_clock(starts, zone, lambda clock: clock.dt.offset_by(_LENGTHS[period]))


def are_starts(times: Floats, period: Period, zone: str | None) -> bool:
    return bool((period_starts(times, period, zone) == times).all())


def last_moments(starts: Floats, ends: Floats | None) -> Floats:
    """A time that is no period is its own last moment."""
    return starts if ends is None else np.fmax(starts, np.round(ends - MOMENT, 6))


def into_periods(times: Floats, starts: Floats, ends: Floats) -> Floats:
    """Each time that lies in one of the periods becomes that period's start."""
    firsts, index = np.unique(starts, return_index=True)
    if not len(firsts):
        return times
    place = np.maximum(np.searchsorted(firsts, times, side="right") - 1, 0)
    return np.where((firsts[place] <= times) & (times < ends[index][place]), firsts[place], times)
