"""Joins what one method did on several partitions."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ocp_stream.backtest.results import Findings, Skipped, notes_of_any
from ocp_stream.backtest.trace import Coded, Offers, Rows, Sets, Trace, common_keys, common_names


def join_partitions(parts: Sequence[Findings]) -> Findings:
    """Rows are numbered within their partition; afterwards the numbers are unique across all."""
    rows = [part.traces[0].rows for part in parts]
    # A key may be in two partitions, and its labels in one must not mix with those in the other.
    starts = np.cumsum([0, *(2 * len(own) for own in rows[:-1])]).tolist()
    apart = [
        replace(
            own,
            number=own.number * len(rows) + place,
            order=own.order + start,
            label_order=own.label_order + start * own.labelled,
        )
        for place, (own, start) in enumerate(zip(rows, starts, strict=True))
    ]
    joined = replace(_join_rows(apart), starts=tuple(starts[1:]))
    by_alpha = zip(*(part.traces for part in parts), strict=True)
    skipped: dict[str, Skipped] = {}
    for reason, own in (item for part in parts for item in part.skipped.items()):
        skipped.setdefault(reason, Skipped()).add(own.count, own.first, own.detail)
    notes = tuple(notes_of_any(parts))
    return Findings([_join_traces(traces, joined) for traces in by_alpha], skipped, notes)


def _join_rows(parts: list[Rows]) -> Rows:
    names, keys = common_keys(parts)
    columns = ["number", "time", "prediction", "label", "label_time", "order", "label_order"]
    return Rows(
        key=np.concatenate(keys),
        key_names=names,
        variant=_join_variants(parts),
        label_class=_join_coded([part.label_class for part in parts if part.label_class]),
        defaulted=sum(part.defaulted for part in parts),
        offers=_join_offers([part.offers for part in parts if part.offers]),
        classes=frozenset().union(*(part.classes for part in parts)),
        **_stack(parts, *columns, *([] if parts[0].score is None else ["score"])),
    )


def _join_offers(parts: list[Offers]) -> Offers | None:
    likeliest = _join_coded([part.likeliest for part in parts])
    return likeliest and Offers(likeliest, **_stack(parts, "confidence", "class_count"))


def _join_variants(parts: list[Rows]) -> Coded | None:
    if not any(part.variant for part in parts):
        return None
    none = (Coded(np.zeros_like(part.key), [""] if len(part) else []) for part in parts)
    return _join_coded([part.variant or blank for part, blank in zip(parts, none, strict=True)])


def _join_coded(parts: list[Coded]) -> Coded | None:
    names, codes = common_names(parts)
    return Coded(np.concatenate(codes), names) if parts else None


def _join_traces(parts: Sequence[Trace], rows: Rows) -> Trace:
    members, drifts, start = {}, [], 0
    for part in parts:
        members.update({start + position: own for position, own in part.sets.members.items()})
        drifts += [mark._replace(position=start + mark.position) for mark in part.drifts]
        start += len(part.rows)
    columns = {field.name: getattr(parts[0].sets, field.name) for field in fields(Sets)}
    names = [name for name, column in columns.items() if isinstance(column, np.ndarray)]
    sets = Sets(members=members, **_stack([part.sets for part in parts], *names))
    return replace(parts[0], rows=rows, sets=sets, drifts=drifts)


def _stack(parts: Sequence[Rows | Sets | Offers], *names: str) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
