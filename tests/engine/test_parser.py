import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import REASONS, Rejected, encode
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features, Label, Source
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings

parser = Parser(MethodSettings())


def raw(**fields):
    return orjson.dumps({"id": 1, "prediction": 1.5} | fields)


@pytest.mark.parametrize(
    ("value", "reason", "cause"),
    [
        (None, "tombstone", "no value"),
        (b"", "bad_json", "not valid JSON"),
        (b'{"id": 1', "bad_json", "not valid JSON"),
        (b"\xff\xfe", "bad_json", "not valid JSON"),
        (b'{"id": 1, "prediction": NaN}', "bad_json", "NaN"),
        (b'{"id": "\\ud800", "prediction": 1}', "bad_json", "not valid JSON"),
        (b"\0\0\0\0\1{}", "bad_json", "Schema Registry"),
        (b"[" * 100_000, "bad_json", "not valid JSON"),
        (b" " * (2**20 + 1), "too_large", "1048576 bytes"),
        (b"[1]", "wrong_type", "object"),
        (raw(id=None), "missing_field", '"id"'),
        (raw(id=1e20), "wrong_type", '"id"'),
        (raw(id=True), "wrong_type", '"id"'),
        (raw(id="x" * 513), "too_large", "512"),
        (raw(key=["k"]), "wrong_type", '"key"'),
        (raw(prediction=None), "missing_field", '"prediction"'),
        (raw(prediction=True), "wrong_type", "must be a number"),
        (raw(prediction="NaN"), "wrong_type", "must be a number"),
        (raw(prediction="1,234"), "wrong_type", "1,234"),
        (raw(prediction="1e999"), "invalid_value", "within"),
        (raw(prediction=1e308), "invalid_value", "within"),
        (raw(time="yesterday"), "invalid_value", "ISO 8601"),
        (raw(time=1.7e21), "invalid_value", "epoch seconds"),
        (raw(time="0001-01-01T00:00:00+14:00"), "invalid_value", "years"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_message_is_rejected_with_its_cause(value, reason, cause):
    rejection = parser.features(value, source=Source("t", 0, 0))
    assert (rejection.reason, cause in rejection.detail) == (reason, True)
    assert len(rejection.raw) <= 1024
    assert orjson.loads(encode(rejection))["source"] == {"topic": "t", "partition": 0, "offset": 0}


@pytest.mark.parametrize(
    "time",
    [
        "2013-01-01T10:44:00Z",
        "2013-01-01 10:44",
        "2013-01-01T05:44:00-05:00",
        1357037040,
        1357037040000,
        1357037040000000,
        1357037040000000000,
        "1357037040",
    ],
)
def test_all_forms_of_a_time_agree(time):
    (event,) = Engine(MethodSettings()).process([parser.features(raw(time=time), timestamp=5)])
    assert orjson.loads(encode(event))["time"] == "2013-01-01T10:44:00Z"


def test_the_record_supplies_the_key_first_and_the_time_last():
    message = parser.features(raw(key="field"), b"record", 5.0)
    assert (message.key, message.time) == ("record", 5.0)
    assert parser.features(raw(key=7)).key == "7"
    assert parser.features(raw(), timestamp=-0.001) == parser.features(raw())
    assert parser.features(raw()).key == "default"
    assert "UTF-8" in parser.features(raw(), b"\xff").detail


def test_quoted_numbers_are_read_and_unneeded_fields_ignored():
    assert parser.features(raw(prediction=" -1.5e1", features="junk", more={})).prediction == -15


def test_a_line_holds_features_a_label_or_both():
    def kinds(line):
        return [type(message) for message in parser.line(line)]

    assert kinds(raw()) == kinds(raw(label=None)) == [Features]
    assert kinds(b'{"id": 1, "label": 0}') == kinds(raw(label=0, prediction=None)) == [Label]
    assert kinds(raw(label=0)) == [Features, Label]
    assert kinds(raw(label="bad")) == kinds(raw(label=0, prediction="bad")) == [Rejected]
    assert parser.line(b'{"id": 1, "label": null}')[0].detail == '"label" is null'


def test_fields_are_found_by_their_mapped_paths():
    paths = {"prediction": "output.values.1", "id": "request.id", "label_id": "ref", "label": "a.b"}
    mapped = Parser(MethodSettings(), FieldSettings(tuple(paths.items())))
    (message,) = mapped.line(b'{"request": {"id": "r"}, "output": {"values": [0, 4]}}')
    assert (message.id, message.prediction) == ("r", 4.0)
    (label,) = mapped.line(b'{"ref": "r", "a.b": 3}')
    assert (label.id, label.label) == ("r", 3.0)
    assert '"output.values.1" is missing' in mapped.features(b'{"request": {"id": 1}}').detail


def test_features_by_name_are_read_in_one_order():
    read = Parser(MethodSettings(model="sgd")).features
    message = read(raw(features={"b": 2, "a": "1"}))
    assert (message.features, message.names) == ((1.0, 2.0), ("a", "b"))
    assert '"features[1]"' in read(raw(features=[1, None])).detail
    assert read(raw(features=[0] * 1025)).reason == "too_large"


@pytest.mark.parametrize(
    ("score", "fields"),
    [
        ("normalized", {"scale": 0}),
        ("lac", {"probabilities": {"a": 1.5}}),
        ("lac", {"probabilities": {"a": 0.9, "b": 0.9}}),
        ("aps", {"probabilities": {}}),
    ],
)
def test_impossible_inputs_of_a_score_are_rejected(score, fields):
    assert Parser(MethodSettings(score=score)).features(raw(**fields)).reason == "invalid_value"


json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3)
    ),
    max_leaves=4,
)
FIELDS = "key time prediction features scale lower upper probabilities label score".split()  # noqa: SIM905


@given(
    st.lists(
        st.fixed_dictionaries(
            {"id": st.integers(0, 3)}, optional=dict.fromkeys(FIELDS, json_values)
        ),
        max_size=5,
    ),
    st.sampled_from(["absolute", "normalized", "quantile", "aps", "given"]),
)
def test_no_json_stops_the_stream(lines, score):
    settings = MethodSettings(score=score)
    messages = [m for line in lines for m in Parser(settings).line(orjson.dumps(line))]
    for event in Engine(settings).process(messages):
        written = orjson.loads(encode(event))
        assert written["type"] in ("prediction", "outcome") or written["reason"] in REASONS
