"""What Confluent's Java clients and other makers' products write, unlike its Python client."""

import struct

import pytest

from ocp_stream.engine.messages import Source
from ocp_stream.engine.reading.explain import explain
from ocp_stream.errors import InputError, OcpError
from ocp_stream.formats.framing import SchemaNeeded
from ocp_stream.kafka.schemas import Registry, SchemaSettings
from ocp_stream.kafka.schemas.api import RegistryApi
from tests.formats.records import SOURCE, Record, features, parser, record
from tests.formats.test_avro import avro_record, written
from tests.kafka.schemas.test_lookups import reading

PROTO3 = 'syntax = "proto3";'
FIELDS = "string id = 1; double prediction = 2;"
BODY = b"\x0a\x01a\x11" + struct.pack("<d", 2.5)
ENTRY = "message TagsEntry { option map_entry = true; string key = 1; string value = 2; }"
SPELT_OUT = f"{PROTO3} message M {{ {FIELDS} repeated TagsEntry tags = 3; {ENTRY} }}"
TAG = b"\x1a\x06\x0a\x01k\x12\x01v"


async def test_a_map_that_is_spelt_out_as_a_message(stand_in):
    value = stand_in.add("s", SPELT_OUT, "PROTOBUF") + b"\0" + BODY + TAG
    (message,) = await reading(stand_in.url, "--carry tags")(record(value))
    assert (message.prediction, message.carried) == (2.5, {"tags": {"k": "v"}})


@pytest.mark.slow
@pytest.mark.timeout(1800)
async def test_the_same_from_a_real_registry_under_another_subject(apicurio):
    url, body = apicurio[0], {"schema": SPELT_OUT, "schemaType": "PROTOBUF"}
    id = RegistryApi(SchemaSettings(url)).ask("/subjects/shop.M/versions", body).data["id"]
    value = b"\0" + id.to_bytes(4) + b"\0" + BODY + TAG
    (message,) = await reading(url, "--carry tags")(record(value))
    assert (message.prediction, message.carried) == (2.5, {"tags": {"k": "v"}})


@pytest.mark.parametrize(
    ("tags", "index"),
    [("map<string, string> tags = 1;", 0), (f"repeated TagsEntry tags = 1; {ENTRY}", 1)],
)
async def test_indexes_count_the_messages_that_the_text_declares(stand_in, tags, index):
    schema = f"{PROTO3} message Outer {{ {tags} message Inner {{ {FIELDS} }} }}"
    value = stand_in.add("s", schema, "PROTOBUF") + bytes([4, 0, 2 * index]) + BODY
    assert (await reading(stand_in.url)(record(value)))[0].prediction == 2.5


async def test_a_public_import_of_a_schema_with_rules_and_a_variant(stand_in):
    inner = f"""{PROTO3} import "confluent/meta.proto"; import "confluent/type/variant.proto";
        import "confluent/types/decimal.proto";
        message M {{ {FIELDS} confluent.type.Decimal price = 4; confluent.type.Variant extra = 3
            [(confluent.field_meta) = {{ rules: [{{name: "set", expr: "true"}}] }}]; }}"""
    stand_in.add("m", inner, "PROTOBUF")
    references = [{"name": "m.proto", "subject": "m", "version": 1}]
    prefix = stand_in.add("s", f'{PROTO3} import public "m.proto";', "PROTOBUF", references)
    assert (await reading(stand_in.url)(record(prefix + b"\0" + BODY)))[0].prediction == 2.5


RIGHT = avro_record(id="string", prediction="double", other="double")
SWAPPED = avro_record(id="string", other="double", prediction="double")
ROW = {"id": "a", "prediction": 2.5, "other": 99.0}


async def test_of_two_schema_headers_the_last_counts(stand_in):
    headers = [("__value_schema_id", stand_in.add("s", each)) for each in (SWAPPED, RIGHT)]
    (message,) = await reading(stand_in.url)(Record(written(RIGHT, ROW), None, headers))
    assert message.prediction == 2.5


async def test_two_contexts_may_give_the_same_id_to_different_schemas(stand_in):
    stand_in.add(":.east:part", RIGHT)
    stand_in.next_id = 7
    references = [{"name": RIGHT["name"], "subject": "part", "version": 1}]
    prefix = stand_in.add(":.east:a-value", f'"{RIGHT["name"]}"', references=references)
    stand_in.next_id = 7
    assert stand_in.add(":.west:b-value", SWAPPED) == prefix
    registry = Registry(SchemaSettings(stand_in.url), patience=0)
    reader = parser(schemas=registry.schemas)
    for topic, schema in [("a", RIGHT), ("b", SWAPPED)]:
        each = record(prefix + written(schema, ROW))
        (message,) = await registry.parse(reader, each, Source(topic, 0, 0), False)
        (by_shortcut,), _, _ = reader.records([each], (topic, 0), False)
        assert message.prediction == by_shortcut.prediction == 2.5


@pytest.mark.parametrize(
    ("column", "warned"),
    [("double", True), ("optional double", False), ("google.protobuf.DoubleValue", False)],
)
async def test_a_label_column_that_protobuf_turns_from_null_to_zero(stand_in, column, warned):
    schema = f"""{PROTO3} import "google/protobuf/wrappers.proto";
        message Envelope {{ Row after = 1; string op = 2; }}
        message Row {{ string id = 1; {column} amount = 2; }}"""
    event = record(stand_in.add("s", schema, "PROTOBUF") + b"\0\x0a\x03\x0a\x01a\x12\x01c")
    registry = Registry(SchemaSettings(stand_in.url), patience=0)
    reader = parser("--field id=after.id --field label=after.amount", schemas=registry.schemas)
    await registry.fetch(SchemaNeeded(1, "t-value"))
    told = explain(reader, event, SOURCE, labels=True)
    assert ("optional.for.nullables" in "".join(told.warnings)) == warned
    assert (told.understood == "skipped") != warned


@pytest.mark.parametrize(
    ("value", "headers", "maker"),
    [
        (b"\3\0" + bytes(16) + b"\2a", {}, "AWS Glue"),
        (b"\0" + (5).to_bytes(8) + b"\2a", {}, "as-confluent"),
        (b"\2a", {"apicurio.value.globalId": bytes(8)}, "headers.enabled=false"),
    ],
)
async def test_another_makers_framing_is_named(stand_in, value, headers, maker):
    assert maker in features(parser(), value, **headers)[0].detail
    assert maker in (await reading(stand_in.url)(record(value, **headers)))[0].detail


async def test_a_bearer_login_can_have_the_headers_of_confluent_cloud(stand_in):
    stand_in.login = "Bearer right"
    with pytest.raises(OcpError, match="target-sr-cluster"):
        await Registry(SchemaSettings(stand_in.url, schema_registry_token="wrong")).probe()
    headers = "target-sr-cluster=lsrc-1", "Confluent-Identity-Pool-Id=pool-2"
    login = {"schema_registry_token": "right", "schema_registry_header": headers}
    await Registry(SchemaSettings(stand_in.url, **login)).probe()
    assert stand_in.headers["target-sr-cluster"] == "lsrc-1"
    assert stand_in.headers["Confluent-Identity-Pool-Id"] == "pool-2"
    for bad in ("no value", "a=b\r\nc: d", "Authorization=Bearer x"):
        with pytest.raises(InputError, match="NAME=VALUE"):
            SchemaSettings(stand_in.url, schema_registry_header=(bad,))
