"""The keyword `served` of a `Stream`."""

import pandas as pd
import polars as pl
import pytest

from ocp_stream import InputError, Stream
from ocp_stream.engine.events import Result, encode

MISSED, COVERED = (Result(0.1, False),), (Result(0.1, True),)


@pytest.fixture
def answers():
    """An unbounded one, and 8 to 12."""
    copy = Stream()
    first = copy.peek(prediction=10.0)
    for id, label in enumerate([9.0, 12.0, 10.5]):
        copy.predict(id, 10.0)
        copy.label(id, label)
    return first, copy.peek(prediction=10.0)


def test_an_answer_or_its_sets_are_judged_beside_the_stream_s_own(answers):
    stream, (unbounded, narrow) = Stream(), answers
    given = [unbounded, narrow, narrow.sets, encode(narrow).decode(), None]
    for id, served in enumerate(given):
        stream.predict(id, 10.0, served=served)
    outcomes = [stream.label(id, 13.0)[0] for id in range(5)]
    assert [outcome.served for outcome in outcomes] == [COVERED, MISSED, MISSED, MISSED, None]
    assert all(outcome.results == COVERED for outcome in outcomes)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_has_them_in_a_column_or_beside_it(answers, library):
    texts = [encode(answer.sets).decode() for answer in answers]
    frame = library.DataFrame({"id": [0, 1, 2], "prediction": 10.0, "shown": [*texts, None]})
    for served in ("shown", [*answers, None]):
        (stream := Stream()).predict_many(frame, served=served)
        assert [stream.label(id, 13.0)[0].served for id in range(3)] == [COVERED, MISSED, None]
    for served, cause in (("shwn", "no column"), (answers, "has 2"), ([None, 5, None], "row 2")):
        with pytest.raises(InputError, match=cause):
            Stream().predict_many(frame, served=served)
