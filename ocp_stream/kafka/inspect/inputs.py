"""Finds one request's messages in an input log. Only records that show its id are parsed."""

import re
from datetime import UTC, datetime
from typing import Any

import msgspec
from aiokafka import TopicPartition

from ocp_stream.engine.events import MAX_RAW_BYTES, Message, Rejected
from ocp_stream.engine.messages import Features, Source
from ocp_stream.engine.reading.explain import message_fields
from ocp_stream.formats.framing import has_prefix
from ocp_stream.kafka.client.log_reader import Record
from ocp_stream.kafka.inspect.app import App
from ocp_stream.kafka.service.plan import Plan

MAX_FOUND = 200
"""Of each log. A request has more records only if a producer repeats it without end."""


class Input(msgspec.Struct, omit_defaults=True):
    """`kind` is features, label, withdrawal or unreadable, and `read` what was read of it."""

    kind: str
    topic: str
    partition: int
    offset: int
    written: datetime
    read: dict[str, Any]
    raw: str | None = None


class InputSearch:
    def __init__(self, app: App, plan: Plan, key: str, id: str) -> None:
        self._app, self._plan, self._key, self._id = app, plan, key, id
        self._by_id = plan.limits.join_by == "id"
        schemas = app.registry.schemas
        self._parser, self._binary = plan.parser(schemas), schemas.framed or bool(schemas.bare)
        # An id may be put together from several fields, and JSON may escape its other characters.
        word = max(re.findall(rb"[A-Za-z0-9]+", id.encode()), key=len, default=b"")
        self._needles = [word, *(binary_forms(word.decode()) if self._binary else ())]
        self._anywhere = re.compile(b"|".join(map(re.escape, self._needles))).search
        whole_word = re.compile(rb"%s(?<![A-Za-z0-9.]%s)(?![A-Za-z0-9])" % (word, word)).search
        self._in_value = self._anywhere if self._binary else whole_word

    async def find(self, log: TopicPartition) -> list[Input]:
        app, topics = self._app, self._plan.topics
        labels = log.topic == topics.name("labels") if len(topics.inputs) == 2 else None
        plain_keys = not (self._by_id or self._binary)
        by_record = plain_keys and self._plan.fields.keyed_by_record(labels=bool(labels))
        keys = (self._key.encode(), b"", None)

        def shows_id(record: Record) -> object:
            if by_record and record.key not in keys:
                return False
            beside = record.key, *(value for _, value in record.headers)
            return self._in_value(record.value or b"") or any(
                map(self._anywhere, filter(None, beside))
            )

        found: list[Input] = []
        async for records in app.backwards(log, shows_id, self._needles):
            block = []
            for record in records:
                source = Source(log.topic, log.partition, record.offset)
                for message in await app.registry.parse(self._parser, record, source, labels):
                    if self._is_ours(message, record, bool(labels)):
                        block.append(_input(message, record, log))
            found = [*block, *found][-MAX_FOUND:]
        return found

    def _is_ours(self, message: Message, record: Record, labels: bool) -> bool:
        if message.id is not None:
            any_key = self._by_id and type(message) is not Features
            return str(message.id) == self._id and (any_key or message.key == self._key)
        # It can't be read, so its text must show the id.
        name = self._plan.fields.paths(labels=labels)["id"].rpartition(".")[2]
        named = rf'"{re.escape(name)}"\s*:\s*"?{re.escape(self._id)}["\s,}}]'
        value, key = record.value or b"", self._key.encode()
        has_key = self._by_id or record.key == key or b'"%s"' % key in value
        return has_key and re.search(named.encode(), value) is not None


def binary_forms(text: str) -> list[bytes]:
    """A whole number as Avro, Protobuf and a Kafka key write it. Other text has no such forms."""
    if not re.fullmatch(r"-?[0-9]{1,18}", text):
        return []
    number = int(text)
    zigzag, unsigned = (number << 1) ^ (number >> 63), number % 2**64
    return [_varint(zigzag), _varint(unsigned), (number % 2**32).to_bytes(4)]


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def _input(message: Message, record: Record, log: TopicPartition) -> Input:
    written, raw = datetime.fromtimestamp(max(record.timestamp or 0, 0) / 1000, UTC), record.value
    text = None if not raw or has_prefix(raw) else raw[:MAX_RAW_BYTES].decode(errors="replace")
    place = log.topic, log.partition, record.offset
    if isinstance(message, Rejected):
        return Input("unreadable", *place, written, {"detail": message.detail}, text)
    return Input(type(message).__name__.lower(), *place, written, message_fields(message), text)
