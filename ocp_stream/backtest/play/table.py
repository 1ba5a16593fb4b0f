"""Tries methods on a table: on arrays where that is exact, and through the engine elsewhere."""

from collections.abc import Sequence
from dataclasses import replace

from ocp_stream.backtest.command import run_flags
from ocp_stream.backtest.play.input import BacktestInput
from ocp_stream.backtest.play.side_by_side import side_by_side
from ocp_stream.backtest.play.trial import Callbacks, Candidate, Trial, one_stream
from ocp_stream.backtest.results import Findings, Results, Skipped, notes_of_any, skipped_by_any
from ocp_stream.pool import Pool
from ocp_stream.tables.table import Table


def backtest_table(
    table: Table,
    candidates: Sequence[Candidate],
    pool: Pool,
    watch: Callbacks | None = None,
    workers: int | None = 1,
) -> Results:
    """Each candidate runs on the prediction column that it names, or else on each.

    `workers` is a number of processes, this one included; None leaves it to the table's size.
    """
    watch, data = watch or Callbacks(), BacktestInput.of(table)
    tried = [
        replace(candidate, prediction=column)
        for column in data.tables
        for candidate in candidates
        if candidate.prediction in (None, column)
    ]
    if watch.events:
        found = _in_step(data, tried, pool, watch)
    else:
        found = side_by_side(data, list(map(_without_shifts, tried)), pool, watch, workers)
    variant = ["--variant", ",".join(table.variant_fields)] if table.variant_fields else []
    return Results(
        source=table.name,
        rows=table.rows_read,
        skipped=_skipped_rows(table) | skipped_by_any(found),
        methods=list(dict.fromkeys(candidate.settings for candidate in candidates)),
        traces=[trace for each in found for trace in each.traces],
        notes=table.notes + notes_of_any(found),
        run_flags=variant + run_flags(candidates[0].limits),
        limits=candidates[0].limits,
        arrival=table.arrival,
        unmatched=table.unmatched,
        join_failed=table.join_failed,
        dated=not table.counted,
        variant_noun="horizon" if list(table.variant_fields) == ["horizon"] else "variant",
    )


def _without_shifts(candidate: Candidate) -> Candidate:
    """Shifts change no set, so unless their events are wanted they are found once, afterwards."""
    if candidate.warm:
        return candidate
    return replace(candidate, settings=replace(candidate.settings, shifts=None))


def _in_step(
    data: BacktestInput, tried: list[Candidate], pool: Pool, watch: Callbacks
) -> list[Findings]:
    """All engines take each batch in turn, so that their events can be written as they come."""
    assert watch.events is not None
    trials = [Trial(candidate) for candidate in tried]
    for turn in zip(*map(data.batches, data.tables), strict=True):
        batch = dict(zip(data.tables, turn, strict=True))
        pairs = zip(trials, tried, strict=True)
        watch.events(one_stream(pool.run(t.work(*batch[c.prediction])) for t, c in pairs))
        watch.progress(len(turn[0].numbers) / len(data))
    watch.events(one_stream(trial.finish() for trial in trials))
    return [trial.findings() for trial in trials]


def _skipped_rows(table: Table) -> dict[str, Skipped]:
    return {
        reason: Skipped(count, [f"{table.place} {line}" for line in lines])
        for reason, (count, lines) in table.skipped.items()
    }
