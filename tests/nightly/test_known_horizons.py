"""A horizon keeps its name from night to night, though each night's file stands alone."""

import numpy as np
import pandas as pd
import pytest

from ocp_stream.tables.labels.known_horizons import known_horizons

DAYS = pd.date_range("2024-01-01", periods=40)
MONTHS = pd.date_range("2023-02-01", periods=14, freq="MS")
LATE = DAYS + pd.to_timedelta(np.random.default_rng(0).integers(-3000, 9000, 40), "s")


def ahead(starts, step, count):
    return [[start + step * (n + 1) for n in range(count)] for start in starts]


def names_of(made, targets, known):
    target = np.array([each.timestamp() for each in targets])
    time, stream = np.full(len(target), made.timestamp()), np.zeros(len(target), np.int64)
    return known_horizons(time, target, stream, known).to_list()


@pytest.mark.parametrize(
    ("made", "targets", "names"),
    [
        (DAYS, ahead(DAYS, pd.offsets.Day(), 3), ["1d", "2d", "3d"]),
        (LATE, ahead(DAYS, pd.offsets.Day(), 1), ["1d"]),
        (LATE, ahead(DAYS, pd.offsets.Day(), 2), ["1d", "2d"]),
        (MONTHS, ahead(MONTHS, pd.offsets.MonthBegin(), 1), ["1mo"]),
        (MONTHS, ahead(MONTHS, pd.offsets.MonthBegin(), 3), ["1mo", "2mo", "3mo"]),
        (MONTHS - pd.offsets.Day(), ahead(MONTHS, pd.offsets.MonthEnd(), 1), ["1mo"]),
        (MONTHS + pd.offsets.Day(14), ahead(MONTHS, pd.offsets.MonthBegin(), 1), ["2w"]),
        (
            DAYS[DAYS.day_of_week < 5],
            ahead(DAYS[DAYS.day_of_week < 5], pd.offsets.BDay(), 6),
            [f"{n}bd" for n in range(1, 7)],
        ),
    ],
)
def test_each_night_gives_the_names_of_the_first(made, targets, names):
    known = set()
    for night in zip(made, targets, strict=True):
        assert names_of(*night, known) == names
        known.update(names)


def test_a_short_night_and_a_further_horizon_keep_the_known_names():
    week = [DAYS[0] + pd.offsets.Day(n) for n in (7, 8)]
    assert names_of(DAYS[0], week[:1], {"1d", "7d"}) == ["7d"]
    assert names_of(DAYS[0], week, {"1w"}) == ["7d", "8d"]
    assert names_of(DAYS[0], week, {"1d", "7d"}) == ["7d", "8d"]
