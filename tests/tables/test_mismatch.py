"""Labels and predictions that don't meet."""

from datetime import datetime, timedelta

import pytest

from ocp_stream.tables.mismatch import diagnose

MONTHS = [datetime(2021 + n // 12, n % 12 + 1, 1) for n in range(13)]
MONDAYS = [datetime(2024, 1, 1) + timedelta(weeks=n) for n in range(8)]


def by_time(predictions, labels):
    return diagnose(("key", "time"), *([("a", t) for t in side] for side in (predictions, labels)))


def moved(times, **span):
    return [time + timedelta(**span) for time in times]


@pytest.mark.parametrize(
    ("one", "other", "how"),
    [
        ("JFK", "jfk", "case"),
        ("007", "7", "leading zeros"),
        ("SKU-007", "sku-7", "case and leading zeros"),
        ("7", "7.0", "a decimal point"),
        ("Zürich", "Zurich", "accents"),
        ("New York", "New_York", "spaces or punctuation"),
        ("2024-01-05", "2024-01-05T00:00:00Z", "how the time is written"),
    ],
)
def test_two_spellings_are_shown_side_by_side(one, other, how):
    found = diagnose(("key", "id"), [("x", 1), (one, 2)], [("y", 9), (other, 2)])
    assert found.systematic
    assert found.text == (
        f'a prediction has key "{one}", id "2" and a label key "{other}", id "2", '
        f"which differ in {how}"
    )


@pytest.mark.parametrize(
    ("predictions", "labels", "period"),
    [
        (MONTHS[:-1], moved(MONTHS[1:], days=-1), "month"),
        (MONTHS[:1], moved(MONTHS[1:2], days=-1), "month"),
        (MONTHS[:-1:3], moved(MONTHS[3::3], days=-1), "quarter"),
        (MONDAYS, moved(MONDAYS, days=6), "week"),
        (moved(MONDAYS, days=-1), moved(MONDAYS, days=5), "epiweek"),
    ],
)
def test_dates_within_one_period_name_the_flag_that_joins_them(predictions, labels, period):
    found = by_time(predictions, labels)
    assert found.cure.endswith(f"--period {period}")
    assert f'time {predictions[0]:%F} and a label key "a", time {labels[0]:%F},' in found.text


def test_a_constant_shift_is_measured():
    days = [MONDAYS[0] + timedelta(n) for n in range(20)]
    found = by_time(days, moved(days, hours=-1))
    assert "constantly 1h earlier" in found.text and "zones" in found.cure


def test_a_past_that_was_never_forecast_has_no_common_cause():
    found = by_time(MONDAYS[5:], MONDAYS[:3])
    assert not found.systematic and "the label 35d earlier" in found.text


def test_without_a_common_cause_the_nearest_pair_is_shown():
    found = diagnose(("key", "id"), [("Canada", 1), ("US", 2), ("US", 1)], [("USA", 1)])
    assert not found.systematic and 'key "US", id "1" and a label key "USA"' in found.text
    assert diagnose(("id",), [], [("a",)]) is None
