"""`predict_many`, `peek_many` and `label_many` against one call for each row."""

import itertools
import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ocp_stream import InputError, Stream, run_backtest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIBRARIES = pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])


def day(number, rows=60):
    rng = np.random.default_rng(number)
    prediction, chance = rng.uniform(5, 50, rows), rng.uniform(size=rows)
    return {
        "shop": [f"s{row % 3}" for row in range(rows)],
        "id": np.arange(rows) + number * rows,
        "model": [("old", "new")[row % 2] for row in range(rows)],
        "prediction": prediction,
        "scale": prediction / 5,
        "x": chance,
        "p_yes": chance,
        "p_no": 1 - chance,
        "sold": prediction + rng.normal(size=rows),
        "answer": ["yes" if hit else "no" for hit in rng.uniform(size=rows) < chance],
    }


def as_polars(frame):
    if isinstance(frame, pl.DataFrame):
        return frame
    cells = {name: frame[name].astype(object).where(frame[name].notna(), None) for name in frame}
    return pl.DataFrame({name: list(values) for name, values in cells.items()})


# The stream's settings, the frame's keywords, and the same as the arguments of one call.
CASES = {
    "plain": ({}, {}, lambda row: {}),
    "variants": ({"method": "adaptive"}, {"variant": "model"}, lambda r: {"variant": r["model"]}),
    "scaled": ({"score": "normalized"}, {}, lambda row: {"scale": row["scale"]}),
    "contextual": (
        {"method": "contextual"},
        {"features": ["x", "scale"]},
        lambda row: {"features": [row["x"], row["scale"]]},
    ),
    "model": ({"model": "ridge"}, {"features": "x"}, lambda row: {"features": [row["x"]]}),
    "classes": (
        {"score": "lac"},
        {"probabilities": "p_*"},
        lambda row: {"probabilities": {"yes": row["p_yes"], "no": row["p_no"]}},
    ),
}


@LIBRARIES
@pytest.mark.parametrize("case", CASES)
def test_a_frame_gives_what_its_rows_give_in_turn(case, library):
    settings, keywords, arguments = CASES[case]
    whole, single = Stream(**settings), Stream(**settings)
    label = "answer" if case == "classes" else "sold"
    for number in range(4):
        frame, rows = library(day(number)), pl.DataFrame(day(number)).to_dicts()
        peeked = whole.peek_many(frame, key="shop", **keywords)
        found = whole.predict_many(frame, key="shop", **keywords)
        assert type(found) is library and found.equals(peeked)
        sets = [
            single.predict(row["id"], row["prediction"], key=row["shop"], **arguments(row)).sets[0]
            for row in rows
        ]
        found = as_polars(found)
        assert found["kind"].to_list() == [each.kind for each in sets]
        if case == "classes":
            assert found["classes"].to_list() == [list(each.classes or ()) for each in sets]
        else:
            assert found["upper"].fill_null(np.inf).to_list() == [each.upper for each in sets]
        outcomes = whole.label_many(frame, key="shop", label=label)
        events = [single.label(row["id"], row[label], key=row["shop"])[0] for row in rows]
        assert type(outcomes) is library
        assert as_polars(outcomes).select("key", "id", "variant", "label", "covered").rows() == [
            (e.key, e.id, e.variant, e.label, e.results[0].covered) for e in events
        ]
    assert {each.kind for each in sets} & {"interval", "classes"}


@pytest.mark.parametrize("options", [{}, {"alpha": [0.1, 0.5]}, {"side": "upper"}])
def test_the_columns_are_those_of_a_backtest(options):
    frame = pl.DataFrame(day(0)).with_columns(kind=pl.lit("taken"))
    expected = run_backtest(frame, method="split", label="sold", delay=0, **options).to_frame()
    assert Stream("split", **options).predict_many(frame).schema == expected.schema


def test_a_pandas_frame_keeps_its_index_and_is_not_changed():
    frame = pd.DataFrame(day(0)).set_index("id").iloc[::-1]
    found = Stream().predict_many(frame, key=frame["shop"].sort_index())
    assert found.index.equals(frame.index) and "lower" not in frame


@LIBRARIES
def test_targets_name_the_ids_and_months_of_any_length_are_one_horizon(library):
    stream, months = Stream(), [date(2024, month, 1) for month in range(1, 8)]
    for made, target in itertools.pairwise(months):
        row = {"made": [made], "month": [target], "prediction": [10.0]}
        stream.predict_many(library(row), time="made", target_time="month")
        sales = library({"month": [target.isoformat()], "label": [11.0]})
        assert len(stream.label_many(sales, target_time="month")) == 1
    assert stream.status(variant="1mo").labels_seen == 6


def spoilt(column, value):
    columns = day(1)
    columns[column] = [value if row == 40 else v for row, v in enumerate(list(columns[column]))]
    return columns


class Touchy:
    def predict(self, x):
        if x[0] == 77:
            raise ValueError("not that one")
        return 0.0

    def learn(self, x, y): ...

    def state(self):
        return None

    def load(self, state): ...


@LIBRARIES
@pytest.mark.parametrize(
    ("settings", "columns", "cause"),
    [
        ({}, spoilt("prediction", float("nan")), "missing prediction"),
        ({}, spoilt("prediction", 1e300), "invalid prediction"),
        ({}, spoilt("shop", None), "missing key"),
        ({}, spoilt("id", 61), "repeated id"),
        ({}, spoilt("id", 1), "id 1 of key 's1' has been predicted already"),
        ({"max_keys": 3}, spoilt("shop", "a fourth"), "max_keys"),
        ({"model": f"{__name__}:Touchy"}, spoilt("x", 77.0), "not that one"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_taken(library, settings, columns, cause):
    stream, features = Stream(**settings), "x" if "model" in settings else None
    stream.predict_many(day(0), key="shop", features=features)
    before = pickle.dumps(stream)
    with pytest.raises(InputError, match=rf"row 41 \(index 40\): .*{cause}"):
        stream.predict_many(library(columns), key="shop", features=features)
    assert pickle.dumps(stream) == before
    assert len(stream.predict_many(library(day(1)), key="shop", features=features)) == 60


def test_a_bad_label_is_named_by_its_index_and_nothing_is_learnt():
    stream = Stream()
    stream.predict_many(day(1), key="shop")
    frame = pd.DataFrame(spoilt("sold", None), index=[f"r{row}" for row in range(60)])
    with pytest.raises(InputError, match=r"row 41 \(index 'r40'\): missing label"):
        stream.label_many(frame, key="shop", label="sold")
    assert stream.status("s0").labels_seen == 0


def test_labels_that_match_nothing_are_warned_of_and_repeats_are_not(recwarn):
    stream = Stream()
    stream.predict_many(day(0), key="shop")
    for _ in range(2):
        stream.label_many(day(0), key="shop", label="sold")
    assert not [w for w in recwarn if "matched no" in str(w.message)]
    with pytest.warns(UserWarning, match="matched no prediction: 60") as caught:
        assert len(stream.label_many(day(1), key="shop", label="sold")) == 0
    assert caught[-1].filename == __file__
    # They wait, as one label does, and their outcomes come with the next call.
    stream.predict_many(day(1), key="shop")
    assert len(stream.label_many(pl.DataFrame(day(1)).clear(), key="shop", label="sold")) == 60


def test_an_outcome_shows_the_drift_that_its_label_raised():
    stream, errors = Stream(), np.repeat([1.0, 100.0], 400) * np.linspace(1, 0.5, 800)
    stream.predict_many({"id": range(800), "prediction": [0.0] * 800})
    copy = pickle.loads(pickle.dumps(stream))
    found = stream.label_many({"id": range(800), "label": errors})
    events = [event for id, error in enumerate(errors) for event in copy.label(id, error)]
    drifts = [(event.id, event.direction) for event in events if hasattr(event, "direction")]
    assert drifts and found.drop_nulls("drift").select("id", "drift").rows() == drifts


@LIBRARIES
def test_an_empty_frame_gets_the_columns(library):
    found = Stream().predict_many(library(day(0))[:0], key="shop")
    assert len(found) == 0 and list(found.columns)[-4:] == ["lower", "upper", "kind", "covered"]


def test_times_come_back_as_times_and_none_may_be_a_class():
    stream, now = Stream(score="lac"), pd.Timestamp("2024-03-01 12:00", tz="Europe/Paris")
    stream.predict_many({"id": [1], "none": [0.7], "some": [0.3]}, probabilities="none,some")
    labels = pd.DataFrame({"id": [1], "label": ["none"], "at": [now + timedelta(1)]})
    found = stream.label_many(labels, time="at")
    assert (found["label"][0], found["time"][0]) == ("none", now + timedelta(1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.predict_many({"prediction": [1.0]}), "an id or a time"),
        (lambda s: s.predict_many(day(0), keys="shop"), 'did you mean "key"'),
        (lambda s: s.predict_many(day(0), prediction="x,scale"), "only a backtest compares"),
        (lambda s: s.label_many([1.0]), "a table is"),
    ],
)
def test_a_wrong_call_says_what_to_do(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Stream())
