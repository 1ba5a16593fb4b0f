"""One value names the same thing on every route, and in a state saved under another spelling."""

import re
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp_stream import InputError, Stream, run_backtest
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.spelling import MAY_DIFFER, spelling
from tests.releases import environment_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BIG = 2**70 + 1
NOON = datetime(2024, 3, 1, 12, 30)
# The usual spelling, some Python values, and their texts in a table.
VALUES = {
    "7": ([7, 7.0, np.float32(7), Decimal("7.00")], ["7", "7.0"]),
    "0.1": ([0.1, np.float32(0.1), Decimal("0.10")], ["0.1"]),
    "1e-05": ([1e-5], ["1e-05"]),
    str(BIG): ([BIG, Decimal(BIG)], [str(BIG)]),
    "true": ([True, np.True_], ["true", "True"]),
    "2024-03-01": (
        [date(2024, 3, 1), datetime(2024, 3, 1), pd.Timestamp("2024-03-01", tz="UTC")],
        ["2024-03-01", "2024-03-01 00:00:00", "2024-03-01T00:00:00.000Z"],
    ),
    "2024-03-01T12:30:00Z": (
        [NOON, np.datetime64(NOON), pd.Timestamp(NOON, tz=UTC).tz_convert("Asia/Tokyo")],
        ["2024-03-01 12:30", "2024-03-01T13:30:00+01:00"],
    ),
}
ROLES = {"key": "name", "id": "name", "variant": "name"}


def tables_of(usual, folder):
    values, texts = VALUES[usual]
    for value in values:
        if not isinstance(value, Decimal):
            yield pd.DataFrame({"name": [value], "prediction": [1.0], "label": [None]})
    if values[0] != BIG:
        frame = pl.DataFrame({"name": values[:1], "prediction": [1.0], "label": [None]})
        frame.write_parquet(folder / "t.parquet")
        yield folder / "t.parquet"
    for text in texts:
        (folder / "t.csv").write_text(f"name,prediction,label\n{text},1,\n")
        yield folder / "t.csv"


@pytest.mark.parametrize("usual", VALUES)
def test_each_table_and_each_value_of_a_call_name_the_same_thing(usual, tmp_path):
    for table in tables_of(usual, tmp_path):
        stream = Stream()
        stream.predict_many(table, **ROLES)
        assert stream.status(usual, usual).pending == 1
    values, texts = VALUES[usual]
    for value in values + texts:
        stream = Stream()
        stream.predict(value, 1.0, key=value, variant=value)
        assert stream.status(values[0], values[-1]).pending == 1
        (outcome,) = stream.label(usual, 2.0, key=usual)
        assert (outcome.key, outcome.id) == (usual, usual)
        assert outcome.variant == (value if isinstance(value, str) else usual)


def test_a_backtest_hands_over_the_key_that_a_call_names(tmp_path):
    (tmp_path / "t.csv").write_text("shop,prediction,label\n" + "7.0,1,2\n" * 5)
    stream = run_backtest(tmp_path / "t.csv", key="shop", method="driftocp").to_stream()
    assert [stream.peek(1, 1.0, key=key).labels_seen for key in (7, 7.0, "7", "7.0")] == [5] * 4


def test_a_warm_start_is_found_by_a_message_that_spells_its_names_as_the_table_did():
    past = {"key": ["7.0"] * 5 + ["8"], "variant": ["1.0"] * 6, "id": range(6)}
    warm = Stream(warm_start=past | {"prediction": [1] * 6, "label": [2] * 6})._engine
    assert warm.peek(Features("7.0", 1, None, 1.0, variant="1.0")).labels_seen == 5


def test_a_call_gets_its_own_text_back():
    stream, id = Stream(), "2024-03-01 12:30"
    events = [stream.peek(id, 1.0, key="7.0"), stream.predict(id, 1.0, key="7.0")]
    events += stream.label(id, 1.0, key="7.0")
    assert [(event.key, event.id) for event in events] == [("7.0", id)] * 3


@pytest.mark.parametrize("id", [0.5, BIG, -(2**63) - 1])
def test_a_fraction_and_a_long_integer_are_their_text_on_every_route(id, tmp_path):
    line = f'{{"id": {id}, "key": {id}, "prediction": 1, "label": 2}}\n'
    messages, _ = Parser(MethodSettings()).lines([line.encode()], 1)
    (tmp_path / "t.jsonl").write_text(line)
    stream = Stream()
    stream.predict_many(tmp_path / "t.jsonl", key="key")
    events = Engine(MethodSettings()).process(messages) + stream.label(id, 2, key=id)
    assert [(event.key, event.id) for event in events] == [(str(id), str(id))] * 3


def test_a_float_that_has_lost_digits_is_refused_on_every_route():
    assert Parser(MethodSettings()).features(b'{"id": 1e20, "prediction": 1}').reason
    with pytest.raises(InputError, match="2\\^53"):
        Stream().predict(1e20, 1.0)
    with pytest.raises(InputError, match="invalid id"):
        Stream().predict_many({"id": [1.0, 1e20], "prediction": [1.0, 1.0]})


@given(st.lists(st.sampled_from([t for _, texts in VALUES.values() for t in texts]) | st.text()))
def test_a_spelling_is_final_and_the_quick_test_misses_none(parts):
    text = "|".join(parts)
    assert spelling(spelling(text)) == spelling(text)
    assert pl.Series([text]).str.contains(MAY_DIFFER)[0] or not re.search(MAY_DIFFER, text, re.A)


@pytest.mark.parametrize(
    "text", ["007", "1.10", "7.00", "2024-13-01 00:00", "2024-03", "truely True", "v1.0"]
)
def test_other_text_stays(text):
    assert spelling(text) == text


def test_nanoseconds_keep_ids_apart():
    assert spelling("2024-03-01 00:00:00.000000001") == "2024-03-01T00:00:00.000000001Z"


SAVE = """
import sys, datetime, ocp_stream
stream = ocp_stream.Stream()
for day in range(1, 6):
    stream.predict(datetime.datetime(2024, 3, day), 1.0, key="7.0", variant="True")
stream.label(datetime.datetime(2024, 3, 1), 2.0, key="7.0")
stream.predict(1, 1.0, key="8.0"), stream.predict(1, 1.0, key=8), stream.label(1, 1.0, key=8)
stream.save(sys.argv[1])
"""


def test_what_the_last_release_saved_under_other_spellings_is_found(tmp_path):
    path = tmp_path / "old.ocp"
    subprocess.run([sys.executable, "-c", SAVE, path], env=environment_of("0216dba"), check=True)
    stream = Stream.load(path)
    assert stream.status(7, True).pending == 4
    assert len(stream.label(date(2024, 3, 2), 2.0, key=7.0)) == 1
    assert len(stream.label_many({"k": [7], "id": ["2024-03-03"], "label": [2]}, key="k")) == 1
    with pytest.raises(InputError, match="predicted already"):
        stream.predict(date(2024, 3, 1), 1.0, key=7, variant=True)
    # Keys that it held apart stay apart.
    assert [stream.status(key).labels_seen for key in ("8.0", 8)] == [0, 1]
    (tmp_path / "l.csv").write_text("k,id,label\n7,2024-03-04,2\n")
    update = ["update", path, "--labels", tmp_path / "l.csv", "--key", "k"]
    subprocess.run([sys.executable, "-m", "ocp_stream", *update], check=True)
    assert Stream.load(path).status(7, True).labels_seen == 2
