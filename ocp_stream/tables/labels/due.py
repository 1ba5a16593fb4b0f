"""When each row's label arrives. No row may learn a label that was not known when it was made."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.messages import LATEST_TIME
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.columns.fields import Fields
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.delays import Delay
from ocp_stream.tables.schedule import rows_later
from ocp_stream.tables.settings import Period, TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import listed
from ocp_stream.tables.table import Ints, streams
from ocp_stream.tables.times.spans import (
    MOMENT,
    are_starts,
    last_moments,
    on_the_clock,
    period_ends,
)

_CUTOFF = re.compile(r"cutoff|^train(ing)?end|^last(observed|seen|train)")
_LONGEST_FIRST: tuple[Period, ...] = ("year", "quarter", "month", "day")
# Fewer dates than this may all be firsts of months by chance.
_FEWEST_DATES = 3


class Ends(NamedTuple):
    """Where times are periods, the end of each row's period."""

    time: Floats | None
    outcome: Floats | None
    """The end of the target time, or of the time that a second table gives for the label."""


def sees_its_cutoff(columns: Columns, settings: TableSettings) -> bool:
    """A cutoff is the last time that the model was trained on, so its label was known."""
    named = any(_CUTOFF.search(folded(name)) for name in columns.time)
    return named and bool(columns.target_time) and not any(settings.label_delay)


def label_times(fields: Fields, ends: Ends, columns: Columns, settings: TableSettings) -> Floats:
    """NaN without a label. A stated time holds for all rows of the id, however late they are."""
    time, first = fields["time"], fields.get("first")
    due = fields.get("label_time")
    if due is None:
        if columns.target_time:
            due = _after_targets(fields, ends, columns, settings)
        else:
            due = np.maximum(_delayed(time, fields, settings), last_moments(time, ends.outcome))
        # Nobody forecasts a known value, so a label arrives no sooner than its last forecast.
        due = np.maximum(due, time)
        due = due if first is None else latest(due, first)
    return np.where(fields["labelled"], np.maximum(due, time), np.nan)


def latest(due: Floats | Ints, first: Ints) -> Floats | Ints:
    """For each row, the latest `due` among the rows that have its id."""
    most = due.copy()
    np.maximum.at(most, first, due)
    return most[first]


def _after_targets(fields: Fields, ends: Ends, columns: Columns, settings: TableSettings) -> Floats:
    time, target, end = fields["time"], fields["target_time"], ends.outcome
    cutoff, zone = sees_its_cutoff(columns, settings), settings.timezone
    is_period = np.zeros(len(time), np.bool_) if end is None else end > target
    start = target if end is None else np.where(is_period, end, target)
    due: Floats = np.round(_delayed(start, fields, settings) - MOMENT * is_period, 6)
    if not cutoff:
        return due
    cutoffs, index = np.unique(time, return_index=True)
    seen_until = last_moments(cutoffs, None if ends.time is None else ends.time[index])
    if is_period.any() and are_starts(cutoffs, "day", zone):
        # A cutoff on the 31st has seen the whole of that day, and so of its month.
        seen_until = np.maximum(seen_until, period_ends(cutoffs, "day", zone) - MOMENT / 2)
    first_to_see = np.append(cutoffs, np.inf)[np.searchsorted(seen_until, due)]
    just_before: Floats = np.round(first_to_see - MOMENT, 6)
    return np.where(just_before < due, just_before, due)


def implied_ends(
    fields: Fields, columns: Columns, settings: TableSettings, rows: RowFilter
) -> Floats | None:
    """Targets such as 1 June and 1 July are months, and that matters to a forecast of 15 June."""
    stated = "label_time" in fields or any(settings.label_delay)
    if stated or not columns.target_time or sees_its_cutoff(columns, settings):
        return None
    made, due, zone = np.unique(fields["time"]), np.unique(fields["target_time"]), settings.timezone
    period = next((each for each in _LONGEST_FIRST if are_starts(due, each, zone)), None)
    if not period or len(due) < _FEWEST_DATES or are_starts(made, period, zone):
        return None
    rows.notes.append(
        f"took the dates in {listed(columns.target_time)} for whole {period}s, whose labels come "
        "at their end; if they come at another time, give --label-time"
    )
    return period_ends(fields["target_time"], period, zone)


def _delayed(time: Floats, fields: Fields, settings: TableSettings) -> Floats:
    delay = settings.label_delay
    if delay.seconds is None:
        return time[rows_later(streams(fields["key"], fields.get("variant")), delay.rows)]
    if delay.months:
        time = on_the_clock(time, settings.timezone, lambda clock: _months_later(clock, delay))
    # Summed in whole microseconds, so that a label due exactly at a later row's time ties with it.
    due: Floats = (np.round(time * 1e6) + np.round(delay.seconds * 1e6)) / 1e6
    return np.minimum(due, LATEST_TIME)


def _months_later(clock: pl.Series, delay: Delay) -> pl.Series:
    later = clock.dt.offset_by(f"{delay.months}mo")
    # A month after the end of February is the end of March, where months are named by their ends.
    return later.dt.month_end() if (clock == clock.dt.month_end()).all() else later
