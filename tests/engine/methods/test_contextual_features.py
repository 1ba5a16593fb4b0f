"""Text, booleans and dates as features of `contextual`, on every route."""

import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks.contextual.categories import scores
from ocp_stream import Stream, run_backtest
from ocp_stream.conformal.contextual import categories
from ocp_stream.errors import InputError

ROWS, START = 1500, datetime(2024, 1, 1)
KINDS = {
    "text": lambda row: ("none", "suite", "Zürich")[row % 3],
    "boolean": lambda row: row % 3 == 0,
    "weekday": lambda row: (START + timedelta(days=row % 300)).date(),
    "hour": lambda row: START + timedelta(hours=7 * row),
}


def is_rough(value):
    if isinstance(value, date):
        return value.hour < 8 if isinstance(value, datetime) else value.weekday() > 4
    return value in ("none", True)


def table_of(kind, rows=ROWS):
    values = list(map(KINDS[kind], range(rows)))
    rough = np.array(list(map(is_rough, values)))
    label = np.random.default_rng(0).normal(size=rows) * (1 + 5 * rough) + 50
    columns = {"time": np.arange(rows), "prediction": 50.0, "label": label, "x": values}
    return pl.DataFrame(columns), rough


def bounds(data, **options):
    found = run_backtest(data, method="contextual", features="x", delay=0, workers=1, **options)
    return np.array(found.bounds())


@pytest.mark.parametrize(
    "kind", ["text", *(pytest.param(k, marks=pytest.mark.slow) for k in [*KINDS][1:])]
)
def test_the_width_follows_the_feature(kind):
    table, rough = table_of(kind, 3000)
    width = np.diff(bounds(table), axis=0)[0, 2000:]
    assert np.median(width[rough[2000:]]) > 3 * np.median(width[~rough[2000:]])


@pytest.mark.parametrize("kind", KINDS)
def test_frames_files_and_single_calls_agree(kind, tmp_path):
    table, _ = table_of(kind, 270)
    stream, sets = Stream("contextual"), []
    for id, prediction, label, value in table.rows():
        sets.append(stream.predict(id, prediction, features=[value]).sets[0])
        stream.label(id, label)
    expected = [[each.lower for each in sets], [each.upper for each in sets]]
    table.write_parquet(tmp_path / "t.parquet")
    table.write_ndjson(tmp_path / "t.jsonl")
    pandas = pd.DataFrame(table.to_dict(as_series=False))
    pandas.to_csv(tmp_path / "t.csv", index=False)
    for data in (table, pandas, *(tmp_path / f"t.{end}" for end in ("parquet", "jsonl", "csv"))):
        assert bounds(data).tolist() == expected
    assert bounds(table.with_columns(x=1.0)).tolist() != expected
    asked = table.head(7).select(id=-1 - pl.col("time"), prediction="prediction", x="x")
    alone = [stream.peek(0, 50.0, features=[value]).sets[0].upper for value in asked["x"]]
    assert stream.peek_many(asked, id="id", features="x")["upper"].to_list() == alone


def test_dates_as_people_write_them_are_dates():
    table, _ = table_of("weekday", 270)
    written = table.with_columns(pl.col("x").dt.strftime("%d.%m.%Y"))
    assert bounds(written).tolist() == bounds(table).tolist()


def test_text_among_numbers_is_a_category_with_a_note():
    table, _ = table_of("text", 60)
    mixed = table.with_columns(x=pl.Series(["1", "2.5", "3", "many", "4"] * 12))
    found = run_backtest(mixed, method="contextual", features="x", delay=0, workers=1)
    assert 'text among the numbers of "x": 12' in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 30])
def test_a_category_scores_within_a_tenth_of_one_hot_columns(count):
    _, one_hot, text = scores(count)
    assert text < 1.1 * one_hot


def test_any_number_of_categories_takes_bounded_memory_and_keeps_the_busy_ones(monkeypatch):
    monkeypatch.setattr(categories, "MOST_CATEGORIES", 50)
    known, numbers = categories.Categories(), {}
    for row in range(2000):
        ids = [known.encode("x", text, numbers) for text in (f"id{row}", "busy")]
        known.learn(ids, [0.1, 3.0], 4096)
    restored = categories.Categories()
    restored.load(known.state())
    assert len(known.state()[2]) == 50 * 8
    restored.encode("x", "busy", numbers)
    assert numbers["x\x1ftext bias"] == pytest.approx(3, abs=0.01)


def said(features, rows=1, **options):
    stream = Stream("contextual", **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for row in range(rows):
            stream.predict(row, 1.0, features=features(row))
            stream.label(row, 0.5 + row % 2)
    return [str(each.message) for each in caught]


def test_no_feature_is_left_out_without_a_word():
    assert not said(lambda _: {"a": "yes", "b": None, "c": np.nan, "d": True}, 3)
    (note,) = said(lambda _: [1.0] * 36, 3)
    assert "the first 32 of 36 features, and leaves out the last 4" in note
    (note,) = said(lambda _: {f"x{n:02}": 1.0 for n in range(34)})
    assert 'leaves out "x32", "x33";' in note
    for value in ([1, 2], {"b": 1}, 1e60, np.inf):
        (note,) = said(lambda _, value=value: {"a": value}, 2)
        assert 'leaves out the feature "a"' in note
    (note,) = said(lambda row: {f"{row}-{n}": 1.0 for n in range(30)}, 8)
    assert "room for 192 numbers" in note


def test_a_backtest_tells_of_features_past_the_limit():
    table, _ = table_of("boolean", 30)
    wide = table.drop("x").with_columns(**{f"x{n}": pl.col("time") % (n + 2) for n in range(36)})
    found = run_backtest(wide, method="contextual", features="x*", delay=0, workers=1)
    assert "the first 32 of 36 features" in str(found)


def test_more_than_1024_features_are_refused():
    with pytest.raises(InputError, match="may hold 1024 values, not 1025"):
        said(lambda _: [1.0] * 1025)


def test_ridge_warns_at_the_first_message_of_what_each_key_will_take():
    with pytest.warns(UserWarning, match="1,024 features, .*ridge takes at least 8.4 MB"):
        Stream(model="ridge").predict(0, features=[1.0] * 1024)
    assert not said(lambda _: [1.0] * 40, model="ridge")
