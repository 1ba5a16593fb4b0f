"""Says when labels were taken to arrive, and what in the table suggests that they came later."""

import re

import numpy as np

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.delays import spans
from ocp_stream.tables.labels.difference import typed
from ocp_stream.tables.labels.due import sees_its_cutoff
from ocp_stream.tables.labels.horizons import names_a_horizon
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Sheet, listed, quoted
from ocp_stream.tables.table import Arrival, Table
from ocp_stream.tables.times.reader import times_if_any

_TARGET = re.compile(r"^ds$|^(target|valid|delivery|forecastfor).*(time|date|week|month|day)")
_ORIGIN = re.compile(r"cutoff|^(origin|reference|issue|forecast|init)d?(time|date|at)$")
_KNOWN = re.compile(r"^(label|actual|arriv|observ|report|settl|resolv|known).*(time|date|at|on)$")
_TIMELY = re.compile(r"time|date|day|week|month|period|quarter|year|target|valid|^[dt]s$|at$")
# Above this many cells, only the columns with a likely name are read again.
_MOST_CELLS = 2_000_000
# A delay below this share of the rows' spacing is likely to be in the wrong unit.
_TINY_DELAY = 1 / 50


def arrival(
    table: Table,
    sheet: Sheet,
    columns: Columns,
    settings: TableSettings,
    stated: str | None,
    periods: bool,
) -> Arrival:
    """`stated` is what labels that stand apart say of themselves. `periods`: the targets are."""
    delay = settings.label_delay
    if stated or columns.label_time:
        when = stated or f"at the times in {listed(columns.label_time)}"
        return Arrival(True, when, _mixed_horizons(table, columns))
    start = listed(columns.target_time or columns.time)
    start = f"the end of each period in {start}" if periods else start
    if delay.is_duration:
        when = f"{delay} after {start}"
    elif delay.rows:
        when = f"{delay.rows:,} row{'s' * (delay.rows > 1)} of their key later"
        when += f" than {start}" * bool(columns.target_time)
    else:
        when = f"at {'the times in ' * (not periods)}{start}" if columns.target_time else "at once"
    if sees_its_cutoff(columns, settings):
        when += ", in time for a forecast with that cutoff"
    if settings.delay is not None or columns.target_time:
        return Arrival(True, when)
    return Arrival(False, when, _advice(table, sheet, columns, settings))


def delay_notes(table: Table, columns: Columns, settings: TableSettings) -> list[str]:
    """Notes on a --delay that is far too short or too long for the table's times."""
    delay = settings.label_delay
    if table.time is None or table.label_time is None or not (delay.seconds or delay.months):
        return []
    if table.counted and (delay.months or (delay.seconds or 0) >= max(np.ptp(table.time), 3600)):
        raise InputError(
            f"the times in {listed(columns.time)} are plain numbers, so --delay {delay} means "
            "nothing; give --delay a number of rows, or say what they are with --time-format"
        )
    if table.labelled.any() and np.nanmin(table.label_time) >= table.time[-1] > table.time[0]:
        return [f"with --delay {delay}, no label arrives before the last prediction"]
    spacing = _spacing(table)
    if delay.months or columns.target_time or (delay.seconds or 0) >= _TINY_DELAY * spacing:
        return []
    given = str(settings.delay).strip()
    meant = f"; for months, give --delay {given}o" if re.fullmatch(r"\d+m", given) else ""
    apart = spans([round(spacing * 1e6)])[0]
    return [f"--delay {given} acts as no delay, since a key's rows are {apart} apart{meant}"]


def _spacing(table: Table) -> float:
    """The usual time from one row of a key to its next."""
    assert table.time is not None
    by_key = np.argsort(table.key, kind="stable")
    gaps = np.diff(table.time[by_key])[np.diff(table.key[by_key]) == 0]
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if (gaps > 0).any() else 0.0


def _mixed_horizons(table: Table, columns: Columns) -> str | None:
    """Forecasts that are made together and fall due on a common grid are of several horizons."""
    if table.variant is not None or table.time is None or table.label_time is None:
        return None
    if len(columns.label_time) != 1 or not table.labelled.any():
        return None
    key, time, due = (each[table.labelled] for each in (table.key, table.time, table.label_time))
    if 2 * len(np.unique(equal_rows(key, time))) > len(key):
        return None
    if 2 * len(np.unique(equal_rows(key, due, table.label[table.labelled]))) > len(key) and not (
        _TARGET.search(folded(columns.label_time[0]))
    ):
        return None
    if len(np.unique(due - time)) < 2:
        return None
    return (
        "The rows seem to be forecasts of several horizons, which are calibrated as one; "
        "to keep them apart, give --target-time or --variant."
    )


def _advice(table: Table, sheet: Sheet, columns: Columns, settings: TableSettings) -> str | None:
    used = set(columns.all())
    unused = [name for name in sheet.columns if name not in used]
    later, earlier = _timed_columns(table, sheet, unused, settings)
    origin = next((name for name in earlier if _ORIGIN.search(folded(name))), None)
    known = next((name for name in later if _KNOWN.search(folded(name))), None)
    targets = sorted(set(later) - {known}, key=lambda n: (not _TARGET.search(folded(n)), n))
    if targets:
        flags = f"--target-time {typed(targets[0])}"
        flags += f" --label-time {typed(known)}" if known else ""
        if not columns.time:
            flags = f"--time {typed(origin) if origin else 'COLUMN'} {flags}"
        return f"{quoted(targets[0])} looks like a target time; if it is, give {flags}."
    if known:
        flags = "--time COLUMN " * (not columns.time) + f"--label-time {typed(known)}"
        return f"{quoted(known)} looks like the time of each label; if it is, give {flags}."
    if origin and columns.time:
        return (
            f"{listed(columns.time)} looks like a target time, and {quoted(origin)} like the time "
            f"of the forecast; if so, give --time {typed(origin)} "
            f"--target-time {typed(','.join(columns.time))}."
        )
    if horizon := next(filter(names_a_horizon, [*columns.variant, *columns.key, *unused]), None):
        return (
            f"{quoted(horizon)} looks like a horizon; if it is, say when labels come with "
            "--target-time, --label-time or --delay."
        )
    return None


def _timed_columns(
    table: Table, sheet: Sheet, unused: list[str], settings: TableSettings
) -> tuple[list[str], list[str]]:
    """The columns of times that mostly follow the rows' own, and those that precede them."""
    if table.time is None:
        named = [n for n in unused if _TARGET.search(folded(n)) or _KNOWN.search(folded(n))]
        return named, unused
    if table.counted or table.rows_read * len(unused) > _MOST_CELLS:
        unused = [n for n in unused if _TIMELY.search(folded(n)) or _ORIGIN.search(folded(n))]
    if not unused:
        return [], []
    sample = np.unique(np.linspace(0, len(table) - 1, 500).astype(np.int64))
    cells, time = sheet.read(unused), table.time[sample]
    cells = cells._replace(lines=cells.lines[table.number[sample]], broken={})
    later, earlier = [], []
    for column in cells.frame[table.number[sample]]:
        seconds = times_if_any(column, settings, RowFilter(sheet, cells), table.counted)
        if seconds is None:
            continue
        # Within the table's own span and a year, so that no large number passes for a time.
        near = np.abs(seconds - time) <= np.ptp(table.time) + 366 * 86_400
        if (near & (seconds > time)).sum() > 0.5 * max(np.isfinite(seconds).sum(), len(time) / 5):
            later.append(column.name)
        elif (near & (seconds < time)).mean() > 0.5:
            earlier.append(column.name)
    return later, earlier
