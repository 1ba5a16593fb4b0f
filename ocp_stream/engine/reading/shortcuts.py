"""The fast path: a message decoded straight into a typed record.

A shortcut emits only messages that are well formed in the usual way. Of any other it yields the
place, and the readers, which define the result, take over. It holds the loop, and builds the
commonest messages itself, since a Python call costs as much as decoding does.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from operator import attrgetter
from typing import Annotated, Any

from msgspec import Meta

from ocp_stream.engine import values
from ocp_stream.engine.fields import FEATURE_FIELDS
from ocp_stream.engine.messages import (
    DEFAULT_KEY,
    LATEST_TIME,
    MAX_FEATURES,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    Features,
    Label,
    Source,
)
from ocp_stream.engine.no_label import NoLabel
from ocp_stream.engine.reading.feature_reader import NUMBERS, FeatureReader
from ocp_stream.engine.reading.label_reader import LabelReader
from ocp_stream.engine.served import served_sets
from ocp_stream.engine.values import MILLISECONDS_FROM
from ocp_stream.formats import typed
from ocp_stream.formats.contents import Contents, RawRecord
from ocp_stream.formats.framing import SCHEMA_HEADERS, SchemaNeeded, Schemas
from ocp_stream.formats.limits import MAX_MESSAGE_BYTES, Invalid

Emit = Callable[[Features | Label], None]
RecordShortcut = Callable[[Sequence[RawRecord], tuple[str, int], Emit], Iterator[int]]
LineShortcut = Callable[[Sequence[bytes], int, Emit], Iterator[int]]
Build = Callable[[Any, str, float | None, Source | None, bytes], Any]
Wanted = dict[str, tuple[str, Any]]

_MAX_DEPTH = 1024
_FAULTS = (ValueError, RecursionError, OverflowError, Invalid, SchemaNeeded)
_SCHEMA_HEADERS = frozenset(SCHEMA_HEADERS.values())
_KEYS_KEPT = 4096

_Text = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
_Name = _Text | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_Number = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Size = Meta(min_length=1, max_length=MAX_FEATURES)
_Vector = Annotated[tuple[_Number, ...], _Size] | Annotated[dict[_Text, _Number], _Size]
_TYPES: dict[str, Any] = {
    "features": _Vector | None,
    "probabilities": _Number | list[_Number] | dict[str, _Number] | None,
}
_QUOTED: Any = _Number | str | None


class _Unusual(ValueError):
    """The message is left to the readers."""


def for_records(reader: FeatureReader | LabelReader, schemas: Schemas) -> RecordShortcut | None:
    """None if the mapping or the method asks for more than a shortcut reads."""
    labels, wanted = isinstance(reader, LabelReader), _wanted(reader)
    if not wanted or labels in schemas.bare or not (decoders := typed.decoders(wanted)):
        return None
    (from_json, from_data), framed = decoders, schemas.framed
    by_record, key_of, build = reader.keyed_by_record, _key_reader(reader), _builder(reader)
    only_prediction, only_number = _reads_only_prediction(reader), build is _number_label

    @lru_cache(maxsize=_KEYS_KEPT)
    def framed_key(raw: bytes, topic: str) -> str:
        return reader.key({}, Contents(raw, (), schemas, topic))

    def read(records: Sequence[RawRecord], log: tuple[str, int], emit: Emit) -> Iterator[int]:
        topic, partition = log
        for place, record in enumerate(records):
            raw, key = record.value, record.key
            try:
                if not raw or (
                    framed
                    and record.headers
                    and not _SCHEMA_HEADERS.isdisjoint(dict(record.headers))
                ):
                    raise _Unusual
                if framed and raw[0] < 2 and len(raw) <= MAX_MESSAGE_BYTES:
                    data = from_data(schemas.decode(raw, topic, "value")[0])
                else:
                    if len(raw) > _MAX_DEPTH or not raw.isascii():
                        _check_limits(raw)
                    data = from_json(raw)
                if (id := data.id) is None:
                    raise _Unusual
                if key and by_record:
                    if len(key) > MAX_NAME_LENGTH:
                        raise _Unusual
                    name = framed_key(key, topic) if framed and key[0] < 2 else key.decode()
                elif type(name := data.key) is not str:
                    name = key_of(name)
                time = data.time
                if time is None:
                    stamp = record.timestamp
                    if stamp is not None and 0 <= (seconds := stamp / 1000) <= LATEST_TIME:
                        time = seconds
                elif type(time) is not float or not 0.0 <= time < MILLISECONDS_FROM:
                    time = values.time(time, "")
                source = Source(topic, partition, record.offset)
                if (
                    only_prediction
                    and type(number := data.prediction) is float
                    and data.served is None
                ):
                    emit(Features(name, id, time, number, None, source, raw))
                elif only_number and type(number := data.label) is float:
                    emit(Label(name, id, time, number, source, raw))
                else:
                    emit(build(data, name, time, source, raw))
                continue
            except _FAULTS:
                pass
            yield place

    return read


def for_lines(features: FeatureReader, labels: LabelReader) -> LineShortcut | None:
    asked, told = _wanted(features), _wanted(labels)
    if not (asked and told) or asked | told != told | asked:
        return None
    # Any field of features makes a line hold features, whether or not the method reads it.
    unread: Wanted = {field: (features.at[field], Any) for field in FEATURE_FIELDS}
    if not (decoders := typed.decoders(unread | asked | told)):
        return None
    decode, key_of = decoders.from_json, _key_reader(labels if labels.needs_key else features)
    build_features, build_label = _builder(features), _builder(labels)
    only_prediction, only_number = _reads_only_prediction(features), build_label is _number_label
    feature_fields, none = attrgetter(*FEATURE_FIELDS), (None,) * len(FEATURE_FIELDS)

    def read(lines: Sequence[bytes], first: int, emit: Emit) -> Iterator[int]:
        small = max(map(len, lines), default=0) <= _MAX_DEPTH and b"".join(lines).isascii()
        for number, raw in enumerate(lines, first):
            try:
                if not small and (len(raw) > _MAX_DEPTH or not raw.isascii()):
                    _check_limits(raw)
                data = decode(raw)
                if (id := data.id) is None:
                    raise _Unusual
                if type(key := data.key) is not str:
                    key = key_of(key)
                time = data.time
                if time is not None and not (
                    type(time) is float and 0.0 <= time < MILLISECONDS_FROM
                ):
                    time = values.time(time, "")
                source, prediction = Source(None, None, None, number), data.prediction
                if only_prediction and type(prediction) is float and data.served is None:
                    asking = Features(key, id, time, prediction, None, source, raw)
                elif prediction is None and feature_fields(data) == none:
                    asking = None
                else:
                    asking = build_features(data, key, time, source, raw)
                if (label := data.label) is None and asking is not None:
                    emit(asking)
                    continue
                if only_number and type(label) is float:
                    telling = Label(key, id, time, label, source, raw)
                else:
                    telling = build_label(data, key, time, source, raw)
                if asking is not None:
                    emit(asking)
                emit(telling)
                continue
            except _FAULTS:
                pass
            yield number - first

    return read


def _check_limits(raw: bytes) -> None:
    """msgspec checks neither the depth nor the UTF-8 of a field that it skips."""
    if len(raw) > MAX_MESSAGE_BYTES or raw.count(b"[") + raw.count(b"{") > _MAX_DEPTH:
        raise _Unusual
    raw.decode()


def _wanted(reader: FeatureReader | LabelReader) -> Wanted | None:
    """The path and type of each field that the reader takes, if a shortcut can take them all."""
    if reader.filter.paths or reader.composite:
        return None
    at = reader.at
    wanted: Wanted = {field: (at[field], _Name | None) for field in ("id", "key")}
    wanted["time"] = at["time"], Any
    if isinstance(reader, LabelReader):
        return wanted | {
            "label": (reader.path.text, _QUOTED if reader.numeric else _Name | bool | None)
        }
    if reader.carries or reader.optional - {"features"}:
        return None
    wanted["served"] = at["served"], Any
    read = {*reader.needed, *reader.optional, *["prediction"] * reader.reads_prediction}
    wanted |= {field: (at[field], _TYPES.get(field, _QUOTED)) for field in sorted(read)}
    return wanted | {f"variant_{n}": (path, _Name | None) for n, path in enumerate(reader.variants)}


def _key_reader(reader: FeatureReader | LabelReader) -> Callable[[int | None], str]:
    """For a key that is no text."""
    if reader.needs_key:
        return lambda key: str(values.name(key, ""))
    return lambda key: DEFAULT_KEY if key is None else str(key)


def _builder(reader: FeatureReader | LabelReader) -> Build:
    """What makes a message of a typed record. It raises `Invalid` where a field is missing."""
    if isinstance(reader, LabelReader):
        usual = _number_label if reader.numeric else _class_label
        return partial(_unless_marked, reader.no_label, usual) if reader.no_label else usual
    needed, variants = reader.needed, [f"variant_{n}" for n in range(len(reader.variants))]
    variant_of: Any = attrgetter(*variants) if variants else None
    reads_prediction, needs_prediction = reader.reads_prediction, "prediction" in needed
    reads_vector, needs_vector = "features" in needed | reader.optional, "features" in needed
    readers = NUMBERS | {"probabilities": values.probabilities}
    rest = [(field, read) for field, read in readers.items() if field in needed]

    def build(data: Any, key: str, time: float | None, source: Source | None, raw: bytes) -> Any:
        prediction = data.prediction if reads_prediction else None
        if type(prediction) is str or (prediction is None and needs_prediction):
            prediction = values.number(prediction, "")
        message = Features(key, data.id, time, prediction, None, source, raw)
        if reads_vector:
            if type(vector := data.features) is dict:
                message.names = names = tuple(sorted(vector))
                vector = tuple([vector[name] for name in names])
            elif vector is None and needs_vector:
                raise Invalid("missing_field", "")
            message.features = vector
        for field, read in rest:
            setattr(message, field, read(getattr(data, field), ""))
        if variant_of:
            if type(variant := variant_of(data)) is not str:
                variant = values.joined(variant if len(variants) > 1 else [variant], "")
            message.variant = variant
        if data.served is not None:
            message.served = served_sets(data.served, "", mapped=reader.served_is_mapped)
        return message

    return build


def _reads_only_prediction(reader: FeatureReader | LabelReader) -> bool:
    if isinstance(reader, LabelReader) or reader.variants:
        return False
    return reader.needed | reader.optional == reader.needed == {"prediction"}


def _unless_marked(no_label: NoLabel, build: Build, data: Any, *rest: Any) -> Any:
    if data.label in no_label:
        raise _Unusual
    return build(data, *rest)


def _number_label(
    data: Any, key: str, time: float | None, source: Source | None, raw: bytes
) -> Any:
    if type(label := data.label) is not float:
        label = values.number(label, "")
    return Label(key, data.id, time, label, source, raw)


def _class_label(data: Any, key: str, time: float | None, source: Source | None, raw: bytes) -> Any:
    return Label(key, data.id, time, values.word(data.label, ""), source, raw)
