"""Quantiles and paths through a real broker."""

import pytest

from devtools.chaos.cluster import Cluster
from tests.engine.planning.traffic import forecast_table
from tests.kafka.test_end_to_end import assert_same, grouped, three_ways

COLUMNS = ["--key=shop", "--time=made", "--target-time=day"]
PLANNING = ["--quantiles=0.1,0.5,0.9", "--path-length=3", "--whole-numbers"]


@pytest.mark.parametrize(
    ("method", "partitions", "kills"),
    [("adaptive", 2, 0), pytest.param("contextual", 1, 3, marks=pytest.mark.slow)],
)
def test_paths_come_exactly_once_and_as_in_the_backtest(
    kafka, app, tmp_path, method, partitions, kills
):
    days, keys = (600, 40) if kills else (40, 4)
    forecast_table(days, keys).write_csv(table := tmp_path / "table.csv")
    cluster, flags = Cluster(kafka, app, partitions), [f"--method={method}", *PLANNING]
    ways = three_ways(cluster, table, COLUMNS, flags, read=["--variant=horizon"], kills=kills)
    assert_same(*ways)
    counts = {kind: len(lines) for (kind,), lines in grouped(ways[1], "type").items()}
    assert (counts["path"], counts["path_outcome"]) == (days * keys, (days - 3) * keys)
