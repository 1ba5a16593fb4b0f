"""Which rows are predictions, in what order, and under which id and variant."""

from collections.abc import Collection

import numpy as np
import polars as pl

from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import equal_rows, joined
from ocp_stream.tables.columns.fields import Fields, Reading
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.labels.horizons import decides, horizons, names_a_horizon, target_ids
from ocp_stream.tables.labels.known_horizons import known_horizons
from ocp_stream.tables.table import Ints

# It takes at least this many horizons to suspect that the forecasts follow no schedule.
_MANY_HORIZONS = 50


def in_time_order(fields: Fields, rows: RowFilter) -> Ints:
    """The kept rows by time. Equal times keep the file's order, read from its older end."""
    number = np.flatnonzero(rows.kept)
    if "time" in fields:
        steps = np.diff(fields["time"][number])
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
            number = number[::-1]
        number = number[np.argsort(fields["time"][number], kind="stable")]
    return number


def add_targets(
    reading: Reading,
    number: Ints,
    columns: Columns,
    by_id: bool,
    known: Collection[str] | None = None,
) -> list[str]:
    """Give these rows the id and the variant of their target. Returns the variant's fields.

    `known` are the variants of earlier tables, if this one is not the whole history.
    """
    fields, counted = reading.fields, reading.times["target_time"].counted
    time, target = fields["time"][number], fields["target_time"][number]
    ends = reading.times["target_time"].ends
    if 2 * np.count_nonzero((target if ends is None else ends[number]) < time) > len(number):
        reading.rows.notes.append(
            "most rows forecast a time before their own; are --time and --target-time swapped?"
        )
    own = {name: fields[name].gather(number) for name in ("key", "variant") if name in fields}

    def store(name: str, values: pl.Series) -> None:
        empty = pl.Series(name, [None], pl.String).new_from_index(0, len(reading.rows.lines))
        fields[name] = empty.scatter(number, values)

    if "id" not in fields:
        ids = target_ids(target, counted)
        store("id", joined([own["key"], ids]) if by_id and "key" in own else ids)
    if any(map(names_a_horizon, columns.variant)):
        return columns.variant
    stream = equal_rows(*own.values()) if own else np.zeros_like(number)
    if known is None or counted:
        horizon = horizons(time, target, stream, counted)
    else:
        horizon = known_horizons(time, target, stream, {v.rpartition("|")[2] for v in known})
    if "variant" in own and decides(own["variant"], horizon):
        # A short night may have one horizon where the others had several.
        both = (own["variant"] + "|" + horizon).unique()
        if not (known and any(name in known for name in both)):
            return columns.variant
    store("variant", own["variant"] + "|" + horizon if "variant" in own else horizon)
    count, at_once = horizon.n_unique(), int(np.bincount(equal_rows(stream, time)).max())
    if count > max(_MANY_HORIZONS, 4 * at_once):
        reading.rows.notes.append(
            f"--target-time gives {count:,} horizons, and each is calibrated alone; to calibrate "
            "them together, give that column as --label-time instead"
        )
    return [*columns.variant, "horizon"]


def repeats(fields: Fields, number: Ints, by_id: bool) -> tuple[Ints, Ints]:
    """The rows whose key, id and variant came before, and for each the first row with them."""
    if "id" not in fields:
        return number[:0], number[:0]
    roles = ("id", "variant") if by_id else ("key", "id", "variant")
    names = pl.DataFrame({role: fields[role] for role in roles if role in fields})
    # Sorted hashes find the few worth comparing.
    hashes = np.zeros(len(number), dtype=np.uint64)
    for seed, column in enumerate(names):
        hashes += column.hash(seed).to_numpy()[number]
    ordered = np.sort(hashes)
    suspects = number[np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])]
    first = suspects[equal_rows(*names[suspects])]
    return suspects[first != suspects], first[first != suspects]
