"""One night: the engine learns the labels, and then bounds the predictions.

It gets the messages that `pipe` would, but for those that it has had on an earlier night.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import compress
from math import inf
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec.structs import replace

from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Outcome, Prediction
from ocp_stream.engine.known_spellings import KnownSpellings
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.names import BACKTEST_ROW, Name, id_name, key_and_id, name_of, variant_name
from ocp_stream.errors import InputError
from ocp_stream.frames.checks import NAMES_TO_COMPARE, why_unmatched
from ocp_stream.frames.columns import at_rows, issued_columns
from ocp_stream.frames.planning import PlanningRecord
from ocp_stream.frames.rows import requests
from ocp_stream.nightly.backlog import Backlog
from ocp_stream.nightly.memory import Hashes, Memory, is_among, stable_hashes
from ocp_stream.nightly.summary import Summary
from ocp_stream.pool import Pool
from ocp_stream.tables.labels.horizons import target_ids
from ocp_stream.tables.sheets.sheet import listed
from ocp_stream.tables.table import Flags, Ints, Table
from ocp_stream.tables.unjoined import LabelRows

RowsByTime = dict[tuple[str, str], list[str]]

# Each brings the predictions of all its horizons into memory.
_LABELS_AT_ONCE = 4096


class _Rows(NamedTuple):
    """For each row of the predictions: hashes of its name, of its id's and of its numbers."""

    name: Hashes
    id: Hashes
    checksum: Hashes
    is_new: Flags

    @classmethod
    def none(cls) -> "_Rows":
        empty = np.empty(0, np.uint64)
        return cls(empty, empty, empty, np.empty(0, np.bool_))


class Night:
    """Call `run` once. Afterwards the engine, the backlog and the memory are the new state."""

    def __init__(self, engine: Engine, backlog: Backlog, memory: Memory, pool: Pool) -> None:
        self.summary = Summary(engine)
        self._engine, self._join, self._backlog = engine, engine.join, backlog
        self._memory, self._pool = memory, pool
        self._by_id = engine.join.limits.join_by == "id"
        self._spellings = KnownSpellings(engine.join, backlog.doubtful_ids)
        with backlog.sample_in_join():
            self._advisor = Advisor(engine)

    def run(self, labels: LabelRows | None, table: Table | None) -> list[pl.Series]:
        """Returns what `--output` adds to each row of the predictions' table."""
        # First, since tonight's labels may close predictions that tonight's rows repeat.
        rows = self._sort_out(table) if table else _Rows.none()
        recalled = self._recall(table, rows) if table else []
        rows_by_time = self._backtest_rows()
        times = [each.time for each in (labels, table) if each and each.time is not None]
        latest = max([each.max(initial=-inf) for each in times], default=-inf)
        self._backlog.begin(int(rows.is_new.sum()), latest)
        early = self._learn(labels, np.sort(rows.id[rows.is_new]), rows_by_time) if labels else []
        issued = self._predict(table, rows, store=not early) if table else []
        # Those that came too long before their predictions for the join to hold them.
        early = [label for label in early if self._id(label) not in self._join.revisable]
        self._process([label for label in early if self._waits(self._id(label))])
        self.summary.warnings += [caution.text for caution in self._advisor.finish()]
        self.summary.labelled_share = self._advisor.labelled_share
        if not (table and (issued or recalled)):
            none = self._empty_columns()
            return at_rows(none, np.empty(0, np.int64), table.rows_read if table else 0)
        sets = pl.concat([*issued, *recalled], how="diagonal")
        number = table.number[sets["row"].to_numpy()]
        return at_rows(sets.drop("row").get_columns(), number, table.rows_read)

    def _empty_columns(self) -> list[pl.Series]:
        settings = self._engine.settings
        return issued_columns(settings, []) + PlanningRecord(settings).columns()

    def _requests(self, table: Table, rows: Ints) -> Iterator[list[Features]]:
        for batch in requests(table, rows):
            for message in batch if self._spellings else ():
                self._spellings.respell(message)
            yield batch

    def _sort_out(self, table: Table) -> _Rows:
        pending, settled = self._join.pending, self._join.settled
        parts = []
        for batch in self._requests(table, np.arange(len(table))):
            ids = list(map(self._id, batch))
            pairs = zip(ids, batch, strict=True)
            names = [id if m.variant is None else variant_name(id, m.variant) for id, m in pairs]
            of_ids = stable_hashes(ids)
            known = self._backlog.has(names) | [n in pending or n in settled for n in names]
            # While the join still has an id's label, it can take another variant of that id.
            known |= self._memory.was_labelled(of_ids) & [id not in settled for id in ids]
            parts.append((stable_hashes(names), of_ids, ~known))
        name, id, is_new = map(np.concatenate, zip(*parts, strict=True))
        return _Rows(name, id, _checksums(table), is_new)

    def _recall(self, table: Table, rows: _Rows) -> list[pl.DataFrame]:
        """The columns that repeated rows got before, each with its `row` of the table."""
        columns = [column.name for column in self._empty_columns()]
        found = self._memory.recall(rows.name, columns)
        # An evicted prediction is unknown to the join, but it has been answered all the same.
        place = found["row"].to_numpy()
        rows.is_new[place] = False
        repeats, warn = int((~rows.is_new).sum()), self.summary.warnings.append
        self.summary.predictions.repeated = repeats
        if repeats == len(table) and found.is_empty():
            raise InputError(
                f"every row of {table.name} was predicted before, and its sets are not kept, so "
                "nothing was changed; if these rows are new, their ids are not"
            )
        if repeats > len(found):
            warn(f"{repeats - len(found):,} rows repeat a prediction whose sets are not kept")
        if changed := int((found["checksum"].to_numpy() != rows.checksum[place]).sum()):
            warn(
                f"{changed:,} rows repeat an id with other values; an id is predicted once, so "
                "their bounds are those of the earlier values"
            )
        return [found.drop("checksum")] if len(found) else []

    def _learn(
        self, labels: LabelRows, predicted_tonight: Hashes, rows_by_time: RowsByTime
    ) -> list[Label]:
        """Returns the labels whose first prediction is among tonight's."""
        join, counts, time = self._join, self.summary.labels, labels.time
        order = np.arange(len(labels.number)) if time is None else np.argsort(time, kind="stable")
        strays: list[Label] = []
        early: list[Label] = []
        for batch in labels.messages(order, _LABELS_AT_ONCE):
            for label in batch if self._spellings else ():
                self._spellings.respell(label)
            if rows_by_time:
                batch = [
                    replace(label, id=id)
                    for label in batch
                    for id in rows_by_time.get((label.key, str(label.id)), [label.id])
                ]
            ids = list(map(self._id, batch))
            self._backlog.fetch(ids)
            hashes = stable_hashes(ids)
            waits = [self._waits(id) or id in join.revisable for id in ids]
            settled = np.array([id in join.settled for id in ids])
            repeated = (settled | self._memory.was_labelled(hashes)) & ~np.array(waits)
            is_early = ~(repeated | waits) & is_among(hashes, predicted_tonight)
            unmatched = ~(repeated | waits | is_early)
            early += compress(batch, is_early)
            counts.repeated += int(repeated.sum())
            counts.unmatched += int(unmatched.sum())
            strays = [*strays, *compress(batch, unmatched)][-NAMES_TO_COMPARE:]
            # The join compares a repeat with the first label, if it still has that.
            self._process(list(compress(batch, settled | ~repeated)))
        with self._backlog.sample_in_join() if strays else nullcontext():
            mismatch, none_matched = why_unmatched(join, strays), counts.unmatched >= len(order)
        # Labels from before the first night, or of rows without a forecast, are no fault.
        if mismatch and (none_matched or mismatch.systematic):
            count = "no label" if none_matched else "not every label"
            self.summary.warnings.append(f"{count} found its prediction: {mismatch}")
        return early

    def _id(self, message: Features | Label | Outcome) -> Name:
        return name_of(message.key, message.id, None, self._by_id)

    def _waits(self, id: Name) -> bool:
        return id in self._join.pending.variants or id in self._join.pending

    def _backtest_rows(self) -> RowsByTime:
        """A backtest without ids numbers its rows. Their labels find them by key and time."""
        rows = [
            (ticket.key.name, key_and_id(id_name(name))[1], ticket.stamp)
            for name, ticket in [*self._join.pending.items(), *self._backlog.of_backtest()]
            if BACKTEST_ROW in name and np.isfinite(ticket.stamp)
        ]
        found = defaultdict(list)
        for counted in (False, True) if rows else ():
            times = target_ids(np.array([stamp for *_, stamp in rows]), counted)
            for (key, id, _), time in zip(rows, times, strict=True):
                found[key, time].append(id)
        return found

    def _predict(self, table: Table, rows: _Rows, *, store: bool) -> list[pl.DataFrame]:
        """The columns of the new rows that got sets, each with its `row` of the table."""
        self._report_strangers(table)
        frames, left = [], np.flatnonzero(rows.is_new)
        # One for all batches, since a path's rows may lie in several.
        planned = PlanningRecord(self._engine.settings)
        for batch in self._requests(table, left):
            own, left = left[: len(batch)], left[len(batch) :]
            planned.add(events := self._process(batch))
            predictions = [event for event in events if type(event) is Prediction]
            if store:
                self._backlog.store()
            if len(predictions) < len(batch):
                answered = {(event.key, event.id, event.variant) for event in predictions}
                own = own[[(each.key, each.id, each.variant) in answered for each in batch]]
            columns = issued_columns(self._engine.settings, [event.sets for event in predictions])
            frames.append(pl.DataFrame([pl.Series("row", own), *columns]))
        if not frames:
            return []
        issued = pl.concat(frames, how="diagonal").hstack(planned.columns())
        place = issued["row"].to_numpy()
        self._memory.keep(rows.name[place], rows.checksum[place], issued.drop("row"))
        return [issued]

    def _report_strangers(self, table: Table) -> None:
        """A forgotten --key, or another name for a horizon, would quietly start from nothing."""
        keys, spelt = self._join.keys.values(), self._spellings
        if not keys:
            return
        if {key.name for key in keys}.isdisjoint(map(spelt.key, table.key_names)):
            self.summary.warnings.append(
                f"the state has none of tonight's keys, such as {listed(table.key_names[:1])}; "
                f"it has {listed([next(iter(keys)).name])}"
            )
        known = {key.variant for key in keys}
        if new := (set(map(spelt.variant, table.variant_names)) or {None}) - known:
            names = [listed(sorted(each or "" for each in some), 8) for some in (new, known)]
            self.summary.warnings.append(
                f"the variants {names[0]} are new and start afresh; the state has {names[1]}"
            )

    def _process(self, messages: Sequence[Features | Label]) -> list[Event]:
        events = self._pool.run(self._engine.work(messages))
        outcomes = [event for event in events if type(event) is Outcome]
        self._memory.add_labelled(map(self._id, outcomes))
        self.summary.add(events)
        self.summary.warnings += [caution.text for caution in self._advisor.read(messages, events)]
        return events


def _checksums(table: Table) -> Hashes:
    """For each row, a weighted sum of the bits of its numbers, which wraps around."""
    values = (table.prediction, table.scale, table.lower, table.upper, table.probabilities)
    given = np.column_stack([np.zeros(len(table)), *(each for each in values if each is not None)])
    weights = np.arange(1, 2 * given.shape[1], 2, dtype=np.uint64)
    sums: Hashes = (np.nan_to_num(given).view(np.uint64) * weights).sum(axis=1)
    return sums
