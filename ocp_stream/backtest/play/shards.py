"""If a method's keys are independent, they can be split among processes, with an engine each."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.backtest.results import Findings, notes_of_any
from ocp_stream.backtest.trace import Rows, Sets, Trace


class KeyShard(NamedTuple):
    """The keys whose number, divided by `of`, leaves `number`."""

    number: int
    of: int


def join_shards(rows: Rows, shards: Sequence[Findings]) -> Findings:
    """What one engine would have found for `rows`, each of which is in one of the shards."""
    by_alpha = zip(*(shard.traces for shard in shards), strict=True)
    notes = tuple(notes_of_any(shards))
    return Findings([_join_traces(rows, traces) for traces in by_alpha], {}, notes)


def _join_traces(rows: Rows, parts: Sequence[Trace]) -> Trace:
    position_of = np.empty(rows.number.max() + 1, dtype=np.int64)
    position_of[rows.number] = np.arange(len(rows))
    positions = [position_of[part.rows.number] for part in parts]
    order = np.argsort(np.concatenate(positions))
    columns: dict[str, Any] = {
        field.name: np.concatenate([getattr(part.sets, field.name) for part in parts])[order]
        for field in fields(Sets)
        if isinstance(getattr(parts[0].sets, field.name), np.ndarray)
    }
    drifts = [
        mark._replace(position=int(own[mark.position]))
        for part, own in zip(parts, positions, strict=True)
        for mark in part.drifts
    ]
    drifts.sort(key=lambda mark: rows.label_order[mark.position])
    return replace(parts[0], rows=rows, sets=replace(parts[0].sets, **columns), drifts=drifts)
