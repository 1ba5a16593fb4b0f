import re
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ocp_stream
from ocp_stream import DriftOCP, InputError, Stream, run_backtest


def test_it_issues_the_thresholds_of_the_bare_calibrator():
    stream, calibrator = Stream(), DriftOCP()
    for id, label in enumerate(np.random.default_rng(0).normal(size=600) * np.repeat([1, 9], 300)):
        assert stream.predict(id, 0).sets[0].upper == calibrator.threshold
        _, *drifts = stream.label(id, label)
        assert bool(drifts) == bool(calibrator.update(abs(label)))
    assert stream.status().levels[0].stage == calibrator.stage == 2


def test_numpy_values_and_datetimes_are_understood():
    stream, moment = Stream(score="lac", alpha=[0.1, 0.2]), datetime(2024, 3, 4, tzinfo=UTC)
    chances = np.array([0.25, 0.75], dtype=np.float32)
    event = stream.predict(np.int64(1), key=np.int32(5), time=moment, probabilities=chances)
    assert (event.key, event.time, event.prediction, len(event.sets)) == ("5", moment, "1", 2)
    assert stream.label(1, np.int64(0), key=5)[0].results[0].covered


def test_bad_input_and_repeats_raise_and_change_nothing():
    stream = Stream()
    stream.predict(1, 0.0)
    with pytest.raises(InputError, match="predicted already"):
        stream.predict(1, 0.0)
    with pytest.raises(InputError, match="label"):
        stream.label(1, float("nan"))
    assert (stream.status().pending, stream.status().labels_seen) == (1, 0)


def test_the_outcome_of_an_early_label_comes_with_the_next_label():
    stream = Stream()
    assert stream.label(1, 0.0) == []
    stream.predict(1, 0.0)
    stream.predict(2, 0.0)
    assert [event.id for event in stream.label(2, 0.0)] == [1, 2]


@pytest.mark.parametrize("key", [7, 7.0, np.float64(7), None])
def test_status_finds_a_key_however_it_was_given(key):
    stream = Stream()
    issued = stream.predict(1, 0.0, key=key)
    assert stream.status(key).key == issued.key
    assert stream.status("") is None


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_pendng": 3}, 'no option "max_pendng"; did you mean "max_pending"'),
        ({"max_pending": -1}, "max_pending must be a number, at least 1"),
        ({"max_keys": None}, "max_keys must be a number"),
        ({"label_grace": float("nan")}, "label_grace must be a number, at least 0"),
        ({"pending_ttl": "soon"}, 'pending_ttl: "soon" is not a duration'),
    ],
)
def test_a_wrong_limit_is_explained_at_once(limits, message):
    with pytest.raises(InputError, match=message):
        Stream(**limits)


@pytest.mark.parametrize(("ttl", "pending"), [(None, 10), (90, 4), ("90s", 4)])
def test_a_duration_is_seconds_or_the_text_of_its_flag(ttl, pending):
    stream = Stream(pending_ttl=ttl)
    for minute in range(10):
        stream.predict(minute, 0.0, time=60 * minute)
    assert stream.status().pending == pending


@pytest.mark.parametrize(
    ("support", "ends"),
    [((0, None), (0, np.inf)), ([None, 5], (-np.inf, 5)), (np.array([1, 2]), (1, 2))],
)
def test_none_leaves_an_end_of_the_support_open(support, ends):
    (issued,) = Stream(support=support).predict(1, 1.5).sets
    assert (issued.lower, issued.upper) == ends


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"support": "0:"}, r"support must be a pair .* \(0, None\), not '0:'"),
        ({"support": "01"}, "support must be a pair"),
        ({"support": 0}, "support must be a pair"),
        ({"support": (0, 1, 2)}, "support must be a pair"),
        ({"alpha": "0.1"}, "alpha must be a number such as 0.1, not '0.1'"),
        ({"alpha": [0.1, None]}, "alpha must be a number such as 0.1, not None"),
        ({"method": DriftOCP}, 'method must be a name such as "driftocp"'),
        ({"model": object()}, 'model must be a name .* "package:Class"'),
        ({"score": None}, "score must be a name"),
    ],
)
@pytest.mark.parametrize("call", [Stream, partial(run_backtest, prediction=[1], label=[2])])
def test_an_argument_of_the_wrong_type_is_explained(call, arguments, message):
    with pytest.raises(InputError, match=message):
        call(**arguments)


@pytest.mark.parametrize("alpha", ["0.1", None, np.array([0.1, 0.2])])
@pytest.mark.parametrize("name", ["DriftOCP", "ACI", "DtACI", "PID", "Rolling", "SAOCP", "Split"])
def test_a_calibrator_explains_an_alpha_that_is_no_number(name, alpha):
    with pytest.raises(InputError, match="alpha must be a number"):
        getattr(ocp_stream, name)(alpha)


def test_type_checkers_see_every_public_name():
    source = Path(ocp_stream.__file__).read_text("utf-8")
    declared = re.findall(r"from ocp_stream\.(\S+) import (\w+) as \2", source)
    assert {name: home for home, name in declared} == ocp_stream._HOMES
