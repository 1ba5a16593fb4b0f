"""Keys, ids, variants, filters and what is carried."""

import math

import orjson
import pytest

from ocp_stream.conformal.classes import match_class
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label, Withdrawal
from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.errors import InputError
from tests.formats.records import SOURCE, features, fields, labels, parser, record

ASKED = {"id": 1, "prediction": 1.5}
TOLD = {"id": 1, "label": 2}


def kinds(messages):
    return [getattr(each, "reason", type(each)) for each in messages]


def test_with_key_from_field_the_records_key_only_places():
    read = parser("--key-from field --field key=store")
    assert features(read, ASKED | {"store": 7}, b"\xff")[0].key == "7"
    assert features(read, ASKED, "req-1")[0].detail == '"store" is missing or null'
    assert "--join-by id" in labels(read, TOLD, "req-1")[0].detail
    assert features(parser("--key-from field"), ASKED, "req-1")[0].key == "default"
    assert features(parser("--field key=store"), ASKED | {"store": 7}, "req-1")[0].key == "req-1"


@pytest.mark.parametrize(("more", "key"), [({}, None), ({"store": []}, None), ({}, b"\xff")])
def test_a_label_that_joins_by_id_needs_no_usable_key(more, key):
    for flags in ("--key-from field --field key=store", "--field key=store"):
        assert kinds(labels(parser(flags, join_by="id"), TOLD | more, key)) == [Label]


@pytest.mark.parametrize(
    ("path", "key", "read"),
    [
        ("record:key", '{"store": "a"}', "a"),
        ("record:key", '"a"', "a"),
        ("record:key", "{a", "{a"),
        ("record:key.store", '{"shelf": 1, "store": "a"}', "a"),
        ("record:key", {"schema": {"type": "string"}, "payload": "a"}, "a"),
        ("record:key.payload.s", {"schema": {"type": "struct"}, "payload": {"s": "a"}}, "a"),
        ("record:key:int", (300).to_bytes(8), "300"),
        ("record:key:int", (-2).to_bytes(4, signed=True), "-2"),
        ("record:key:double", bytes.fromhex("4014000000000000"), "5"),
        ("record:key:double", bytes.fromhex("4016000000000000"), "5.5"),
        ("record:header.a.b", None, "dotted"),
        ("record:header.meta.store.0", None, "inner"),
        ("id,record:header.a.b", None, "1|dotted"),
    ],
)
def test_the_key_is_found_in_the_records_key_or_headers(path, key, read):
    headers = {"a.b": "dotted", "meta": '{"store": ["inner"]}'}
    assert features(parser(f"--field key={path}"), ASKED, key, **headers)[0].key == read


def test_parts_of_an_id_or_a_variant_never_collide():
    read = parser("--field id=a,b --variant a --variant b")
    pairs = [("x|/y", "z"), ("x|", "y/z"), ("x", "/y|z"), ("x\\", "|z"), ("x", "%2Fy|z")]
    messages = [features(read, ASKED | {"a": a, "b": b})[0] for a, b in pairs]
    assert len({each.id for each in messages}) == len({each.variant for each in messages}) == 5


def test_a_variant_is_its_values_as_text():
    read = parser("--variant h,model.live")
    assert features(read, ASKED | {"h": 3.0, "model": {"live": True}})[0].variant == "3|true"
    assert features(read, ASKED | {"h": 0.5, "model": {"live": "v2"}})[0].variant == "0.5|v2"
    assert features(read, ASKED | {"h": 1})[0].detail == '"model.live" is missing or null'


@pytest.mark.parametrize(
    ("flags", "taken"),
    [
        ("--features-where type=a", [0]),
        ("--features-where type=a --features-where type=b", [0, 1]),
        ("--features-where type=a --features-where n=2", []),
        ("--features-where n=2", [1]),
        ("--features-where n=2.0", [1]),
        ("--features-where n=True", [2]),
        ("--features-where type=null", [2]),
    ],
)
def test_a_filter_skips_other_records(flags, taken):
    given = [{"type": "a", "n": 1}, {"type": "b", "n": 2.0}, {"n": True}]
    read = [features(parser(flags), ASKED | more) for more in given]
    assert list(map(kinds, read)) == [[Features] * (n in taken) for n in range(3)]


def test_a_record_that_its_header_rules_out_is_not_decoded():
    read = parser("--features-where record:header.type=response")
    assert features(read, b"\xff", type="request") == features(read, None) == []
    assert kinds(features(read, b"\xff", type="response")) == ["bad_json"]


def test_one_topic_or_one_pipe_is_both_inputs():
    read = parser("--features-where t=f --labels-where t=l --field prediction=v --field label=v")
    values = [orjson.dumps({"id": 1, "v": 2, "t": t}) for t in "flx"] + [b"{"]
    wanted = [[Features], [Label], [], ["bad_json"]]
    assert [kinds(read.record(record(value), SOURCE, None)) for value in values] == wanted
    assert [kinds(read.line(value)) for value in values] == wanted
    messages, skipped, taken = read.records(list(map(record, values)), ("t", 0), None)
    assert (kinds(messages), skipped, taken) == ([Features, Label, "bad_json"], 1, 4)


def test_with_one_filter_a_lines_fields_decide_the_rest():
    read = parser("--labels-where final=true")
    lines = [ASKED, TOLD, TOLD | {"final": True}, ASKED | TOLD]
    got = [kinds(read.line(orjson.dumps(line))) for line in lines]
    assert got == [[Features], [], [Label], [Features]]


def test_a_null_label_withdraws_only_where_labels_are_revised():
    gone = b'{"id": 1, "label": null}'
    assert kinds(parser(revisions=True).line(gone)) == [Withdrawal]
    assert kinds(labels(parser(revisions=True), gone)) == [Withdrawal]
    assert kinds(labels(parser(revisions=True), {"id": 1, "lable": 2})) == ["missing_field"]
    assert kinds(labels(parser(), gone)) == ["missing_field"]


def test_carried_values_and_headers_reach_the_prediction():
    read = parser("--carry user.name --carry gone --carry record:key --carry-header traceparent")
    asked = features(read, ASKED | {"user": {"name": ["é"]}}, "k", traceparent="00-ab", other="x")
    (event,) = Engine(MethodSettings()).process(asked)
    assert event.carried == {"user.name": ["é"], "gone": None, "record:key": "k"}
    assert event.headers == [("traceparent", b"00-ab")]


@pytest.mark.parametrize("value", ['"' + "x" * 70_000 + '"', "[" * 500 + "]" * 500], ids=len)
def test_what_is_carried_is_bounded(value):
    raw = f'{{"id": 1, "prediction": 1, "more": {value}}}'
    assert kinds(features(parser("--carry more"), raw)) == ["too_large"]


def test_optional_features_may_be_anything_but_too_many(monkeypatch):
    wanted = Needs(("prediction",), "number", ("features",))
    monkeypatch.setattr("ocp_stream.engine.parser.needs", lambda settings: wanted)

    def read(value):
        (message,) = features(parser(), ASKED | {"features": value})
        vector = message.features and [x if x == x else None for x in message.features]
        return vector, message.names

    assert [read(x) for x in (None, [], {})] == [(None, None)] * 3
    assert [read(x)[0] for x in (5, "{", "red")] == [[5], [math.inf], ["red"]]
    given = [1, None, "2", " red ", 1e99, True, "False", ""]
    assert read(given) == ([1, None, 2, "red", math.inf, 1, 0, None], None)
    assert read({"b": "red", "a": 1}) == ([1, "red"], ("a", "b"))
    assert kinds(features(parser(), ASKED | {"features": [0] * 1025})) == ["too_large"]


@pytest.mark.parametrize("given", [0.25, "0.25", [0.25], {"1": 0.25}])
def test_one_probability_serves_a_binary_classifier(given):
    (message,) = features(parser(score="lac"), {"id": 1, "probabilities": given})
    assert message.probabilities == {"1": 0.25, "0": 0.75}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--field id=record:headers.x", "must start with"),
        ("--field id=record:header", "must start with"),
        ("--field prediction=a.*.b.*", "more than one"),
        ("--variant a,,b", "PATH,PATH"),
        ("--features-where type", "PATH=VALUE"),
        ("--labels-where type!=a", "PATH=VALUE"),
        ("--carry-header __value_schema_id", "no header"),
    ],
)
def test_a_mapping_that_cant_work_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        fields(flags)


@pytest.mark.parametrize(
    ("label", "name"),
    [(False, "False"), (True, "1.0"), (4.0, "4"), (4.5, "4.5"), (" Fraud", "fraud"), ("1", "TRUE")],
)
def test_a_label_finds_its_class_however_json_writes_it(label, name):
    (read,) = labels(parser(score="lac"), {"id": 1, "label": label})
    assert match_class(read.label, [name, "other", "third"]) == name


def test_a_field_that_is_mapped_twice_is_warned_of():
    assert fields("--field id=a --field id=a").warnings == []
    (warning,) = fields("--field id=a --field id=b").warnings
    assert '"b" is used, not "a"' in warning
