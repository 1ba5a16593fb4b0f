"""Tables that mix series, models or revisions, and joins that only partly work."""

import re
import shlex
from datetime import date, timedelta

import polars as pl
import pytest

from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.reader import open_table
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.unjoined import read_labels, read_predictions

DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(40)]
ONE = pl.DataFrame({"day": DAYS, "id": range(40), "prediction": range(40), "label": range(40)})
FORECASTS, ACTUALS = ONE.drop("label", "id"), ONE.drop("prediction", "id")
REVISED = JoinSettings(label_revisions=9 * 86_400.0)


def twice(frame, column, values, changed):
    """With a row number and a measurement, which also tell the rows apart."""
    other = frame.with_columns(pl.col(changed) + 100)
    both = pl.concat(
        f.with_columns(pl.lit(v).alias(column)) for f, v in zip((other, frame), values, strict=True)
    )
    return both.with_row_index("row").with_columns(rate=pl.col("row") % 39 / 7)


def advised(message, flag):
    return {
        flag.replace("-", "_"): shlex.split(re.search(f"--{flag} (.*)", message)[1])[0].strip(",")
    }


def test_two_models_stop_the_command_and_either_flag_mends_it(read):
    data = twice(ONE, "model id", ["big", "small"], "prediction")
    error = read.error(data, id="id")
    assert "40 of 80 rows repeat an id with another prediction" in error
    assert 'they differ in "model id" ("big", "small")' in error
    assert read(data, id="id", **advised(error, "variant")).variant_names == ["big", "small"]
    assert read(data, id="id", **advised(error, "where")).prediction[0] == 100
    assert "model id" in read.error(data, id="id", time="day", join=REVISED)


def test_two_series_are_sent_to_the_key(read):
    data = twice(ONE, "shop", "xy", "label")
    assert read(data, id="id", **advised(read.error(data, id="id"), "key")).key_names == ["x", "y"]


def test_a_few_repeats_and_plain_copies_are_only_noted(read):
    few = read(twice(ONE, "model", "ab", "prediction").head(43), id="id")
    assert few.skipped["repeated_id"].count == 3 and '"model"' in few.notes[0]
    copies = read(pl.concat([ONE, ONE]), id="id")
    assert len(copies) == 40 and "they are copies" in copies.notes[0]


def test_without_ids_a_column_that_splits_every_time_is_noted(read):
    (note,) = read(twice(ONE.drop("id"), "shop", "xy", "label"), time="day").notes
    assert "--key shop or --where shop=x" in note


@pytest.mark.parametrize("join", [None, REVISED])
def test_labels_of_two_targets_stop_the_command(read, join):
    data = FORECASTS.with_columns(what=pl.lit("cases"))
    flags = {
        "time": "day",
        "labels": twice(ACTUALS, "what", ["rate", "cases"], "label"),
        "join": join,
    }
    error = read.error(data, **flags)
    assert 'they differ in "what" ("rate", "cases")' in error
    for flag in ("labels-where", "key"):
        assert read(data, **flags, **advised(error, flag)).label.tolist() == [*range(40)]


def test_labels_that_no_prediction_needs_may_be_mixed(read):
    labels = pl.concat([twice(ACTUALS[5:], "what", "ab", "label"), ACTUALS[:5]], how="diagonal")
    assert read(FORECASTS[:5], time="day", labels=labels).label.tolist() == [*range(5)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("column", ["as_of", "revision"])
def test_revisions_are_put_in_order_whatever_the_order_of_the_rows(read, newest_first, column):
    labels = twice(ACTUALS, "revision", [1, 2], "label")
    if column == "as_of":
        labels = labels.with_columns(as_of=pl.col("day") + pl.duration(days="revision"))
        labels = labels.drop("revision")
    flags = {"time": "day", "labels": labels.reverse() if newest_first else labels}
    table = read(FORECASTS, **flags, join=REVISED)
    assert (table.label[0], table.revisions.label[0]) == (100, 0)
    assert f'"{column}"' in table.notes[0]
    assert ("--label-time as_of" in read.error(FORECASTS, **flags)) == (column == "as_of")


def test_labels_with_their_times_are_no_arbitrary_repeats(read):
    labels = twice(ACTUALS, "n", [1, 2], "label")
    labels = labels.with_columns(as_of=pl.col("day") + pl.duration(days="n")).reverse()
    assert read(FORECASTS, time="day", labels=labels, label_time="as_of").label[0] == 100


def test_a_join_that_half_fails_shows_both_spellings(read):
    def places(frame, names):
        return pl.concat(frame.with_columns(fips=pl.lit(name)) for name in names)

    labels = places(ACTUALS, ["6", "36"])
    table = read(places(FORECASTS, ["06", "36"]), key="fips", time="day", labels=labels)
    assert table.unmatched == (40, 40) and table.join_failed
    assert re.search('key "06".* key "6".* leading zeros, and 39 more', table.notes[1])


def test_labels_before_the_first_forecast_and_open_forecasts_need_no_explanation(read):
    table = read(FORECASTS[15:], time="day", labels=ACTUALS[:-10])
    assert (table.unmatched, table.join_failed, len(table.notes)) == ((10, 15), False, 1)


def test_a_nightly_table_is_judged_in_the_same_way():
    settings = TableSettings(time="day")
    with pytest.raises(InputError, match="--labels-where target=VALUE"):
        read_labels(
            twice(ACTUALS, "target", ["rate", "cases"], "label"),
            settings,
            "number",
            (),
            JoinSettings(),
        )
    sheet = open_table(twice(FORECASTS, "model", "ab", "prediction"), settings)
    with pytest.raises(InputError, match="--variant model"):
        read_predictions(sheet, settings, needs(MethodSettings()), ())


def test_hours_of_another_zone_mostly_meet_and_are_still_noticed(read):
    hours = ONE.with_columns(day=pl.datetime(2024, 1, 1) + pl.duration(hours="id")).drop("id")
    labels = hours.drop("prediction").with_columns(pl.col("day") + pl.duration(hours=2))
    table = read(hours.drop("label"), time="day", labels=labels)
    assert "constantly 2h later; if they are in different zones" in table.notes[1]


def test_revisions_in_the_predictions_own_rows_are_put_in_order_too(read):
    data = twice(ONE, "n", [2, 1], "label")
    data = data.with_columns(as_of=pl.col("day") + pl.duration(days="n")).drop("n")
    table = read(data, time="day", id="id", join=REVISED)
    assert (table.label[0], table.revisions.label[0]) == (0, 100)
    assert "--label-time as_of --label-revisions" in read.error(data, time="day", id="id")


def test_a_forgotten_key_is_found_in_a_table_of_one_day(read):
    data = ONE.with_columns(id=pl.lit(1), shop=pl.format("s{}", "id")).drop("day")
    assert "--key shop" in read.error(data, id="id")


def test_variants_whose_labels_differ_name_the_column_too(read):
    data = twice(ONE, "what", "xy", "label").with_columns(h=pl.col("row") // 40)
    assert "--key what" in read.error(data, id="id", variant="h")
