"""A record as the parser sees it, for someone who is setting up a mapping."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Any

import msgspec
import orjson

from ocp_stream.engine import values
from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.messages import Features, Label, Source, Withdrawal
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.reading.label_reader import LabelReader
from ocp_stream.formats import connect, logical
from ocp_stream.formats.contents import Contents, RawRecord
from ocp_stream.formats.limits import Invalid
from ocp_stream.formats.paths import FieldPath
from ocp_stream.formats.text import inside

MAX_PATHS = 200
_MAX_DEPTH, _ELEMENTS_LISTED, _LINE_LENGTH = 12, 2, 400


@dataclass(frozen=True)
class Explanation:
    """`values` has the single values of the record by their paths, as `--field` takes them."""

    understood: str
    values: dict[str, Any]
    warnings: list[str]

    @property
    def paths(self) -> list[str]:
        return list(self.values)


def explain(parser: Parser, record: RawRecord, source: Source, labels: bool) -> Explanation:
    """Raises `SchemaNeeded` as the parser does."""
    contents = Contents(record.key, record.headers, parser.schemas, source.topic)
    if record.value is not None:
        with suppress(Invalid):
            contents.open(record.value, labels)
    reader = parser.reader(labels)
    warnings = [w for path in reader.selection.paths if (w := _one_of_many(path, contents))]
    if reader.keyed_by_record and reader.uses_key and (warning := _odd_key(contents)):
        warnings.append(warning)
    understood = _understood(parser.record(record, source, labels))
    if isinstance(reader, LabelReader) and contents.value is not None:
        from_table = contents.change or reader.follows_table(contents)
        if from_table and contents.cannot_be_null(record.value or b"", reader.path.steps):
            warnings.append(
                f'"{reader.path.text}" has no null in its Protobuf schema, so a NULL in the table '
                "would be learnt as 0; unless the column is NOT NULL, set optional.for.nullables "
                "or wrapper.for.nullables to true on the connector's Protobuf converter"
            )
    return Explanation(understood, dict(islice(_values(contents), MAX_PATHS)), warnings)


def message_fields(message: Features | Label | Withdrawal) -> dict[str, Any]:
    """What was read of a message, as plain data."""
    fields = {name: getattr(message, name) for name in message.__struct_fields__}
    if message.time is not None:
        fields["time"] = logical.iso(datetime.fromtimestamp(message.time, UTC))
    if names := fields.pop("names", None):
        fields["features"] = dict(zip(names, fields["features"], strict=True))
    if headers := fields.get("headers"):
        fields["headers"] = [name for name, _ in headers]
    shown = {n: v for n, v in fields.items() if v is not None and n not in ("source", "raw")}
    plain: dict[str, Any] = msgspec.to_builtins(shown)
    return plain


def _understood(messages: Sequence[Message]) -> str:
    if not messages:
        return "skipped"
    first = messages[0]
    if isinstance(first, Rejected):
        text = f"rejected as {first.reason}: {first.detail}"
    else:
        text = f"{type(first).__name__.lower()} {orjson.dumps(message_fields(first)).decode()}"
    if len(text) > _LINE_LENGTH:
        text = f"{text[:_LINE_LENGTH]}..."
    return text if len(messages) == 1 else f"a batch of {len(messages)}, the first: {text}"


def _values(contents: Contents) -> Iterator[tuple[str, Any]]:
    with suppress(Invalid):
        if (key := contents.key()) is not None:
            yield from islice(_leaves("record:key", key), MAX_PATHS // 10)
    for name, value in contents.headers[: MAX_PATHS // 4]:
        yield f"record:header.{name}", values.plain(value, name)
    data = contents.value
    if type(data) is dict:
        wrapped = connect.is_envelope({n: data[n] for n in ("schema", "payload") if n in data})
        for name, item in data.items():
            if not (wrapped and len(data) > 2 and name in ("schema", "payload")):
                yield from _leaves(name, item)
    elif data is not None:
        yield from _leaves("record:value", data)


def _leaves(path: str, data: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if type(data) is str and data.startswith(("{", "[")):
        with suppress(Invalid):
            data = inside(data, path)
    if type(data) is dict:
        steps = list(data.items())
    elif type(data) is list:
        names = [item.get("name") if type(item) is dict else None for item in data[:MAX_PATHS]]
        named = all(type(name) is str and name.isidentifier() for name in names)
        steps = list(zip(names if named else range(_ELEMENTS_LISTED), data, strict=False))
    else:
        yield path, values.plain(data, path)
        return
    for step, item in steps if depth < _MAX_DEPTH else ():
        yield from _leaves(f"{path}.{step}", item, depth + 1)


def _one_of_many(path: FieldPath, contents: Contents) -> str | None:
    """A warning if the path takes one element, by index, of what may be a batch."""
    if path.starred or path.beside_value:
        return None
    for place, step in enumerate(path.steps):
        if step.isdecimal():
            before = path.steps[:place]
            try:
                items = path.walk(contents.value, before)
                items = inside(items, path.text) if type(items) in (str, bytes) else items
            except Invalid:
                return None
            if type(items) is list and len(items) > 1:
                item = path.walk(items, [step])
                chosen = item.get("name") if type(item) is dict else None
                better = path.with_step(place, str(chosen or "*"))
                cure = "choose it by name with" if chosen else "if each is a message, map"
                return f'"{path.text}" takes one element of a list of {len(items)}; {cure} {better}'
    return None


def _odd_key(contents: Contents) -> str | None:
    """A warning if the record's key is encoded, but would be taken as plain text."""
    raw = contents.raw_key
    if not raw or contents.key_is_framed:
        return None
    if any(byte < 9 for byte in raw[:8]):
        return (
            "the record's key is binary, and is taken as text; a framed key needs "
            "--schema-registry, and a number --field key=record:key:int"
        )
    with suppress(Invalid):
        if contents.key() != raw.decode(errors="replace"):
            return (
                "the record's key is JSON, and is taken as it stands; to read it, map "
                "key=record:key, and if it names no stream, give --key-from field or --join-by id"
            )
    return None
