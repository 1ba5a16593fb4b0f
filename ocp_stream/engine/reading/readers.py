"""From a record's decoded contents to messages: what features and labels have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from ocp_stream.engine import values
from ocp_stream.engine.events import MAX_RAW_BYTES, Message, rejected
from ocp_stream.engine.fields import FieldSettings, split_paths
from ocp_stream.engine.messages import DEFAULT_KEY, LATEST_TIME, MAX_NAME_LENGTH, Source
from ocp_stream.engine.reading.selection import Filter, Row, Selection
from ocp_stream.formats import logical
from ocp_stream.formats.contents import Contents, key_text
from ocp_stream.formats.limits import Invalid
from ocp_stream.formats.paths import FieldPath

# In a change event, a time below this counts days (up to the year 2243), not seconds.
_MOST_DAYS = 100_000


class Reader(ABC):
    """Reads one kind of message. `at` has the path of each field.

    `timestamp` is the record's, in epoch seconds.
    """

    selection: Selection

    def __init__(self, fields: FieldSettings, *, labels: bool) -> None:
        self.at = fields.paths(labels=labels)
        self.filter = Filter(fields.labels_where if labels else fields.features_where)
        self.keyed_by_record = fields.keyed_by_record(labels=labels)
        self.needs_key = not self.keyed_by_record and fields.maps_key(labels=labels)
        self._key, self._id = split_paths(self.at["key"]), split_paths(self.at["id"])
        self.composite = len(self._key) > 1 or len(self._id) > 1
        self.uses_key = True
        self._numbers: list[FieldPath] = []

    def _select(
        self, paths: Iterable[FieldPath], numbers: Iterable[str], lenient: Iterable[str] = ()
    ) -> None:
        address = map(FieldPath, [*self._key, *self._id, self.at["time"]])
        self.selection = Selection([*address, *self.filter.starred, *paths], lenient)
        self._numbers = [path for path in map(FieldPath, numbers) if not path.reading]
        self._numbered = not any(FieldPath(text).starred for text in self._id)

    def read(
        self, contents: Contents, timestamp: float | None, source: Source | None, raw: bytes
    ) -> Sequence[Message]:
        """Raises `Invalid` for a fault of the whole record."""
        selection = self.selection
        if type(contents.value) is not dict and not selection.takes_bare_value:
            raise Invalid("wrong_type", "the message must be a JSON object")
        if selection.starred:
            return self._batch(contents, timestamp, source, raw[:MAX_RAW_BYTES])
        row = contents.value if selection.flat else selection.row(contents)
        message = self.message(row, contents, timestamp, source, raw)
        return () if message is None else (message,)

    def _batch(
        self, contents: Contents, timestamp: float | None, source: Source | None, raw: bytes
    ) -> list[Message]:
        messages: list[Message] = []
        rows, faults = self.selection.rows(contents), []
        for index, row in enumerate(rows):
            try:
                if isinstance(row, Invalid):
                    raise row
                if not self.filter.passes_element(row):
                    continue
                if message := self.message(row, contents, timestamp, source, raw, len(rows)):
                    if self._numbered:
                        message.id = values.joined_id((message.id, index), self.at["id"])
                    messages.append(message)
            except Invalid as error:
                faults.append(error)
                detail = f"element {index}: {error.detail}"
                messages.append(rejected(error.reason, detail, source, raw))
        # A fault that every element has is one of the record, or of the mapping.
        if len(faults) == len(rows) and len({fault.detail for fault in faults}) == 1:
            raise faults[0]
        return messages

    @abstractmethod
    def message(
        self,
        row: Row,
        contents: Contents,
        timestamp: float | None,
        source: Source | None,
        raw: bytes,
        batch: int = 1,
    ) -> Any:
        """The message of one row, or None. `batch` is how many rows the record has."""

    def key(self, row: Row, contents: Contents) -> str:
        key: Any
        if self.keyed_by_record and contents.raw_key:
            if contents.key_is_framed:
                return values.joined(_parts(contents.key()), "record:key")
            key = key_text(contents.raw_key)
        elif len(self._key) > 1:
            return values.joined(_each(row, self._key), self.at["key"])
        else:
            key = row.get(self._key[0])
        if type(key) is str and 0 < len(key) <= MAX_NAME_LENGTH:
            return key
        if key is None and not self.needs_key:
            return DEFAULT_KEY
        if type(key) is dict and self._key == ["record:key"]:
            return values.joined(_parts(key), "record:key")
        if type(key) is float and self._key[0].endswith(":double"):
            return values.word(key, self.at["key"])
        return str(values.name(key, self.at["key"]))

    def id(self, row: Row) -> str | int:
        if len(self._id) > 1:
            return values.joined_id(_each(row, self._id), self.at["id"])
        id = row.get(self._id[0])
        if type(id) is dict and self._id == ["record:key"] and id:
            if len(id) > 1:
                return values.joined_id(id.values(), "record:key")
            (id,) = id.values()
        return id if type(id) is int else values.name(id, self._id[0])

    def time(self, row: Row, contents: Contents, timestamp: float | None) -> float | None:
        time = row.get(self.at["time"])
        if type(time) is float and 0.0 <= time < values.MILLISECONDS_FROM:
            return time
        if contents.change and type(time) is int and 0 < time < _MOST_DAYS:
            time = logical.day(time)
        if time is not None:
            return values.time(time, self.at["time"])
        # Kafka marks a record without a timestamp with -1.
        return timestamp if timestamp is not None and 0 <= timestamp <= LATEST_TIME else None

    def follows_table(self, contents: Contents) -> bool:
        """Whether the topic mirrors a database table, so that deletes and nulls are routine."""
        in_event = any("after" in path.steps[:-1][:2] for path in self.selection.paths)
        return in_event or contents.key_is_of_a_row

    def _check_decimals(self, row: Row) -> None:
        """In a change event without its schema, "1234" may be base64 for -26588.24."""
        for path in self._numbers:
            if values.may_be_decimal(found := row.get(path.text)):
                raise Invalid(
                    "invalid_value",
                    f'"{path.text}" is {found!r}, which may be base64, and no schema gives its '
                    f"scale; {values.decimal_advice(path.text)}, or for digits {path.text}:text",
                )


def _each(row: Row, paths: Sequence[str]) -> list[str]:
    return [values.word(row.get(path), path) for path in paths]


def _parts(key: Any) -> Iterable[Any]:
    return key.values() if type(key) is dict else (key,)
