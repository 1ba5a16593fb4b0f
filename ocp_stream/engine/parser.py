"""From JSON bytes to a message, or to a rejection that names the cause."""

from codecs import BOM_UTF8
from collections.abc import Sequence
from typing import Any

import orjson

from ocp_stream.engine import values
from ocp_stream.engine.events import Message, Rejected, rejected
from ocp_stream.engine.fields import FEATURE_FIELDS, FieldSettings, dig
from ocp_stream.engine.messages import (
    DEFAULT_KEY,
    LATEST_TIME,
    MAX_MAGNITUDE,
    MAX_MESSAGE_BYTES,
    MAX_NAME_LENGTH,
    Features,
    Label,
    Source,
)
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.values import Invalid

Data = dict[str, Any]


class Parser:
    """Reads the fields that a method needs, or `others` with its score, and ignores the rest.

    `key` is a Kafka record's key and `timestamp` its time in epoch seconds.
    """

    def __init__(
        self,
        settings: MethodSettings,
        fields: FieldSettings | None = None,
        others: Sequence[MethodSettings] = (),
    ) -> None:
        fields = fields or FieldSettings()
        self._label_kind = needs(settings).label
        self._needs = {field for each in (settings, *others) for field in needs(each).fields}
        self._mapped = bool(fields.field)
        self._at = fields.paths(labels=False)
        self._label_at = fields.paths(labels=True)
        self._label_field = "score" if self._label_kind == "score" else "label"
        self._read_label = values.class_name if self._label_kind == "class" else values.number
        self._only_prediction = self._needs == {"prediction"}

    def features(
        self,
        raw: bytes | None,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
    ) -> Features | Rejected:
        try:
            return self.read_features(_decode(raw), key, timestamp, source, raw or b"")
        except Invalid as error:
            return rejected(error.reason, error.detail, source, raw)

    def label(
        self,
        raw: bytes | None,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
    ) -> Label | Rejected:
        try:
            return self.read_label(_decode(raw), key, timestamp, source, raw or b"")
        except Invalid as error:
            return rejected(error.reason, error.detail, source, raw)

    def line(self, raw: bytes, source: Source | None = None) -> tuple[Message, ...]:
        """A line that holds features, a label, or both. If half of it is bad, none is used."""
        try:
            data = _decode(raw)
            path = self._label_at[self._label_field]
            if (dig(data, path) if self._mapped else data.get(path)) is None:
                if path in data and not self._has_features(data):
                    raise Invalid("missing_field", f'"{path}" is null')
                return (self.read_features(data, None, None, source, raw),)
            label = self.read_label(data, None, None, source, raw)
            if self._has_features(data):
                return self.read_features(data, None, None, source, raw), label
            return (label,)
        except Invalid as error:
            return (rejected(error.reason, error.detail, source, raw),)

    def _has_features(self, data: Data) -> bool:
        if not self._mapped and data.keys().isdisjoint(FEATURE_FIELDS):
            return False
        return any(dig(data, self._at[field]) is not None for field in FEATURE_FIELDS)

    def read_features(
        self,
        data: Data,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
        raw: bytes = b"",
    ) -> Features:
        """Features from decoded JSON. Raises `Invalid`."""
        at = self._at
        if self._mapped:
            data = {field: dig(data, path) for field, path in at.items()}
        name, id, time = _address(data, at, key, timestamp)
        prediction = data.get("prediction")
        if self._only_prediction and type(prediction) is float and abs(prediction) <= MAX_MAGNITUDE:
            return Features(name, id, time, prediction, None, source, raw)
        if "prediction" in self._needs or (prediction is not None and self._label_kind == "number"):
            prediction = values.number(prediction, at["prediction"])
        else:
            prediction = None
        message = Features(name, id, time, prediction, None, source, raw)
        self._read_rest(data, message)
        return message

    def _read_rest(self, data: Data, message: Features) -> None:
        at, needed = self._at, self._needs
        if "features" in needed:
            message.features, message.names = values.vector(data.get("features"), at["features"])
        if "scale" in needed:
            message.scale = values.scale(data.get("scale"), at["scale"])
        if "lower" in needed:
            message.lower = values.number(data.get("lower"), at["lower"])
            message.upper = values.number(data.get("upper"), at["upper"])
        if "probabilities" in needed:
            given = data.get("probabilities")
            message.probabilities = values.probabilities(given, at["probabilities"])

    def read_label(
        self,
        data: Data,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
        raw: bytes = b"",
    ) -> Label:
        """A label from decoded JSON. Raises `Invalid`."""
        at, field = self._label_at, self._label_field
        if self._mapped:
            data = {each: dig(data, path) for each, path in at.items()}
        name, id, time = _address(data, at, key, timestamp)
        return Label(name, id, time, self._read_label(data.get(field), at[field]), source, raw)


def _decode(raw: bytes | None) -> Data:
    if raw is None:
        raise Invalid("tombstone", "the record has no value")
    if len(raw) > MAX_MESSAGE_BYTES:
        raise Invalid("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
    try:
        data = orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        if raw.startswith(BOM_UTF8) and not raw.startswith(BOM_UTF8 * 2):
            return _decode(raw.removeprefix(BOM_UTF8))
        raise Invalid("bad_json", f"not valid JSON: {error}{_json_hint(raw)}") from None
    if type(data) is not dict:
        raise Invalid("wrong_type", "the message must be a JSON object")
    return data


def _json_hint(raw: bytes) -> str:
    if raw.startswith(b"\0"):
        return "; a leading zero byte suggests Schema Registry framing, but plain JSON is needed"
    if b"NaN" in raw or b"Infinity" in raw:
        return "; NaN and Infinity are not allowed"
    return ""


def _address(
    data: Data, at: dict[str, str], record_key: bytes | None, timestamp: float | None
) -> tuple[str, str | int, float | None]:
    """Key, id and time."""
    if record_key:
        try:
            key = record_key.decode()
        except UnicodeDecodeError:
            raise Invalid("invalid_value", "the record's key is not UTF-8 text") from None
    else:
        key = data.get("key", DEFAULT_KEY)
    if type(key) is not str or not 0 < len(key) <= MAX_NAME_LENGTH:
        key = DEFAULT_KEY if key is None else str(values.name(key, at["key"]))
    id = data.get("id")
    if type(id) is not int:
        id = values.name(id, at["id"])
    time = data.get("time")
    if type(time) is float and 0.0 <= time < values.MILLISECONDS_FROM:
        return key, id, time
    if time is not None:
        return key, id, values.time(time, at["time"])
    # Kafka marks a record without a timestamp with -1.
    return key, id, timestamp if timestamp is not None and 0 <= timestamp <= LATEST_TIME else None
