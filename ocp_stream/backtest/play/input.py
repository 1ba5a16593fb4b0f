"""A table, ready to be played to any method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ocp_stream.backtest.play.shards import KeyShard
from ocp_stream.backtest.play.trial import Candidate, Trial
from ocp_stream.backtest.results import Findings
from ocp_stream.backtest.trace import Coded, Rows
from ocp_stream.collector import rare_collections
from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.events import Message
from ocp_stream.pool import Pool
from ocp_stream.tables.messages import batches
from ocp_stream.tables.schedule import Schedule, schedule
from ocp_stream.tables.table import Table

Advance = Callable[[int], object]
"""Is called with the number of rows done since the last call."""


class Feed(NamedTuple):
    """A batch of messages, and the input row of each of its features."""

    messages: list[Message]
    numbers: list[int]


@dataclass(frozen=True)
class BacktestInput:
    """`tables` has one entry for each prediction column, which is None unless there are several."""

    tables: dict[str | None, Table]
    schedule: Schedule

    @classmethod
    def of(cls, table: Table) -> "BacktestInput":
        # Without its source, which a worker process has no use for.
        tables = replace(table, source=pl.DataFrame).by_prediction()
        named = len(tables) > 1
        return cls({name if named else None: own for name, own in tables.items()}, schedule(table))

    def without_ids(self) -> "BacktestInput":
        """Shards need no ids, which as text can take more memory than all other columns."""
        return replace(self, tables={name: replace(t, id=None) for name, t in self.tables.items()})

    def __len__(self) -> int:
        return len(next(iter(self.tables.values())))

    def batches(self, column: str | None, shard: KeyShard | None = None) -> Iterator[Feed]:
        table, order = self.tables[column], self.schedule
        if shard:
            # The variants of one id may be of several keys, so each row gets a label of its own.
            table = replace(table, id=None, first=None)
            own = (table.key % shard.of == shard.number)[order.row]
            order = Schedule(order.row[own], order.is_label[own])
        for batch in batches(table, order):
            yield Feed([*batch.messages], table.number[batch.row[~batch.is_label]].tolist())

    def play(
        self,
        candidate: Candidate,
        shard: KeyShard | None = None,
        pool: Pool | None = None,
        advance: Advance = int,
    ) -> Findings:
        """Run an engine on all rows. If it `drops_nothing`, it may get one shard instead."""
        if shard:
            # No id comes twice, so none need be remembered.
            candidate = replace(candidate, limits=replace(candidate.limits, max_settled=0))
        trial, pool = Trial(candidate), pool or Pool(0)
        with rare_collections():
            for feed in self.batches(candidate.prediction, shard):
                pool.run(trial.work(*feed))
                advance(len(feed.numbers))
        trial.finish()
        return trial.findings()

    def drops_nothing(self, candidate: Candidate) -> bool:
        """Whether the join would pass on every message at once, as it came."""
        table, limits = self.tables[candidate.prediction], candidate.limits
        streams = len(table.key_names) * max(len(table.variant_names), 1)
        return (
            limits.pending_ttl is None
            and limits.key_ttl is None
            and not limits.revisable
            and limits.variant_start != "sibling"
            and (candidate.settings.feature_count is None or table.features is None)
            and (streams <= limits.max_keys or table.streams().max() < limits.max_keys)
            and (len(table) <= limits.max_pending or self._most_pending() <= limits.max_pending)
            and not table.late().any()
        )

    def _most_pending(self) -> int:
        return int(np.cumsum(np.where(self.schedule.is_label, -1, 1)).max())

    def rows(self, column: str | None) -> Rows:
        """What an engine that drops nothing would record."""
        table, order = self.tables[column], self.schedule
        label_order = np.full(len(table), -1)
        label_order[order.row[order.is_label]] = np.flatnonzero(order.is_label)
        no_time = np.broadcast_to(np.nan, len(table))
        return Rows(
            number=table.number,
            key=table.key,
            key_names=table.key_names,
            time=no_time if table.time is None else table.time,
            prediction=_centres(table),
            label=table.label,
            label_time=no_time if table.label_time is None else table.label_time,
            order=np.flatnonzero(~order.is_label),
            label_order=label_order,
            defaulted=0 if table.defaulted is None else int(table.defaulted.sum()),
            variant=None if table.variant is None else Coded(table.variant, table.variant_names),
        )


def _centres(table: Table) -> Floats:
    """The prediction, or else the middle of the given quantiles."""
    ends = [end for end in (table.lower, table.upper) if end is not None]
    if table.prediction is not None and not ends:
        return table.prediction
    middle: Floats = np.mean(ends, axis=0) if ends else np.full(len(table), np.nan)
    if table.prediction is None:
        return middle
    return np.where(np.isnan(table.prediction), middle, table.prediction)
