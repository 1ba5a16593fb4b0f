"""What `--json` prints."""

from dataclasses import asdict
from datetime import UTC, datetime
from math import isnan
from typing import Any

import msgspec

from ocp_stream.backtest.measures.delays import LOOK_AHEAD
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict.statement import verdict

_NO_COLUMN = ("prediction", None)


def summarise(results: Results) -> dict[str, Any]:
    summary = {
        "rows": results.rows,
        "skipped": {reason: skipped.count for reason, skipped in results.skipped.items()},
        "label_arrival": _arrival(results),
        "results": [_entry(metrics) for metrics in results.metrics.values()],
        "ranking": [_entry(ranking) for ranking in results.rankings],
        "verdicts": [_verdict(results, ranking) for ranking in results.rankings],
        "groups": [_entry(group) for group in results.groups],
    }
    for name, measured in (("quantiles", results.quantiles), ("paths", results.paths)):
        if measured:
            summary[name] = list(map(_entry, measured.values()))
    if results.unmatched:
        summary["unmatched"] = results.unmatched._asdict()
    if results.methods[0].shifts:
        summary["shifts"] = msgspec.to_builtins(shift_entries(results))
    return summary


def shift_entries(results: Results) -> list[dict[str, Any]]:
    """With the fields of a shift event, and its `size`."""
    rows, entries = results.best.rows, []

    def moment(time: float | None) -> datetime | float | None:
        if time is None or isnan(time):
            return None
        return datetime.fromtimestamp(time, UTC) if results.dated else time

    for mark in results.shifts:
        own, at = mark.stream is not None, mark.position
        entry: dict[str, Any] = {"key": rows.key_names[rows.key[at]] if own else None}
        if rows.variant:
            entry["variant"] = rows.variant.names[rows.variant.code[at]] if own else None
        entry |= msgspec.to_builtins(mark.event) | {"size": mark.size}
        times = {"since_time": mark.event.since_time, "time": float(rows.label_time[at])}
        entries.append(entry | {name: moment(time) for name, time in times.items()})
    return entries


def _arrival(results: Results) -> dict[str, Any]:
    """Describes the delays, not the flags, so that a table and its replay say the same."""
    arrival = results.arrival
    given = arrival is None or arrival.given
    return {
        "given": given,
        "text": results.delays.in_words() if given else LOOK_AHEAD,
        "advice": arrival and arrival.advice,
    }


def _verdict(results: Results, ranking: Ranking) -> dict[str, Any]:
    said = verdict(results, ranking)
    words = {"headline": said.headline, "reasons": said.reasons, "cautions": said.cautions}
    return {"alpha": ranking.alpha, **words}


def _entry(record: Any) -> dict[str, Any]:
    """A prediction column is named only where several are compared."""
    return asdict(record, dict_factory=lambda pairs: dict(filter(_NO_COLUMN.__ne__, pairs)))
