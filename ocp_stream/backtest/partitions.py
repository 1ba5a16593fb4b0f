"""Joins what one method did on several partitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp_stream.backtest.results import Findings, Skipped
from ocp_stream.backtest.trace import Rows, Sets, Trace, common_keys


def join_partitions(parts: Sequence[Findings]) -> Findings:
    """Rows are numbered within their partition; afterwards the numbers are unique across all."""
    rows = _join_rows([part.traces[0].rows for part in parts])
    by_alpha = zip(*(part.traces for part in parts), strict=True)
    skipped: dict[str, Skipped] = {}
    for reason, own in (item for part in parts for item in part.skipped.items()):
        skipped.setdefault(reason, Skipped()).add(own.count, own.first, own.detail)
    return Findings([_join_traces(traces, rows) for traces in by_alpha], skipped)


def _join_rows(parts: list[Rows]) -> Rows:
    names, keys = common_keys(parts)
    # A key may be in two partitions, and its labels in one must not mix with those in the other.
    starts = np.cumsum([0, *(2 * len(part) for part in parts[:-1])])
    shifted = list(zip(parts, starts, strict=True))
    return Rows(
        number=np.concatenate([part.number * len(parts) + i for i, part in enumerate(parts)]),
        key=np.concatenate(keys),
        key_names=names,
        order=np.concatenate([part.order + start for part, start in shifted]),
        label_order=np.concatenate([p.label_order + start * p.labelled for p, start in shifted]),
        **_stack(parts, "time", "prediction", "label", "label_time"),
    )


def _join_traces(parts: Sequence[Trace], rows: Rows) -> Trace:
    members, drifts, start = {}, [], 0
    for part in parts:
        members.update({start + position: own for position, own in part.sets.members.items()})
        drifts += [mark._replace(position=start + mark.position) for mark in part.drifts]
        start += len(part.rows)
    names = ("kind", "lower", "upper", "width", "covered", "distance")
    sets = Sets(members=members, **_stack([part.sets for part in parts], *names))
    return Trace(parts[0].method, parts[0].alpha, parts[0].task, rows, sets, drifts)


def _stack(parts: Sequence[Rows | Sets], *names: str) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
