"""A period is a span of time: its label comes at its end, and any date in it may join it."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pandas as pd
import pytest

from ocp_stream import run_backtest
from ocp_stream.tables.schedule import schedule

MONTHS = [date(2021 + n // 12, n % 12 + 1, 1) for n in range(25)]
MONDAYS = [date(2024, 1, 1) + timedelta(weeks=n) for n in range(25)]
SUNDAYS = [date(2024, 12, 29) + timedelta(weeks=n) for n in range(58)]
MMWR = [(2025, n) for n in range(1, 54)] + [(2026, n) for n in range(1, 6)]
TARGET = {"time": "made", "target_time": "for"}
DAY = timedelta(1)


def forecasts(made, targets, time="made"):
    rows = "".join(f"{one};{other};0;1\n" for one, other in zip(made, targets, strict=False))
    return f"{time};for;prediction;label\n{rows}"


def labels_known(table):
    """For each prediction, how many labels came before it."""
    order = schedule(table)
    return order.is_label.cumsum()[~order.is_label].tolist()


def days_of(seconds):
    return [datetime.fromtimestamp(time, UTC).date() for time in seconds]


@pytest.mark.parametrize(
    ("starts", "form", "flags"),
    [
        *((MONTHS, form, {}) for form in ("{:%Y-%m}", "{:%b %Y}", "{:%Y%m}", "{:%m/%Y}", "{}")),
        (MONTHS, "{1}", {"period": "month"}),
        (MONTHS[::3], "{:%b}-{:%b %Y}", {}),
        (MONTHS[::3], "{}", {}),
        (MONTHS[::12], "FY{:%Y}", {}),
        *((MONDAYS, form, {}) for form in ("{:%G-W%V}", "{}/{}", "Week of {}", "[{0}, {2})")),
        (MONDAYS, "{0} to {2}", {}),
        (MONDAYS, "{}", {"period": "week"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_forecast_made_within_a_period_does_not_know_its_total(read, starts, form, flags):
    spans = list(pairwise(starts[len(starts) > 3 :]))
    targets = [form.format(first, after - DAY, after) for first, after in spans]
    made = [first - 3 * DAY for first, _ in spans]
    table = read(forecasts(made, targets), **TARGET, **flags)
    assert days_of(table.label_time) == [after - DAY for _, after in spans]
    assert labels_known(table) == [0, *range(len(spans) - 1)]
    assert len(table.variant_names) == 1 and not table.skipped


def test_a_total_is_known_on_the_first_day_of_the_next_period(read):
    targets = [f"{month:%Y-%m}" for month in MONTHS]
    for made in (MONTHS, targets):
        assert labels_known(read(forecasts(made, targets), **TARGET)) == [*range(25)]
    late = read(forecasts(MONTHS, targets), **TARGET, delay="10d")
    assert days_of(late.label_time)[:2] == [date(2021, 2, 10), date(2021, 3, 10)]
    assert late.arrival.when == '10d after the end of each period in "for"'


def test_periods_end_at_midnight_in_the_given_zone(read):
    table = read(forecasts(["2024-02-20"], ["2024-03"]), **TARGET, timezone="Europe/Paris")
    assert round(table.label_time[0]) == datetime(2024, 3, 31, 22, tzinfo=UTC).timestamp()


def test_a_morning_forecast_does_not_know_the_total_of_its_day(read):
    days = [MONDAYS[0] + n * DAY for n in range(9)]
    table = read(forecasts([f"{day} 09:00" for day in days], days[1:]), **TARGET)
    assert labels_known(table) == [0, *range(7)] and "whole days" in table.notes[0]
    stated = read(forecasts([f"{day} 09:00" for day in days], days[1:]), **TARGET, label_time="for")
    assert labels_known(stated) == [*range(8)]


def test_an_hour_ends_when_the_next_one_starts(read):
    hours = [f"2024-01-01 {h:02}:00 - 2024-01-01 {h + 1:02}:00" for h in range(1, 9)]
    table = read(forecasts([f"2024-01-01 {h:02}:30" for h in range(8)], hours), **TARGET)
    assert labels_known(table) == [0, *range(7)]


def test_a_label_that_arrived_in_some_month_is_known_at_its_end(read):
    table = read(forecasts(["2024-01-10"], ["2024-02"]), time="made", label_time="for")
    assert days_of(table.label_time) == [date(2024, 2, 29)]


@pytest.mark.parametrize(
    ("cutoffs", "targets"),
    [
        (MONDAYS, MONDAYS[1:]),
        (range(1, 25), range(2, 26)),
        (MONTHS, MONTHS[1:]),
        ([f"{m:%Y-%m}" for m in MONTHS], [f"{m:%Y-%m}" for m in MONTHS[1:]]),
        ([m - DAY for m in MONTHS[1:]], [f"{m:%Y-%m}" for m in MONTHS[1:]]),
    ],
    ids=["weeks", "steps", "firsts", "months", "last days"],
)
def test_a_model_has_seen_the_label_at_its_cutoff(read, cutoffs, targets):
    table = read(forecasts(cutoffs, targets, "Cutoff"), time="cutoff", target_time="for")
    assert labels_known(table) == [*range(24)]


def test_a_reference_date_is_no_cutoff(read):
    table = read(forecasts(MONDAYS, MONDAYS[1:], "reference"), time="reference", target_time="for")
    assert labels_known(table) == [0, *range(23)]


def test_the_tenth_cutoff_gets_a_bounded_set():
    days = pd.date_range("2024-01-01", periods=13)
    data = {"cutoff": days[:-1], "ds": days[1:], "prediction": [0] * 12, "label": range(12)}
    found = run_backtest(data, time="cutoff", target_time="ds", method="split")
    assert (found.bounds()[1] < 100).tolist() == [False] * 9 + [True] * 3
    assert found.summary["label_arrival"]["text"] == "Every label came after 1 day."


def test_any_date_within_a_period_joins_it(read):
    months, ends = [f"{m:%Y-%m}" for m in MONTHS[:-1]], [str(m - DAY) for m in MONTHS[1:]]
    middles = [str(month + 14 * DAY) for month in MONTHS[:-1]]
    for ours, theirs in ((months, ends), (middles, months)):
        labels = {"ds": theirs, "label": range(24)}
        table = read({"ds": ours, "prediction": [0] * 24}, time="ds", labels=labels)
        assert table.label.tolist() == [*range(24)]
    assert days_of(table.label_time) == [month - DAY for month in MONTHS[1:]]


def test_first_and_last_days_are_shown_side_by_side_with_the_flag_that_joins_them(read):
    data = {"ds": MONTHS[:-1], "prediction": [0] * 24}
    flags = {"time": "ds", "labels": {"ds": [m - DAY for m in MONTHS[1:]], "label": range(24)}}
    error = read.error(data, **flags)
    assert "time 2021-01-01 and a label time 2021-01-31" in error and "--period month" in error
    assert read(data, **flags, period="month").label.tolist() == [*range(24)]


@pytest.mark.parametrize(
    ("header", "form", "weeks", "flags"),
    [
        ("year;week", "{};{}", 58, {}),
        ("when", "{}-W{:02}", 58, {}),
        ("epiweek", "{}{:02}", 9, {}),
        ("MMWR year;MMWR week", "{};{}", 9, {}),
        ("when", "{}-EW{:02}", 9, {}),
        ("when", "{}{:02}", 9, {"period": "epiweek"}),
    ],
)
def test_epidemiological_weeks_start_on_sunday(read, header, form, weeks, flags):
    rows = "".join(f"{form.format(*week)};0;1\n" for week in MMWR[:weeks])
    table = read(f"{header};prediction;label\n{rows}", time=header.replace(";", ","), **flags)
    assert days_of(table.time) == SUNDAYS[:weeks]
    assert SUNDAYS[52] == date(2025, 12, 28)


def test_the_labels_follow_the_predictions_calendar_of_weeks(read):
    weeks = [100 * year + week for year, week in MMWR[:9]]
    labels = {"week": weeks, "label": range(9)}
    data = {"epiweek": weeks, "prediction": [0] * 9}
    table = read(data, time="epiweek", labels=labels, labels_columns="epiweek=week")
    assert table.label.tolist() == [*range(9)]


def test_periods_of_unlike_length_are_not_joined_in_silence(read):
    quarters = {"t": ["2021Q1", "2021Q2"], "label": [1, 2]}
    months = {"t": [f"{m:%Y-%m}" for m in MONTHS[:6]], "prediction": [0] * 6}
    assert "periods of 30 days" in read.error(months, time="t", labels=quarters)
    dates = read(months | {"t": MONTHS[:6]}, time="t", labels=quarters)
    assert "judges the predictions of several times" in dates.notes[0]


def test_other_weeks_are_those_of_iso_and_a_note_says_so(read):
    table = read("week;prediction;label\n202501;0;1\n", time="week")
    assert days_of(table.time) == [date(2024, 12, 30)] and "--period epiweek" in table.notes[-1]
