"""Real events against their published JSON Schemas, and as Avro through Confluent's reader."""

import random
from datetime import datetime
from math import inf
from typing import get_args

import jsonschema
import orjson
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import SerializationContext

from devtools.event_schemas import FOLDER, schemas
from ocp_stream.conformal.sets import union
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Outcome, Path, Prediction, encode
from ocp_stream.engine.messages import Source
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings
from ocp_stream.errors import OcpError
from ocp_stream.kafka.schemas import Registry, SchemaSettings
from tests.engine.planning.traffic import forecasts
from tests.formats.records import fields
from tests.kafka.schemas.producers import BY_TOPIC


def played(settings, flags="", count=40, limits=None):
    parse, chance, messages = Parser(settings, fields(flags)).line, random.Random(0), []
    for n in range(count):
        label = chance.gauss(0 if n < count / 2 else 30, 1)
        line = {"id": n if n % 2 else f"r{n}", "prediction": 0, "h": 1, "user": "é", "n": n}
        line |= {"label": n % 2 if settings.score == "lac" else label, "score": label}
        line |= {"probabilities": 0.7} | ({"time": 1.7e9 + n + 0.25} if flags else {})
        messages += parse(orjson.dumps(line))
    messages += [*parse(b"{", Source(line=1)), *parse(b'{"id": -1, "label": 0, "score": 0}')]
    engine = Engine(settings, limits)
    return engine.process(messages) + engine.finish()


@pytest.fixture(scope="module")
def events():
    alarmed = MethodSettings(shifts=ShiftSettings())
    every = played(alarmed, "--variant h --carry user --carry n --carry gone", 800)
    made = [e for n, e in enumerate(every) if n < 50 or type(e).__name__ in ("Drift", "Shift")]
    for settings in ({"side": "upper"}, {"score": "lac"}, {"score": "given"}, {"method": "split"}):
        made += played(MethodSettings(**settings))
    gaps = [union(0.1, [(low, 0.0), (1.0, 2.0)], (1, 1, 5)) for low in (-inf, -1.0)]
    made.append(Prediction("k", 1, None, "driftocp-full", 0.5, 5, tuple(gaps)))
    planning = MethodSettings("adaptive", quantiles=(0.01, 0.5), path_length=3)
    planned = Engine(planning).process(forecasts(40, keys=1))
    made += planned[:4] + planned[-12:]
    assert set(map(type, made)) == set(get_args(Event))
    kinds = {each.kind for event in made if type(event) is Prediction for each in event.sets}
    assert kinds >= {"interval", "unbounded", "one_sided", "classes", "threshold", "union"}
    return made


def closed(schema):
    """The schema, with no room for a field that it doesn't list."""
    for part in (schema, *schema.get("$defs", {}).values()):
        part["additionalProperties"] = False
    return jsonschema.Draft202012Validator(schema)


def test_real_events_fit_the_published_schemas(events):
    published = {path.stem: orjson.loads(path.read_bytes()) for path in FOLDER.glob("*.json")}
    assert published == schemas(), "run python -m devtools.event_schemas"
    validators = {name: closed(schema) for name, schema in published.items()}
    for event in map(orjson.loads, map(encode, events)):
        validators[event["type"]].validate(event)
        assert not validators[event.pop("type")].is_valid(event)


def without_nulls(data):
    if isinstance(data, dict):
        return {name: without_nulls(item) for name, item in data.items() if item is not None}
    if isinstance(data, datetime):
        return data.isoformat().replace("+00:00", "Z")
    return list(map(without_nulls, data)) if isinstance(data, list) else data


def avro_reader(url):
    read = AvroDeserializer(SchemaRegistryClient({"url": url}), conf=BY_TOPIC)
    return lambda value: without_nulls(read(value, SerializationContext("out", "value")))


def writer(stand_in):
    return Registry(SchemaSettings(stand_in.url, output_format="avro"), patience=0)


@pytest.mark.parametrize("shared_topic", [False, True])
async def test_avro_output_says_what_json_does(stand_in, events, shared_topic):
    registry, read = writer(stand_in), avro_reader(stand_in.url)
    for event in events:
        kinds = get_args(Event) if shared_topic else [type(event)]
        write = await registry.encoder("out", kinds, quantiles=True)
        assert read(write(event)) == without_nulls(orjson.loads(encode(event)))
    assert len(stand_in.subjects["out-value"]) == (1 if shared_topic else 7)


async def test_a_schema_has_the_fields_of_quantiles_only_if_they_are_asked_for(stand_in):
    await writer(stand_in).encoder("out", [Prediction, Outcome])
    (registered,) = stand_in.subjects["out-value"]
    assert "Quantile" not in registered["schema"] and "Rank" not in registered["schema"]


async def test_beside_wide_predictions_the_sets_of_a_path_have_a_field_of_their_own(stand_in):
    *_, prediction, path = Engine(MethodSettings(path_length=3)).process(forecasts(1, keys=1))
    write = await writer(stand_in).encoder("out", [Path, Prediction], "number")
    read = avro_reader(stand_in.url)
    assert read(write(prediction))["sets"][0]["kind"] == "unbounded"
    assert read(write(path))["path_sets"] == [{"alpha": 0.1, "total": {}, "band": [{}] * 3}]


async def test_what_avros_scalars_cant_hold_becomes_json_text(stand_in):
    event = Prediction("k", 2**63, None, "split", None, 0, (), carried={"a": [1, {"b": None}]})
    write = await writer(stand_in).encoder("out", [Prediction])
    read = avro_reader(stand_in.url)(write(event))
    assert (read["id"], read["carried"]) == (str(2**63), {"a": '[1,{"b":null}]'})


def unions_in(schema):
    if isinstance(schema, list):
        return [schema] + [union for branch in schema for union in unions_in(branch)]
    if not isinstance(schema, dict):
        return []
    inner = [field["type"] for field in schema.get("fields", ())]
    return [
        u for part in (*inner, schema.get("items"), schema.get("values")) for u in unions_in(part)
    ]


@pytest.mark.parametrize("shared_topic", [False, True])
@pytest.mark.parametrize(("score", "kind"), [("absolute", "number"), ("lac", "class")])
async def test_wide_outcomes_give_each_field_one_type(stand_in, score, kind, shared_topic):
    settings = MethodSettings(score=score, shifts=ShiftSettings() if kind == "number" else None)
    events = played(settings, "--carry user --carry n", 800, JoinSettings(wide_outcomes=True))
    gaps = union(0.1, [(-inf, 0.0), (1.0, 2.0)], (1, 1, 5))
    events.append(Prediction("k", 1, None, "driftocp-full", None, 5, (gaps,)))
    registry, read, found = writer(stand_in), avro_reader(stand_in.url), []
    for event in events:
        kinds = get_args(Event) if shared_topic else [type(event)]
        found.append(read((await registry.encoder("out", kinds, kind))(event)))
    schemas = [orjson.loads(each["schema"]) for each in stand_in.subjects["out-value"]]
    unions = [union for schema in schemas for union in unions_in(schema)]
    assert unions and all(len(union) == 2 and union[0] == "null" for union in unions)
    assert [each["type"] for each in found] == [type(e).__name__.lower() for e in events]
    at = next(n for n, event in enumerate(events) if type(event) is Outcome and event.id == 21)
    as_json = without_nulls(orjson.loads(encode(events[at])))
    assert found[at] == as_json | {
        "id": "21",
        "carried": {"user": "é", "n": "21"},
        "defaulted": False,
    }
    assert found[-1]["sets"][0]["intervals"] == [{"upper": 0.0}, {"lower": 1.0, "upper": 2.0}]


async def test_a_schema_is_registered_only_if_it_is_missing(stand_in):
    await writer(stand_in).encoder("out", [Prediction])
    stand_in.refusal = 409, {"error_code": 409, "message": "incompatible with version 1"}
    await writer(stand_in).encoder("out", [Prediction])
    with pytest.raises(OcpError, match=r'"other-value": HTTP 409: incompatible'):
        await writer(stand_in).encoder("other", [Prediction])
