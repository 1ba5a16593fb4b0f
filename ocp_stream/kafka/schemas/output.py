"""Events as Avro in Confluent's framing. The schemas follow from the events' own types."""

import math
from collections.abc import Callable, Collection
from datetime import datetime
from io import BytesIO
from typing import Any

import fastavro
import msgspec
import orjson
from msgspec import inspect

from ocp_stream.engine.events import Event
from ocp_stream.errors import OcpError
from ocp_stream.kafka.schemas.api import RegistryApi
from ocp_stream.kafka.schemas.lookups import subject_path

NAMESPACE = "ocp_stream"

_SCALARS: dict[type, Any] = {
    inspect.NoneType: "null",
    inspect.BoolType: "boolean",
    inspect.IntType: "long",
    inspect.FloatType: "double",
    inspect.StrType: "string",
    # Not an enum, so that a new kind breaks no reader.
    inspect.LiteralType: "string",
    inspect.DateTimeType: {"type": "long", "logicalType": "timestamp-micros"},
    inspect.AnyType: ["null", "boolean", "long", "double", "string"],
}
_BOUNDS = ("lower", "upper", "threshold")
_BOUND = ["null", "double"]


def registered(api: RegistryApi, topic: str, kinds: Collection[type]) -> Callable[[Event], bytes]:
    """The encoder of a topic. A schema that is there already needs no right to write."""
    schema, subject = avro_schema(kinds), f"{topic}-value"
    body = {"schema": orjson.dumps(schema).decode()}
    answer = api.ask(subject_path(subject), body)
    if answer.status != 200:
        answer = api.ask(f"{subject_path(subject)}/versions", body)
    id = answer.data.get("id") if answer.status == 200 and type(answer.data) is dict else None
    if type(id) is not int or not 0 <= id < 2**32:
        raise OcpError(
            f'the schema registry refuses the schema of "{subject}": {answer.message}; write to '
            "another topic, or change that subject's compatibility"
        )
    return avro_encoder(schema, id)


def avro_schema(kinds: Collection[type]) -> Any:
    """A record; or a union of them, for a topic that takes several kinds of event."""
    defined: set[str] = set()
    ordered = sorted(kinds, key=lambda kind: kind.__name__)
    records = [_schema(inspect.type_info(kind), defined) for kind in ordered]
    return records[0] if len(records) == 1 else records


def _schema(info: Any, defined: set[str]) -> Any:
    if isinstance(info, inspect.StructType):
        return _record(info, defined)
    if isinstance(info, inspect.UnionType):
        branches = [_schema(each, defined) for each in info.types]
        return sorted(branches, key=lambda branch: branch != "null")
    if isinstance(info, inspect.VarTupleType):
        return {"type": "array", "items": _schema(info.item_type, defined)}
    if isinstance(info, inspect.TupleType):
        return {"type": "array", "items": _BOUND}
    if isinstance(info, inspect.DictType):
        return {"type": "map", "values": _schema(info.value_type, defined)}
    return _SCALARS[type(info)]


def _record(info: inspect.StructType, defined: set[str]) -> Any:
    name = f"{NAMESPACE}.{info.cls.__name__}"
    if name in defined:
        return name
    defined.add(name)
    fields: list[Any] = [{"name": "type", "type": "string"}] if info.tag else []
    for field in info.fields:
        if field.name != "headers":
            schema = _BOUND if field.name in _BOUNDS else _schema(field.type, defined)
            if field.default is False:
                # JSON leaves it out then.
                schema = ["null", schema]
            optional = type(schema) is list and schema[0] == "null"
            fields.append(
                {"name": field.name, "type": schema} | ({"default": None} if optional else {})
            )
    return {"type": "record", "name": name, "fields": fields}


def avro_encoder(schema: Any, id: int) -> Callable[[Event], bytes]:
    parsed, prefix = fastavro.parse_schema(schema), b"\0" + id.to_bytes(4)
    is_union = type(schema) is list

    def encode(event: Event) -> bytes:
        data = msgspec.to_builtins(event, builtin_types=(datetime,))
        for issued in data.get("sets", ()):
            _null_infinities(issued)
        # fastavro reads a tuple in a union as a name and a value.
        for name in data.keys() & {"sets", "served"}:
            data[name] = list(data[name])
        if "id" in data:
            data["id"] = _scalar(data["id"])
        if carried := data.get("carried"):
            data["carried"] = {path: _scalar(value) for path, value in carried.items()}
        stream = BytesIO()
        stream.write(prefix)
        named = (f"{NAMESPACE}.{type(event).__name__}", data) if is_union else data
        fastavro.schemaless_writer(stream, parsed, named)
        return stream.getvalue()

    return encode


def _null_infinities(issued: dict[str, Any]) -> None:
    for name in _BOUNDS:
        issued[name] = _finite(issued.get(name))
    if "intervals" in issued:
        issued["intervals"] = [list(map(_finite, pair)) for pair in issued["intervals"]]
    if "classes" in issued:
        issued["classes"] = list(issued["classes"])


def _finite(bound: float | None) -> float | None:
    return bound if bound is not None and math.isfinite(bound) else None


def _scalar(value: Any) -> Any:
    """What Avro's scalars can't hold becomes JSON text."""
    too_wide = type(value) is int and not -(2**63) <= value < 2**63
    return msgspec.json.encode(value).decode() if too_wide or type(value) in (list, dict) else value
