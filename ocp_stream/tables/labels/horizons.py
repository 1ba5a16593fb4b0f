"""What `--target-time` makes of a row: its id, and its horizon as the variant."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.delays import spans
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.table import Ints

_DAY = 86_400 * 10**6
_MONTH = 365.25 / 12 * _DAY
_HORIZON = re.compile(r"horizon|ahead|^(forecast)?(h|lead|step)(s|time|days?|hours?|weeks?)?$")


def names_a_horizon(column: str) -> bool:
    return bool(_HORIZON.search(folded(column)))


def target_ids(target: Floats, counted: bool) -> pl.Series:
    if counted:
        return _numbers(target)
    microseconds, index = np.unique(np.round(target * 1e6).astype(np.int64), return_inverse=True)
    instants = pl.Series(microseconds).cast(pl.Datetime("us")).dt.to_string("%FT%T%.6fZ")
    # As `spelling` writes them.
    return instants.str.replace(r"T00:00:00\.0+Z$", "").str.replace(r"\.0+Z$", "Z").gather(index)


def horizons(time: Floats, target: Floats, stream: Ints, counted: bool) -> pl.Series:
    """Each row's horizon as text, such as `7d` or `1mo`.

    One step ahead is not always the same span: months differ, clocks change, weekends intervene
    and jobs run late. So the horizon is counted in whichever way gives the fewest, of those that
    still tell apart a stream's forecasts of one target, and those that it made at one time.
    """
    made, due = (np.round(each * 1e6).astype(np.int64) for each in (time, target))
    if counted:
        return _numbers((due - made) / 1e6)

    def told_apart(steps: Ints) -> tuple[int, int]:
        frame = pl.DataFrame({"stream": stream, "made": made, "due": due, "steps": steps})
        return frame.drop("made").n_unique(), frame.drop("due").n_unique()

    exact = told_apart(due - made)
    ways = sorted(_ways(made, due), key=lambda way: len(np.unique(way[0])))
    steps, unit = next(way for way in ways if told_apart(way[0]) == exact)
    distinct, index = np.unique(steps, return_inverse=True)
    names = [f"{n}{unit}" for n in distinct.tolist()] if unit else spans(distinct.tolist())
    return pl.Series(names).gather(index)


def decides(variant: pl.Series, horizon: pl.Series) -> bool:
    """Whether each variant has one horizon."""
    return bool((equal_rows(variant) == equal_rows(variant, horizon)).all())


def _ways(made: Ints, due: Ints) -> Iterator[tuple[Ints, str]]:
    """Horizons and their unit, the most natural first. Without a unit they are microseconds."""
    span = due - made
    gaps, counts = np.unique(np.diff(np.unique(due)), return_counts=True)
    step = int(gaps[counts.argmax()]) if len(gaps) else 0
    months = round(step / _MONTH)
    if months and abs(step - months * _MONTH) < 3 * _DAY and np.remainder(gaps, 7 * _DAY).any():
        for rounded in (np.round, np.ceil):
            yield rounded(span / (months * _MONTH)).astype(np.int64) * months, "mo"
    yield span, ""
    if step:
        for rounded in (np.round, np.ceil):
            yield rounded(span / step).astype(np.int64) * step, ""
    if step == _DAY:
        # From the nearest midnight, which in another zone is on the day before.
        first, last = (((each + _DAY // 2) // _DAY).astype("M8[D]") for each in (made, due))
        if np.is_busday(last).all():
            yield np.busday_count(first + 1, last + 1).astype(np.int64), "bd"


def _numbers(values: Floats) -> pl.Series:
    return pl.Series(values).cast(pl.String).str.strip_suffix(".0")
