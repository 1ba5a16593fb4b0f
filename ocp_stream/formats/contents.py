"""What a record holds: its value, key and headers as plain data, each decoded when asked for."""

from collections.abc import Sequence
from typing import Any, Protocol

import orjson

from ocp_stream.formats import connect
from ocp_stream.formats.foreign import foreign_framing
from ocp_stream.formats.framing import SCHEMA_HEADERS, Schemas, has_prefix
from ocp_stream.formats.limits import MAX_MESSAGE_BYTES, Invalid
from ocp_stream.formats.text import from_json

NO_SCHEMAS = Schemas()

_AS_NUMBER = "--field key=record:key:int"


class RawRecord(Protocol):
    """A Kafka record. `timestamp` is in milliseconds."""

    @property
    def offset(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class Contents:
    """After `open`, `value` is the data, and `change` says if it is a change event.

    `nulls_expected`: a null label is one that is still to come, as in a table's row.
    `typed`: a schema has made numbers of its decimals.
    """

    __slots__ = (
        "_schemas",
        "_topic",
        "change",
        "headers",
        "nulls_expected",
        "raw_key",
        "typed",
        "value",
    )

    def __init__(
        self,
        raw_key: bytes | None = None,
        headers: Sequence[tuple[str, bytes | None]] = (),
        schemas: Schemas = NO_SCHEMAS,
        topic: str | None = None,
    ) -> None:
        self.raw_key = raw_key
        self.headers = headers
        self.value: Any = None
        self.change: connect.Change | None = None
        self.nulls_expected = self.typed = False
        self._schemas = schemas
        self._topic = topic

    def open(self, raw: bytes, labels: bool = False) -> None:
        if len(raw) > MAX_MESSAGE_BYTES:
            raise Invalid("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
        try:
            data = self._decoded(raw, labels)
        except Invalid as error:
            if cause := foreign_framing(raw, self.headers):
                raise Invalid(error.reason, cause) from None
            raise
        if type(data) is dict and "payload" in data and connect.is_envelope(data):
            self.nulls_expected, self.typed = True, data["schema"] is not None
            data = _unwrapped(data)
        if type(data) is dict and ("op" in data or "__op" in data or "__deleted" in data):
            self.change = connect.change(data)
        self.value = data

    def _decoded(self, raw: bytes, labels: bool) -> Any:
        schemas = self._schemas
        if schemas.framed and (framed := self._framed(raw, "value")):
            data, self.typed = schemas.decode(framed, self._topic, "value")
        elif labels in schemas.bare:
            data, self.typed = schemas.bare[labels](raw), True
        else:
            data = from_json(raw)
        return data

    def _framed(self, raw: bytes, part: str) -> bytes | None:
        # Serializers append their header, so after a copy between topics the last one is right.
        if self.headers and (prefix := dict(self.headers).get(SCHEMA_HEADERS[part])):
            return prefix + raw
        return raw if has_prefix(raw) else None

    def cannot_be_null(self, raw: bytes, steps: Sequence[str]) -> bool:
        """Whether the value, which has been opened, has a field there that reads as 0 if unset."""
        framed = self._framed(raw, "value") if self._schemas.framed else None
        return framed is not None and self._schemas.cannot_be_null(framed, self._topic, steps)

    @property
    def key_is_framed(self) -> bool:
        return self._schemas.framed and self._framed(self.raw_key or b"", "key") is not None

    @property
    def key_is_of_a_row(self) -> bool:
        """A struct, or any key in Connect's envelope."""
        try:
            return (
                type(self.key() if self.key_is_framed else from_json(self.raw_key or b"")) is dict
            )
        except Invalid:
            return False

    def key(self) -> Any:
        """Decoded by its schema; or a JSON object, out of its envelope; or text; or None."""
        raw = self.raw_key
        if not raw:
            return None
        if len(raw) > MAX_MESSAGE_BYTES:
            raise Invalid("too_large", f"the record's key is over {MAX_MESSAGE_BYTES} bytes")
        if self._schemas.framed and (framed := self._framed(raw, "key")):
            try:
                return self._schemas.decode(framed, self._topic, "key")[0]
            except Invalid as error:
                # A small number begins with a zero byte too.
                hint = f"; a number needs {_AS_NUMBER}" if len(raw) in (2, 4, 8) else ""
                raise Invalid(error.reason, error.detail + hint) from None
        if raw.startswith((b"{", b'"')):
            try:
                data = orjson.loads(raw)
            except orjson.JSONDecodeError:
                return key_text(raw)
            return connect.payload(data) if connect.is_envelope(data) else data
        return key_text(raw)


def _unwrapped(envelope: dict[str, Any]) -> Any:
    """The payload's fields, both with and without `payload.` before them."""
    inner = connect.payload(envelope)
    both = envelope | {"payload": inner}
    return inner | both if type(inner) is dict else both


def key_text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise Invalid(
            "invalid_value",
            "the record's key is not UTF-8 text; a framed key needs --schema-registry, a number "
            f"{_AS_NUMBER}, and one that only places the record --key-from field",
        ) from None
