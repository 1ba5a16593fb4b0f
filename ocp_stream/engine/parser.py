"""From a record or a line to messages, or to a rejection that names the cause."""

from collections.abc import Sequence
from typing import Any

from ocp_stream.engine.events import Message, rejected
from ocp_stream.engine.fields import FEATURE_FIELDS, FieldSettings
from ocp_stream.engine.messages import Features, Label, Source, Withdrawal
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.reading import shortcuts
from ocp_stream.engine.reading.feature_reader import FeatureReader
from ocp_stream.engine.reading.label_reader import LabelReader
from ocp_stream.engine.reading.readers import Reader
from ocp_stream.engine.settings import JoinBy, JoinSettings, MethodSettings
from ocp_stream.formats.contents import NO_SCHEMAS, Contents, RawRecord
from ocp_stream.formats.framing import SchemaNeeded, Schemas
from ocp_stream.formats.limits import MAX_BATCH, Invalid
from ocp_stream.formats.paths import ABSENT, FieldPath

Data = dict[str, Any]

_NO_RECORD = Contents()


class Parser:
    """Reads the fields that a method needs, or `others` with its score, and ignores the rest.

    `revisions`: labels may be withdrawn.
    """

    def __init__(
        self,
        settings: MethodSettings,
        fields: FieldSettings | None = None,
        others: Sequence[MethodSettings] = (),
        *,
        join_by: JoinBy = "key",
        revisions: bool = False,
        schemas: Schemas = NO_SCHEMAS,
        no_label: str | None = None,
    ) -> None:
        fields = fields or FieldSettings()
        every, kind = [needs(each) for each in (settings, *others)], needs(settings).label
        needed = {field for each in every for field in each.fields}
        optional = {field for each in every for field in each.optional}
        self.schemas = schemas
        self._features = FeatureReader(fields, needed, optional, numeric=kind == "number")
        self._labels = LabelReader(
            fields, kind, by_id=join_by == "id", revisions=revisions, no_label=no_label
        )
        paths = [FieldPath(self._features.at[field]) for field in FEATURE_FIELDS]
        self._flat = {path.text for path in paths if path.flat}
        self._nested = [path for path in paths if not path.flat]
        self._line_shortcut = shortcuts.for_lines(self._features, self._labels)
        self._shortcuts: dict[bool | None, shortcuts.RecordShortcut | None] = {None: None}
        for labels, reader in ((False, self._features), (True, self._labels)):
            self._shortcuts[labels] = shortcuts.for_records(reader, schemas)

    @classmethod
    def of(
        cls,
        settings: MethodSettings,
        limits: JoinSettings,
        fields: FieldSettings | None = None,
        others: Sequence[MethodSettings] = (),
        schemas: Schemas = NO_SCHEMAS,
    ) -> "Parser":
        """The parser for a join with these limits."""
        return cls(
            settings,
            fields,
            others,
            join_by=limits.join_by,
            revisions=limits.revisable,
            schemas=schemas,
            no_label=limits.no_label,
        )

    def reader(self, labels: bool) -> Reader:
        return self._labels if labels else self._features

    def record(self, record: RawRecord, source: Source, labels: bool | None) -> Sequence[Message]:
        """No message for a record that is skipped, and several for a batch.

        `labels` is None for a topic that is both inputs. Raises `SchemaNeeded`: fetch that schema,
        and call again.
        """
        contents = Contents(record.key, record.headers, self.schemas, source.topic)
        raw, stamp = record.value, record.timestamp
        timestamp = None if stamp is None else stamp / 1000
        if labels is not None:
            return self._read(raw, contents, timestamp, source, labels)
        first = self._read(raw, contents, timestamp, source, False)
        second = self._read(raw, contents, timestamp, source, True)
        return first if first == second else [*first, *second]

    def records(
        self, records: Sequence[RawRecord], log: tuple[str, int], labels: bool | None
    ) -> tuple[list[Message], int, int]:
        """The messages of a log's records, how many records were skipped, and how many taken.

        It stops early before a record whose schema is missing, and once batches have given
        `MAX_BATCH` messages. Only for the first record does it raise `SchemaNeeded`.
        """
        messages: list[Message] = []
        shortcut, skipped = self._shortcuts[labels], 0
        for taken in shortcut(records, log, messages.append) if shortcut else range(len(records)):
            record = records[taken]
            try:
                read = self.record(record, Source(*log, record.offset), labels)
            except SchemaNeeded:
                if not taken:
                    raise
                return messages, skipped, taken
            messages += read
            skipped += not read
            if len(read) > 1 and len(messages) >= MAX_BATCH:
                return messages, skipped, taken + 1
        return messages, skipped, len(records)

    def _read(
        self,
        raw: bytes | None,
        contents: Contents,
        timestamp: float | None,
        source: Source | None,
        labels: bool,
    ) -> Sequence[Message]:
        reader = self._labels if labels else self._features
        wanted = reader.filter
        try:
            # Before the value is opened, since other records may be in any format.
            if wanted.beside_value and not wanted.passes(wanted.beside_value, contents):
                return ()
            if raw is None:
                return self._tombstone(contents, source, labels)
            if contents.value is None or self.schemas.bare:
                contents.open(raw, labels)
            if wanted.in_value and not wanted.passes(wanted.in_value, contents):
                return ()
            return reader.read(contents, timestamp, source, raw)
        except SchemaNeeded as needed:
            needed.timestamp = timestamp
            raise
        except Invalid as error:
            return (rejected(error.reason, error.detail, source, raw),)

    def _tombstone(
        self, contents: Contents, source: Source | None, labels: bool
    ) -> Sequence[Message]:
        if labels:
            return self._labels.tombstone(contents, source)
        if self._features.filter.in_value or self._features.follows_table(contents):
            return ()
        raise Invalid("tombstone", "the record has no value")

    def features(
        self,
        raw: bytes | None,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
    ) -> Message:
        """Of a record that is known to give one message. `timestamp` is in seconds."""
        (message,) = self._read(raw, Contents(key), timestamp, source, False)
        return message

    def label(
        self,
        raw: bytes | None,
        key: bytes | None = None,
        timestamp: float | None = None,
        source: Source | None = None,
    ) -> Message:
        """As `features`."""
        (message,) = self._read(raw, Contents(key), timestamp, source, True)
        return message

    def lines(self, lines: Sequence[bytes], first: int) -> tuple[list[Message], int]:
        """The messages of lines numbered from `first`, and how many lines were skipped.

        A blank line has a number, and doesn't count as skipped.
        """
        messages: list[Message] = []
        shortcut, skipped = self._line_shortcut, 0
        for place in shortcut(lines, first, messages.append) if shortcut else range(len(lines)):
            if (raw := lines[place]) and not raw.isspace():
                read = self.line(raw, Source(line=first + place))
                messages += read
                skipped += not read
        return messages, skipped

    def line(self, raw: bytes, source: Source | None = None) -> Sequence[Message]:
        """A line that holds features, a label, or both. If half of it is bad, none is used."""
        contents = Contents()
        try:
            contents.open(raw)
            readers = self._readers_of_line(contents)
            contents.nulls_expected |= len(readers) == 2
            read = [reader.read(contents, None, source, raw) for reader in readers]
        except Invalid as error:
            return (rejected(error.reason, error.detail, source, raw),)
        return read[0] if len(read) == 1 else [message for each in read for message in each]

    def _readers_of_line(self, contents: Contents) -> list[Reader]:
        """A filter decides for its kind of message. Without one, the line's fields do."""
        features, labels = self._features, self._labels
        label = _look(labels.path, contents)
        has_features = self._has_features(contents)
        if labels.filter.paths:
            is_label = labels.filter.passes(labels.filter.whole, contents)
        elif has_features:
            is_label = label is not None and label is not ABSENT
        else:
            is_label = label is not ABSENT or contents.change is not None
        if features.filter.paths:
            is_features = features.filter.passes(features.filter.whole, contents)
        else:
            is_features = has_features or not (is_label or labels.filter.paths)
        routine = labels.revisions or contents.change or contents.nulls_expected
        if is_label and label is None and not routine:
            raise Invalid("missing_field", f'"{labels.path.text}" is null')
        return [reader for reader, used in ((features, is_features), (labels, is_label)) if used]

    def _has_features(self, contents: Contents) -> bool:
        data = contents.value
        if type(data) is dict and any(
            data.get(name) is not None for name in data.keys() & self._flat
        ):
            return True
        return any(_look(path, contents) not in (None, ABSENT) for path in self._nested)

    def read_features(self, data: Data) -> Features:
        """From values by the names of their fields. Raises `Invalid`."""
        message = self._features.message(data, _NO_RECORD, None, None, b"")
        assert message is not None
        return message

    def read_label(self, data: Data) -> Label | Withdrawal | None:
        """As `read_features`. A label of None is an error, unlike a value of `no_label`."""
        given = {field: value for field, value in data.items() if value is not None}
        return self._labels.message(given, _NO_RECORD, None, None, b"")

    def read_withdrawal(self, data: Data) -> Withdrawal:
        """As `read_features`."""
        return self._labels.withdrawal(data, _NO_RECORD, None, None, b"")


def _look(path: FieldPath, contents: Contents) -> Any:
    """What is at a path, to tell a line's kind. Of a batch, its first element that has a value."""
    try:
        if not path.starred:
            return path.find(contents)
        cells = path.find_all(contents)
    except Invalid as fault:
        return fault
    if not cells:
        return ABSENT if cells is None else cells
    if all(cell is ABSENT for cell in cells):
        return ABSENT
    return next((cell for cell in cells if cell is not ABSENT and cell is not None), None)
