"""Confluent's framing: which schema wrote a value or a key, and the decoders that are at hand.

    prefix:  00 <id, 4 bytes> body      or      01 <GUID, 16 bytes> body
    header:  the same bytes, without the body, in __value_schema_id or __key_schema_id

For Protobuf, the indexes of the message in its file follow the id, in either place.
"""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import UUID

from ocp_stream.formats.limits import Invalid
from ocp_stream.formats.text import from_json

MAX_SCHEMAS = 1000
MAX_REFUSALS = 10_000
SCHEMA_HEADERS = {"value": "__value_schema_id", "key": "__key_schema_id"}

Decode = Callable[[bytes], Any]
SchemaId = int | UUID
_Address = tuple[SchemaId, str | None]
"""An id and a subject: a registry's contexts each count their own ids. None is any subject."""

_PREFIX_BYTES = {b"\0": 5, b"\1": 17}


class SchemaNeeded(Exception):
    """A record can't be read until this schema has been fetched.

    `subject` is the schema's likely home, and `timestamp` the record's, in epoch seconds.
    """

    def __init__(self, id: SchemaId, subject: str) -> None:
        super().__init__(f"schema {id} is needed")
        self.id = id
        self.subject = subject
        self.timestamp: float | None = None


class UnusableSchema(Exception):
    """A schema that no decoder can be made from. Its text says why, and calls the schema "it"."""


class Schemas:
    """A bounded store of decoders, which a registry's client fills.

    `framed`: there is a registry. `bare` has the decoder of unframed values, for features (False)
    and labels (True). `clock` ends refusals, since an unknown id may be given out later.
    """

    def __init__(self, *, framed: bool = False, clock: Callable[[], float] = float) -> None:
        self.framed = framed
        self.bare: dict[bool, Decode] = {}
        self._clock = clock
        self._decoders: dict[_Address, Decode] = {}
        self._refusals: dict[_Address, tuple[str, float]] = {}

    def add(self, id: SchemaId, decode: Decode, subject: str | None = None) -> None:
        if len(self._decoders) >= MAX_SCHEMAS:
            del self._decoders[next(iter(self._decoders))]
        self._decoders[id, subject] = decode

    def refuse(self, id: SchemaId, cause: str, seconds: float, subject: str | None = None) -> None:
        self._refusals.pop((id, subject), None)
        if len(self._refusals) >= MAX_REFUSALS:
            del self._refusals[next(iter(self._refusals))]
        self._refusals[id, subject] = cause, self._clock() + seconds

    def knows(self, id: SchemaId, subject: str) -> bool:
        """Whether a record with this schema would be read or rejected without a lookup."""
        return bool(self._decoder(id, subject) or self._refusal(id, subject))

    def _decoder(self, id: SchemaId, subject: str) -> Decode | None:
        return self._decoders.get((id, subject)) or self._decoders.get((id, None))

    def _refusal(self, id: SchemaId, subject: str) -> str | None:
        refusal = self._refusals.get((id, subject)) or self._refusals.get((id, None))
        return refusal[0] if refusal and self._clock() < refusal[1] else None

    def decode(self, framed: bytes, topic: str | None, part: str) -> tuple[Any, bool]:
        """The data after a prefix, and whether its format is typed. `part` is "value" or "key"."""
        (id, body), subject = _split(framed, part), f"{topic}-{part}"
        if decode := self._decoder(id, subject):
            try:
                return decode(body), decode is not from_json
            except Invalid as error:
                raise Invalid(error.reason, f"the {part}, of schema {id}: {error.detail}") from None
        if cause := self._refusal(id, subject):
            raise Invalid("unknown_schema", f"the {part} names schema {id}, {cause}")
        raise SchemaNeeded(id, subject)

    def cannot_be_null(self, framed: bytes, topic: str | None, steps: Sequence[str]) -> bool:
        """Of a field of a value that has been decoded. Only Protobuf has such fields."""
        id, body = _split(framed, "value")
        ask = getattr(self._decoder(id, f"{topic}-value"), "cannot_be_null", None)
        return ask is not None and bool(ask(body, steps))


def _split(framed: bytes, part: str) -> tuple[SchemaId, bytes]:
    size = _PREFIX_BYTES.get(framed[:1])
    if size is None or len(framed) < size:
        raise Invalid("bad_encoding", f"the {part}'s schema id is cut short or of no known form")
    return int.from_bytes(framed[1:5]) if size == 5 else UUID(bytes=framed[1:17]), framed[size:]


def has_prefix(raw: bytes) -> bool:
    return raw[:1] in _PREFIX_BYTES
