"""A method's state at the end of a table, for a service or a `Stream` to go on from."""

from dataclasses import replace

import polars as pl

from ocp_stream.backtest.play.trial import Candidate
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.names import BACKTEST_ROW
from ocp_stream.pool import Pool
from ocp_stream.tables.messages import batches
from ocp_stream.tables.schedule import schedule
from ocp_stream.tables.table import Table


def final_engine(table: Table, candidate: Candidate, pool: Pool) -> Engine:
    """Runs the one method again: the backtest kept no engine, and may not have used one.

    Rows without a label stay pending.
    """
    if candidate.prediction is not None:
        table = table.by_prediction()[candidate.prediction]
    if table.id is None:
        # As plain row numbers, they would make later messages with such ids look like repeats.
        table = replace(table, id=BACKTEST_ROW + pl.Series(table.number).cast(pl.String))
    engine = Engine(candidate.settings, candidate.limits, candidate.warm)
    for batch in batches(table, schedule(table)):
        pool.run(engine.work(batch.messages))
    return engine
