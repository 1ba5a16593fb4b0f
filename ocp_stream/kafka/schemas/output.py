"""Events as Avro in Confluent's framing. The schemas follow from the events' own types.

An id, a label or a carried value may have one of several types, and so is a union. SQL sinks can't
take unions, so under `--wide-outcomes` every field has one type, or that and null.
"""

import math
from collections.abc import Callable, Collection
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
import msgspec
import orjson
from msgspec import inspect

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine.events import Event, Outcome, Path, PathOutcome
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
}
_BOUND_NAMES = ("lower", "upper", "threshold", "value")
_LABEL_NAMES = ("label", "prediction")
_WIDE_ONLY = ("prediction", "prediction_time", "sets", "carried")


def _same(value: Any) -> Any:
    return value


def _finite(bound: float | None) -> float | None:
    return bound if bound is not None and math.isfinite(bound) else None


def _text(value: Any) -> str | None:
    return value if value is None or type(value) is str else msgspec.json.encode(value).decode()


def _scalar(value: Any) -> Any:
    """What Avro's scalars can't hold becomes JSON text."""
    too_wide = type(value) is int and not -(2**63) <= value < 2**63
    return _text(value) if too_wide or type(value) in (list, dict) else value


class _Type(NamedTuple):
    """A schema, and what turns a value of ours into one that fastavro writes under it."""

    schema: Any
    convert: Callable[[Any], Any] = _same


_BOUND = _Type(["null", "double"], _finite)


def registered(
    api: RegistryApi,
    topic: str,
    kinds: Collection[type],
    wide: LabelKind | None = None,
    quantiles: bool = False,
) -> Callable[[Event], bytes]:
    """The encoder of a topic. A schema that is there already needs no right to write.

    `wide` is the kind of the labels, if outcomes are wide. Without `quantiles`, the schema lacks
    their fields.
    """
    (schema, convert), subject = _Types(wide, quantiles).of_topic(kinds), f"{topic}-value"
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
    parsed, prefix = fastavro.parse_schema(schema), b"\0" + id.to_bytes(4)

    def encode(event: Event) -> bytes:
        stream = BytesIO()
        stream.write(prefix)
        fastavro.schemaless_writer(stream, parsed, convert(event))
        return stream.getvalue()

    return encode


class _Types:
    """Builds one schema, in which a named record is defined only the first time."""

    def __init__(self, wide: LabelKind | None, quantiles: bool = False) -> None:
        self._wide = wide
        self._unused = ("headers",) if quantiles else ("headers", "quantiles", "rank")
        self._records: dict[str, _Type] = {}

    def of_topic(self, kinds: Collection[type]) -> _Type:
        # Paths come last, so that their fields are the ones renamed in a merged record.
        ordered = sorted(kinds, key=lambda kind: (kind in (Path, PathOutcome), kind.__name__))
        types = {kind: self._of(inspect.type_info(kind)) for kind in ordered}
        if len(types) == 1:
            return types[ordered[0]]
        if self._wide:
            return _merged(types)
        named = {kind: (each.schema["name"], each.convert) for kind, each in types.items()}

        def convert(event: Event) -> tuple[str, Any]:
            name, own = named[type(event)]
            return name, own(event)

        return _Type([each.schema for each in types.values()], convert)

    def _of(self, info: Any, name: str = "") -> _Type:
        if isinstance(info, inspect.StructType):
            return self._record(info)
        if isinstance(info, inspect.UnionType):
            return self._union(info, name)
        if isinstance(info, inspect.VarTupleType):
            items, item = self._of(info.item_type)
            return _Type({"type": "array", "items": items}, lambda each: list(map(item, each)))
        if isinstance(info, inspect.TupleType):
            return self._interval()
        if isinstance(info, inspect.DictType):
            values, value = self._of(info.value_type)
            schema = {"type": "map", "values": values}
            return _Type(schema, lambda each: {key: value(item) for key, item in each.items()})
        if isinstance(info, inspect.AnyType):
            scalars = ["null", "boolean", "long", "double", "string"]
            return _Type(["null", "string"], _text) if self._wide else _Type(scalars, _scalar)
        return _Type(_SCALARS[type(info)])

    def _union(self, info: inspect.UnionType, name: str) -> _Type:
        branches = [self._of(each) for each in info.types if not isinstance(each, inspect.NoneType)]
        if len(branches) == 1:
            schema, convert = branches[0]
        elif not self._wide:
            schemas = ["null"] * info.includes_none + [each.schema for each in branches]
            return _Type(schemas, _scalar)
        elif name in _LABEL_NAMES and self._wide != "class":
            schema, convert = "double", _same
        else:
            schema, convert = "string", _text
        if not info.includes_none:
            return _Type(schema, convert)
        return _Type(["null", schema], lambda value: None if value is None else convert(value))

    def _interval(self) -> _Type:
        if not self._wide:
            return _Type(
                {"type": "array", "items": _BOUND.schema}, lambda ends: [*map(_finite, ends)]
            )
        # Some warehouses have no arrays of arrays.
        fields = [_field(end, _BOUND.schema) for end in ("lower", "upper")]
        return self._named(
            "Interval", fields, lambda ends: {"lower": _finite(ends[0]), "upper": _finite(ends[1])}
        )

    def _record(self, info: inspect.StructType) -> _Type:
        left_out = (*self._unused, *(_WIDE_ONLY if info.cls is Outcome and not self._wide else ()))
        types = {f.name: self._of_field(f) for f in info.fields if f.name not in left_out}
        tag = {"type": info.tag} if info.tag else {}
        fields = [_field(name, "string") for name in tag]
        fields += [_field(name, each.schema) for name, each in types.items()]
        converters = [(name, each.convert) for name, each in types.items()]

        def convert(struct: Any) -> dict[str, Any]:
            return tag | {name: own(getattr(struct, name)) for name, own in converters}

        return self._named(info.cls.__name__, fields, convert)

    def _of_field(self, field: inspect.Field) -> _Type:
        if field.name in _BOUND_NAMES:
            return _BOUND
        if field.default is False and not self._wide:
            # False is written as null: JSON omits it too, and older readers can then go on.
            return _Type(["null", "boolean"], lambda value: value or None)
        return self._of(field.type, field.name)

    def _named(self, name: str, fields: list[Any], convert: Callable[[Any], Any]) -> _Type:
        if name in self._records:
            return self._records[name]
        self._records[name] = _Type(f"{NAMESPACE}.{name}", convert)
        return _Type({"type": "record", "name": f"{NAMESPACE}.{name}", "fields": fields}, convert)


def _field(name: str, schema: Any) -> dict[str, Any]:
    optional = type(schema) is list and schema[0] == "null"
    return {"name": name, "type": schema} | ({"default": None} if optional else {})


def _merged(types: dict[type, _Type]) -> _Type:
    """One record for several kinds of event, with null in the fields that an event lacks.

    A name that has another type in a later kind is prefixed with that kind, as in `path_sets`.
    """
    schemas: dict[str, Any] = {}
    names: dict[type, dict[str, str]] = {kind: {} for kind in types}
    for kind, each in types.items():
        for field in each.schema["fields"]:
            name, schema = field["name"], field["type"]
            schema = schema[1] if type(schema) is list else schema
            if name in schemas and _by_name(schemas[name]) != _by_name(schema):
                name = f"{kind.__name__.lower()}_{name}"
            schemas.setdefault(name, schema)
            names[kind][field["name"]] = name
    fields = [_field(name, ["null", schema]) for name, schema in schemas.items()]

    def convert(event: Event) -> dict[str, Any]:
        kind = type(event)
        return {names[kind][name]: value for name, value in types[kind].convert(event).items()}

    return _Type({"type": "record", "name": f"{NAMESPACE}.Event", "fields": fields}, convert)


def _by_name(schema: Any) -> Any:
    """The same for a record's definition and for a later mention of it."""
    if type(schema) is not dict:
        return schema
    return [_by_name(schema["items"])] if "items" in schema else schema.get("name", schema)
