"""Rows that share a label, and labels that stand apart from their predictions."""

import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.tables.messages import message_count
from ocp_stream.tables.schedule import schedule
from tests.tables.samples import Reader, messages_of

BY_ID = JoinSettings(join_by="id")
REVISED = JoinSettings(label_revisions=10.0)
HORIZONS = "id,h,t,known,prediction,label\na,2,1,5,10,7\na,1,2,5,11,\nb,2,2,6,12,8\nb,1,3,6,13,8\n"


def story(table):
    messages = messages_of(table, size=3)
    assert len(messages) == message_count(table)
    return " ".join(
        f"{m.id}={m.label:g}"
        if type(m) is Label
        else f"{m.id}{'/' + m.variant if m.variant else ''}"
        for m in messages
    )


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def test_the_variants_of_an_id_get_one_label_after_the_last_of_them(read):
    table = read(HORIZONS, id="id", variant="h")
    assert story(table) == "a/2 a/1 a=7 b/2 b/1 b=8"
    assert (table.variant_names, table.variant_fields) == (["1", "2"], ["h"])
    assert table.label.tolist() == [7, 7, 8, 8]
    assert story(read(HORIZONS, id="id", variant="h", time="t")) == "a/2 a/1 b/2 a=7 b/1 b=8"
    stated = read(HORIZONS, id="id", variant="h", time="t", label_time="known")
    assert story(stated) == "a/2 a/1 b/2 b/1 a=7 b=8"
    assert stated.label_time.tolist() == [5, 5, 6, 6]


def test_a_variant_that_comes_after_its_label_is_settled_at_once(read):
    text = "id,h,t,known,prediction,label\na,x,1,2,0,7\na,y,3,2,0,7\nb,x,3,3,0,8\n"
    table = read(text, id="id", variant="h", time="t", label_time="known")
    assert story(table) == "a/x a=7 a/y b/x b=8"
    order = schedule(table)
    assert order.row.tolist() == [0, 0, 1, 1, 2, 2]


@settings(max_examples=30, deadline=None)
@given(st.lists(st.sampled_from("ab"), min_size=1, max_size=8), st.integers(0, 3), st.booleans())
def test_variants_learn_in_the_order_of_a_key_for_each(keys, delay, timed):
    rows = [(n, key, model) for n, key in enumerate(keys) for model in "xy"]
    data = dict(zip(("id", "key", "model"), map(list, zip(*rows, strict=True)), strict=True))
    data |= {"prediction": data["id"], "label": data["id"], "t": data["id"]}
    flags = {"id": "id", "delay": delay, "time": "t" if timed else None}

    def by_stream(table):
        order = schedule(table)
        events = [*zip(order.row.tolist(), order.is_label.tolist(), strict=True)]
        return sorted(events, key=lambda event: rows[event[0]][1:])

    read = Reader(None)
    assert by_stream(read(data, key="key", variant="model", **flags)) == by_stream(
        read(data, key="key,model", **flags)
    )


def test_labels_that_differ_within_an_id_are_noted_or_if_most_do_refused(read):
    table = read(HORIZONS.replace("13,8", "13,9"), id="id", variant="h")
    assert table.label.tolist() == [7, 7, 8, 8]
    assert 'contradict an earlier one: 1, as "9.0" on line 5' in table.notes[0]
    text = "id,h,prediction,label\n" + "".join(f"{n // 3},{n % 3},0,{n}\n" for n in range(60))
    assert "most differ" in read.error(text, id="id", variant="h")


def test_by_id_an_id_is_unique_over_all_keys(read):
    text = "key,id,prediction,label\nx,1,0,7\ny,1,0,8\n"
    assert len(read(text, key="key", id="id")) == 2
    assert read(text, key="key", id="id", join=BY_ID).skipped == {"repeated_id": (1, [3])}


def test_a_repeated_row_revises_its_label_only_on_request(read):
    text = "id,t,known,prediction,label\na,1,2,0,0\na,1,4,0,7\nb,3,9,0,8\na,1,5,0,7\n"
    flags = {"id": "id", "time": "t", "label_time": "known"}
    table = read(text, **flags)
    assert (story(table), table.skipped["repeated_id"].count) == ("a a=0 b b=8", 2)
    table = read(text, **flags, join=REVISED)
    assert (story(table), table.skipped) == ("a a=0 b a=7 b=8", {})
    assert [m.time for m in messages_of(table)] == [1, 2, 3, 4, 9]
    assert "needs --time" in read.error(text, id="id", join=REVISED)


def test_lines_of_features_and_of_labels_keep_their_order(read):
    text = lines(
        {"id": 1, "prediction": 5},
        {"id": 2, "prediction": 5},
        {"id": 3, "label": 3},
        {"id": 2, "label": 2},
        {"id": 1, "label": 1},
        {"id": 1, "label": 9},
        {"id": 3, "prediction": 5},
        {"id": 4, "prediction": 5, "label": 4},
        {"id": 5, "prediction": 5},
        {"id": 6, "label": 6},
    )
    table = read(text)
    assert story(table) == "1 2 2=2 1=1 3 3=3 4 4=4 5"
    assert (table.skipped, table.unmatched, table.arrival.given) == ({}, (1, 1), True)
    assert any("contradict an earlier one: 1" in note for note in table.notes)
    assert story(read(text, delay=1)) == "1 2 1=1 3 2=2 4 3=3 5 4=4"


def test_lines_are_joined_by_their_key_and_may_be_put_in_order_of_time(read):
    text = lines(
        {"key": "x", "id": 1, "time": 1, "prediction": 5},
        {"key": "y", "id": 1, "time": 3, "prediction": 5},
        {"key": "y", "id": 1, "time": 4, "label": 2},
        {"key": "x", "id": 1, "time": 2, "label": 1},
        {"key": "x", "id": 1, "time": 5, "label": 3},
    )
    assert read(text).label.tolist() == [1, 2]
    assert story(read(text, time="time")) == "1 1=1 1 1=2"
    assert story(read(text, join=REVISED)) == "1 1=1 1 1=2 1=3"


def test_a_label_line_needs_no_variant_and_by_id_no_key(read):
    text = lines(
        {"key": "x", "id": "a", "h": 1, "prediction": 5},
        {"key": "x", "id": "a", "h": 2, "prediction": 5},
        {"id": "a", "label": 1},
    )
    table = read(text, variant="h", join=BY_ID)
    assert (story(table), table.skipped) == ("a/1 a/2 a=1", {})


def test_a_row_that_merely_lacks_its_prediction_is_still_skipped(read):
    table = read("id,prediction,label\n1,5,\n2,,6\n3,5,6\n")
    assert (table.skipped, table.unmatched) == ({"missing_prediction": (1, [3])}, None)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "actuals.csv").write_text(text)
        return str(tmp_path / "actuals.csv")

    return save


def test_a_second_table_is_joined_by_id_and_both_leftovers_are_counted(read, saved):
    predictions = "id,prediction\n" + "".join(f"{n},20\n" for n in range(42))
    labels = saved("label;id\n" + "".join(f"{n},5;{n}\n" for n in range(44, 1, -1)) + "x;7\n")
    for flags in ({"id": "id"}, {}):
        table = read(predictions, labels=labels, **flags)
        assert table.label[table.labelled].tolist() == [n + 0.5 for n in range(2, 42)]
        assert (table.unmatched, table.arrival.given) == ((2, 3), False)
    notes = "\n".join(table.notes)
    assert "without a label: 2; labels without a prediction: 3, first on line 2" in notes
    assert "actuals.csv: skipped 1 row: invalid_label (line 45)" in notes


def test_a_second_table_is_joined_by_key_and_time_however_they_are_written(read, saved):
    predictions = "shop,day,prediction\nx,2024-01-13,1\ny,2024-01-13,2\nx,2024-01-14,3\n"
    labels = saved("store,date,sold\ny,13/01/2024,20\nx,14/01/2024,30\n")
    flags = {"key": "shop", "time": "day", "label": "sold", "labels": labels}
    assert "give --labels-columns shop=COLUMN" in read.error(predictions, **flags)
    table = read(predictions, **flags, labels_columns="shop=store")
    assert [m.label for m in messages_of(table) if type(m) is Label] == [20, 30]
    assert table.labelled.tolist() == [False, True, True]


def test_the_second_table_may_say_when_labels_came(read, saved):
    predictions = "key,id,t,prediction\nx,a,1,0\ny,b,2,0\nx,c,4,0\n"
    flags = {"key": "key", "id": "id", "time": "t", "join": BY_ID}
    for header, more in (("t", {}), ("known", {"label_time": "known"})):
        table = read(predictions, labels=saved(f"id,{header},label\na,3,7\n"), **flags, **more)
        assert (story(table), table.arrival.given) == ("a b a=7 c", True)


def test_ids_that_were_saved_as_floats_still_meet(read, saved):
    table = read("id,prediction\n7,0\n8,0\n", labels=saved("id,label\n8.0,2\n7.0,1\n,3\n"))
    assert table.label.tolist() == [1, 2]


def test_tables_that_do_not_meet_are_refused(read, saved):
    predictions = "id,t,prediction\n007,2024-01-01T00:00:00Z,1\n"
    assert "differ in leading zeros" in read.error(predictions, labels=saved("id,label\n7,1\n"))
    labels = saved("t,label\n2024-01-01 00:00,1\n")
    assert "--timezone" in read.error(predictions, time="t", labels=labels)
    assert "needs --id COLUMN or --time" in read.error(predictions, labels=labels)


def test_labels_may_be_a_frame_of_classes(read):
    data = {"id": [1, 2], "cat": [0.2, 0.9], "dog": [0.8, 0.1]}
    labels = {"id": [2, 1], "label": ["CAT", "dog"]}
    table = read(data, score="lac", probabilities="cat,dog", labels=labels)
    assert table.label_class.to_list() == ["dog", "cat"]
    assert [type(m) for m in messages_of(table)] == [Features, Label] * 2


def test_a_join_by_time_that_lacks_its_key_is_refused(read, saved):
    rows = "".join(
        f"{shop},2024-01-{day:02},{day + shop}\n" for day in range(1, 29) for shop in (1, 2)
    )
    labels = saved("shop,day,label\n" + rows)
    assert "with --key" in read.error("shop,day,prediction\n" + rows, time="day", labels=labels)
    table = read("shop,day,prediction\n" + rows, time="day", key="shop", labels=labels)
    assert table.label.tolist() == table.prediction.tolist()


def test_labels_may_be_a_series_by_id(read):
    labels = pd.Series([5, 6], pd.Index([2, 1], name="id"))
    assert read("id,prediction\n1,0\n2,0\n", labels=labels).label.tolist() == [6, 5]


def test_lines_may_mix_the_forms_of_time_as_messages_do(read):
    lines = [
        '{"id": 1, "time": 1700000000, "prediction": 1}',
        '{"id": 1, "time": "2023-11-14T22:13:21Z", "label": 2}',
        '{"id": 2, "time": 1700000002500, "prediction": 1}',
    ]
    table = read("\n".join(lines), time="time")
    assert (table.time.tolist(), table.label_time[0]) == ([1.7e9, 1.7e9 + 2.5], 1.7e9 + 1)
