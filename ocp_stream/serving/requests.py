"""From the body of a request to features, by the rules of the service's parser."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ocp_stream.conformal.scores import NO_ID
from ocp_stream.engine import values
from ocp_stream.engine.events import Message, Rejected
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import Features
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.formats.contents import Contents
from ocp_stream.formats.limits import Invalid
from ocp_stream.formats.text import from_json
from ocp_stream.serving.settings import MAX_MESSAGES


class RequestReader:
    """A request has no Kafka record, so a field that is mapped to one has its own name here."""

    def __init__(
        self, settings: MethodSettings, fields: FieldSettings, variant_fields: tuple[str, ...] = ()
    ) -> None:
        """`variant_fields` are the service's. They serve a request that has no `variant`."""
        self._by_stored_fields = None
        if variant_fields and not fields.variant:
            self._by_stored_fields = RequestReader(
                settings, replace(fields, variant=variant_fields)
            )
        mapping = {name: path for name, path in fields.field if not _in_record(path)}
        fields = replace(fields, field=tuple(mapping.items()), features_where=())
        self._reader = Parser(settings, fields).reader(labels=False)
        self._id_is_mapped = mapping.pop("id", "id") != "id"
        unmapped_id = replace(fields, field=tuple(mapping.items()))
        self._reader_without_id = Parser(settings, unmapped_id).reader(labels=False)

    def read(self, body: bytes, has_variants: bool) -> tuple[list[Features], bool]:
        """The messages, and whether the answer is an array. Raises `Invalid`."""
        data = from_json(body)
        if type(data) is not list:
            messages = self._messages(data, has_variants)
            if is_array := bool(self._reader.selection.starred):
                _check_count(len(messages))
            return messages, is_array
        messages = []
        _check_count(len(data))
        for index, element in enumerate(data):
            try:
                messages += self._messages(element, has_variants)
            except Invalid as error:
                raise Invalid(error.reason, f"element {index}: {error.detail}") from None
            _check_count(len(messages))
        return messages, True

    def _messages(self, data: Any, has_variants: bool) -> list[Features]:
        """One, unless the mapping has a `*`."""
        if type(data) is not dict:
            raise Invalid("wrong_type", "the message must be a JSON object")
        stored = self._by_stored_fields if data.get("variant") is None else None
        messages: Any = (stored or self)._read(data)
        for message in messages:
            if type(message) is Rejected:
                raise Invalid(message.reason, message.detail)
            # Without --variant, a request may name its variant as the events do.
            if has_variants and data.get("variant") is not None:
                message.variant = message.variant or values.word(data["variant"], "variant")
        return list(messages)

    def _read(self, data: dict[str, Any]) -> Sequence[Message]:
        contents = Contents()
        contents.value = data
        if self._id_is_mapped:
            try:
                return self._reader.read(contents, None, None, b"")
            except Invalid as error:
                # If it is not the id that is missing, the other reader says so again.
                if error.reason != "missing_field":
                    raise
        if data.get("id") is None:
            data["id"] = NO_ID
        return self._reader_without_id.read(contents, None, None, b"")


def _in_record(path: str) -> bool:
    return "record:key" in path or "record:header" in path


def _check_count(count: int) -> None:
    if count > MAX_MESSAGES:
        raise Invalid("too_large", f"a request may hold {MAX_MESSAGES} messages, not {count}")
