"""Protobuf bodies as plain data, read through their descriptors, without generated classes."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from ocp_stream.errors import suggest
from ocp_stream.formats import logical, tensors
from ocp_stream.formats.framing import Decode, UnusableSchema
from ocp_stream.formats.limits import Invalid

Convert = Callable[[Any], Any]

MAX_FIELDS = 1 << 18
"""Of a message and all within it. Unset ones take no bytes, so size alone is no limit."""

_MAX_INDEXES = 32
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Convert] = {
    "google.protobuf.Timestamp": lambda m: logical.moment(m.seconds * 10**9 + m.nanos, 10**9),
    "google.type.Date": lambda m: f"{m.year:04}-{m.month:02}-{m.day:02}",
    "google.type.Decimal": attrgetter("value"),
    "confluent.type.Decimal": lambda m: logical.decimal(m.value or b"\0", m.scale),
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED},
    **{f"google.protobuf.{n}": json_format.MessageToDict for n in ("Struct", "Value", "ListValue")},
}


def framed_decoder(files: Sequence[FileDescriptorProto]) -> Decode:
    """For a body that starts with the indexes of its message in the last of the `files`."""
    return _Framed(files)


class _Framed:
    def __init__(self, files: Sequence[FileDescriptorProto]) -> None:
        self._pool, self._file = _pool(files), files[-1]
        self._decoders: dict[tuple[int, ...], Decode] = {}
        # A file that only passes another one on stands for that one.
        while not self._file.message_type and len(self._file.public_dependency) == 1:
            name = self._file.dependency[self._file.public_dependency[0]]
            self._file = next(file for file in files if file.name == name)

    def __call__(self, framed: bytes) -> Any:
        indexes, start = ((0,), 1) if framed[:1] == b"\0" else _indexes(framed)
        if indexes not in self._decoders:
            self._decoders[indexes] = _Messages().decoder(self._descriptor(indexes))
        return self._decoders[indexes](framed[start:])

    def cannot_be_null(self, framed: bytes, steps: Sequence[str]) -> bool:
        message, field = self._descriptor(_indexes(framed)[0]), None
        for step in steps:
            if message is None or (field := message.fields_by_name.get(step)) is None:
                return False
            message = field.message_type
        return field is not None and not field.has_presence and not field.is_repeated

    def _descriptor(self, indexes: Sequence[int]) -> Any:
        return self._pool.FindMessageTypeByName(_name_at(self._file, indexes))


def bare_decoder(files: Sequence[FileDescriptorProto], name: str) -> Decode:
    pool = _pool(files)
    try:
        return _Messages().decoder(pool.FindMessageTypeByName(name))
    except KeyError:
        names = [
            f"{file.package}.{m.name}".lstrip(".") for file in files for m in file.message_type
        ]
        hint = suggest(name, names) or f"; it has {', '.join(names[-10:])}"
        raise UnusableSchema(f'it has no message "{name}"{hint}') from None


def _pool(files: Sequence[FileDescriptorProto]) -> Any:
    """One of its own for each schema, since versions share their names."""
    pool: Any = DescriptorPool()
    try:
        for file in files:
            pool.Add(file)
    except TypeError as error:
        raise UnusableSchema(f"it is no valid Protobuf schema: {error}") from None
    return pool


def _indexes(framed: bytes) -> tuple[tuple[int, ...], int]:
    """A count and that many indexes, as zigzag varints; and where the body starts."""
    numbers: list[int] = []
    value = shift = 0
    for place, byte in enumerate(framed[: 2 * _MAX_INDEXES], 1):
        value, shift = value | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(value >> 1 ^ -(value & 1))
            value = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), place
    raise Invalid("bad_encoding", "the indexes of the Protobuf message are damaged")


def _name_at(file: FileDescriptorProto, indexes: Sequence[int]) -> str:
    names, messages = [file.package], file.message_type
    for index in indexes:
        if not 0 <= index < len(messages):
            raise Invalid("bad_encoding", f"the schema has no message at {list(indexes)}")
        names.append(messages[index].name)
        messages = messages[index].nested_type
    return ".".join(filter(None, names))


class _Messages:
    """Turns messages into dicts. A field that can tell that it is unset is None then.

    The others have their zero, since Protobuf doesn't write a zero.
    """

    def __init__(self) -> None:
        self._converters: dict[str, Convert] = dict(_WELL_KNOWN)
        self._room = MAX_FIELDS

    def decoder(self, descriptor: Any) -> Decode:
        parse, convert = GetMessageClass(descriptor).FromString, self._converter(descriptor)

        def decode(body: bytes) -> Any:
            self._room = MAX_FIELDS
            try:
                return convert(parse(body))
            except (DecodeError, ValueError, TypeError, AttributeError, json_format.Error) as error:
                cause = f"the Protobuf body is damaged, or nested deeper than 100 levels: {error}"
                raise Invalid("bad_encoding", cause) from None

        return decode

    def _converter(self, descriptor: Any) -> Convert:
        if known := self._converters.get(descriptor.full_name):
            return known
        plain: list[str] = []
        others: list[tuple[str, bool, Convert | None]] = []
        size, fields = len(descriptor.fields), descriptor.fields_by_name
        sides = [
            s for s in ("input", "output") if f"{s}s" in fields and f"raw_{s}_contents" in fields
        ]

        def convert(message: Any) -> Any:
            self._room -= size
            if self._room < 0:
                raise Invalid("too_large", f"it has more than {MAX_FIELDS} fields")
            data = {}
            for name in plain:
                data[name] = getattr(message, name)
            for name, may_be_unset, read in others:
                if may_be_unset and not message.HasField(name):
                    data[name] = None
                else:
                    data[name] = read(getattr(message, name)) if read else getattr(message, name)
            for side in sides:
                tensors.with_data(data, side)
            return data

        # Known before its fields are looked at, since one of them may be of this type.
        self._converters[descriptor.full_name] = convert
        for field in descriptor.fields:
            read, may_be_unset = (
                self._field(field),
                field.has_presence and not field.has_default_value,
            )
            if read or may_be_unset:
                others.append((field.name, may_be_unset, read))
            else:
                plain.append(field.name)
        return convert

    def _field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            read = self._single(field.message_type.fields_by_name["value"]) or (lambda item: item)
            # Sorted, since a map's order differs from one process to the next.
            return lambda items: {str(key): read(items[key]) for key in sorted(items)}
        one = self._single(field)
        if not field.is_repeated:
            return one
        return (lambda items: [one(item) for item in items]) if one else list

    def _single(self, field: Any) -> Convert | None:
        if field.message_type:
            return self._converter(field.message_type)
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return None
