"""One night: the engine learns the labels, and then bounds the predictions.

It gets the messages that `pipe` would, but for those that it has had on an earlier night.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from zlib import crc32

import numpy as np
import polars as pl
from msgspec.structs import replace

from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Outcome, Prediction
from ocp_stream.engine.known_spellings import KnownSpellings
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.names import BACKTEST_ROW, Name, id_name, key_and_id, name_of
from ocp_stream.errors import InputError
from ocp_stream.frames.checks import NAMES_TO_COMPARE, why_unmatched
from ocp_stream.frames.columns import at_rows, issued_columns
from ocp_stream.frames.rows import requests
from ocp_stream.nightly.memory import Memory, Sets
from ocp_stream.nightly.summary import Summary
from ocp_stream.pool import Pool
from ocp_stream.tables.labels.horizons import target_ids
from ocp_stream.tables.sheets.sheet import listed
from ocp_stream.tables.table import Ints, Table
from ocp_stream.tables.unjoined import LabelRows


class Night:
    """Call `run` once. Afterwards the engine and the memory are the new state."""

    def __init__(self, engine: Engine, memory: Memory, pool: Pool) -> None:
        self.summary = Summary(engine)
        self._engine, self._join, self._memory, self._pool = engine, engine.join, memory, pool
        self._by_id = engine.join.limits.join_by == "id"
        self._spellings = KnownSpellings(engine.join)
        self._advisor = Advisor(engine)
        # For each row of the predictions: its name, and its sets if it has any.
        self._names: list[Name] = []
        self._sets: list[Sets] = []

    def run(self, labels: LabelRows | None, predictions: Table | None) -> None:
        # First, since tonight's labels may close predictions that tonight's rows repeat.
        new_rows = self._recall(predictions) if predictions else np.empty(0, dtype=np.int64)
        if labels:
            self._learn(labels, {id_name(self._names[row]) for row in new_rows.tolist()})
        if predictions:
            self._predict(predictions, new_rows)
        self.summary.warnings += [caution.text for caution in self._advisor.finish()]

    def columns(self, predictions: Table) -> list[pl.Series]:
        """What `--output` adds to each row of the input."""
        answered = np.fromiter(map(bool, self._sets), np.bool_, len(self._sets))
        columns = issued_columns(self._engine.settings, list(filter(None, self._sets)))
        return at_rows(columns, predictions.number[answered], predictions.rows_read)

    def _requests(self, table: Table, rows: Ints) -> Iterator[list[Features]]:
        for batch in requests(table, rows):
            for message in batch if self._spellings else ():
                self._spellings.respell(message)
            yield batch

    def _recall(self, table: Table) -> Ints:
        """Give repeated rows the sets that they got before. Returns the other rows."""
        pending, settled, closed = self._join.pending, self._join.settled, self._memory.closed
        alphas, is_new = self._engine.settings.alphas, []
        for batch in self._requests(table, np.arange(len(table))):
            names = [name_of(m.key, m.id, m.variant, self._by_id) for m in batch]
            ids = list(map(id_name, names))
            for name, id, labelled in zip(names, ids, self._memory.was_labelled(ids), strict=True):
                sets = pending[name].sets if name in pending else closed.get(name, ())
                self._sets.append(sets if sets and tuple(s.alpha for s in sets) == alphas else ())
                # While the join still has an id's label, it can take another variant of that id.
                forgotten = labelled and id not in settled
                is_new.append(not (sets or name in pending or name in settled or forgotten))
            self._names += names
        self._report_repeats(table, len(is_new) - sum(is_new))
        return np.flatnonzero(is_new)

    def _report_repeats(self, table: Table, repeats: int) -> None:
        recalled, warn = sum(map(bool, self._sets)), self.summary.warnings.append
        self.summary.predictions.repeated = repeats
        if repeats == len(table) and not recalled:
            raise InputError(
                f"every row of {table.name} was predicted on an earlier night, and its sets are no "
                "longer kept, so nothing was changed; if these rows are new, their ids are not"
            )
        if repeats > recalled:
            warn(f"{repeats - recalled:,} rows repeat a prediction whose sets are no longer kept")
        ids, values = checksums = crc32("\n".join(self._names).encode()), _checksum(table)
        before = self._memory.checksums
        if before and before[0] == ids and before[1] != values:
            warn(
                f"{table.name} has the ids of the last run with other values; an id is predicted "
                "once, so the bounds are those of the earlier values"
            )
        else:
            self._memory.checksums = checksums

    def _learn(self, labels: LabelRows, predicted_tonight: set[Name]) -> None:
        join, counts, by_id = self._join, self.summary.labels, self._by_id
        waiting = (join.pending.variants, join.pending, predicted_tonight, join.revisable)
        time, rows_by_time = labels.time, self._backtest_rows()
        order = np.arange(len(labels.number)) if time is None else np.argsort(time, kind="stable")
        strays: list[Label] = []
        for batch in labels.messages(order):
            for label in batch if self._spellings else ():
                self._spellings.respell(label)
            if rows_by_time:
                batch = [
                    replace(label, id=id)
                    for label in batch
                    for id in rows_by_time.get((label.key, str(label.id)), [label.id])
                ]
            names = [name_of(label.key, label.id, None, by_id) for label in batch]
            wanted = np.array([any(name in table for table in waiting) for name in names])
            idle = np.flatnonzero(~wanted).tolist()
            learnt = self._memory.was_labelled([names[place] for place in idle])
            for place, labelled in zip(idle, learnt, strict=True):
                # The join compares a label with the first one, if it still has that.
                wanted[place] = names[place] in join.settled or not labelled
                if labelled or names[place] in join.settled:
                    counts.repeated += 1
                else:
                    counts.unmatched += 1
                    strays.append(batch[place])
            del strays[:-NAMES_TO_COMPARE]
            self._process(list(compress(batch, wanted)))
        # Labels from before the first night, or of rows without a forecast, are no fault.
        mismatch, none_matched = why_unmatched(join, strays), counts.unmatched >= len(order)
        if mismatch and (none_matched or mismatch.systematic):
            count = "no label" if none_matched else "not every label"
            self.summary.warnings.append(f"{count} found its prediction: {mismatch}")

    def _backtest_rows(self) -> dict[tuple[str, str], list[str]]:
        """A backtest without ids numbers its rows. Their labels find them by key and time."""
        rows = [
            (ticket.key.name, key_and_id(id_name(name))[1], ticket.stamp)
            for name, ticket in self._join.pending.items()
            if BACKTEST_ROW in name and np.isfinite(ticket.stamp)
        ]
        found = defaultdict(list)
        for counted in (False, True) if rows else ():
            times = target_ids(np.array([stamp for *_, stamp in rows]), counted)
            for (key, id, _), time in zip(rows, times, strict=True):
                found[key, time].append(id)
        return found

    def _predict(self, table: Table, rows: Ints) -> None:
        self._report_strangers(table)
        for batch in self._requests(table, rows):
            row_of = {self._names[row]: row for row in rows[: len(batch)].tolist()}
            rows = rows[len(batch) :]
            for event in self._process(batch):
                if type(event) is Prediction:
                    name = name_of(event.key, event.id, event.variant, self._by_id)
                    self._sets[row_of[name]] = event.sets
        pairs, pending = zip(self._names, self._sets, strict=True), self._join.pending
        self._memory.closed = {name: sets for name, sets in pairs if sets and name not in pending}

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
        self._memory.add_labelled(name_of(e.key, e.id, None, self._by_id) for e in outcomes)
        self.summary.add(events)
        self.summary.warnings += [caution.text for caution in self._advisor.read(messages, events)]
        return events


def _checksum(table: Table) -> int:
    values = (table.prediction, table.scale, table.lower, table.upper, table.probabilities)
    return crc32(b"".join(column.tobytes() for column in values if column is not None))
