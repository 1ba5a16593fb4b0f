"""Labels from a record's contents, and withdrawals from the deletes and nulls among them."""

from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine import values
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import DEFAULT_KEY, Label, Source, Withdrawal
from ocp_stream.engine.no_label import NoLabel
from ocp_stream.engine.reading.readers import Reader
from ocp_stream.engine.reading.selection import Row
from ocp_stream.formats import connect
from ocp_stream.formats.contents import Contents
from ocp_stream.formats.limits import Invalid
from ocp_stream.formats.paths import FieldPath

_BY_ID = "; --join-by id needs no key on a label"


class LabelReader(Reader):
    def __init__(
        self,
        fields: FieldSettings,
        kind: LabelKind,
        *,
        by_id: bool,
        revisions: bool,
        no_label: str | None = None,
    ) -> None:
        super().__init__(fields, labels=True)
        self.path = FieldPath(self.at["score" if kind == "score" else "label"])
        self.numeric = kind != "class"
        self.by_id, self.uses_key = by_id, not by_id
        self.revisions, self.no_label = revisions, NoLabel(no_label)
        self._value = values.number if self.numeric else values.word
        self._select([self.path], [self.path.text] * self.numeric, self._key if by_id else ())

    def message(
        self,
        row: Row,
        contents: Contents,
        timestamp: float | None,
        source: Source | None,
        raw: bytes,
        batch: int = 1,
    ) -> Label | Withdrawal | None:
        path, change = self.path.text, contents.change
        label = row.get(path)
        if change == "other":
            return None
        if change == "delete":
            return self._deleted(row, contents, source, raw) if self.revisions else None
        if self.no_label and label in self.no_label:
            withdraws = self.revisions and change != "insert"
            return self.withdrawal(row, contents, timestamp, source, raw) if withdraws else None
        if label is None and path in row:
            if self.revisions and change != "insert":
                return self.withdrawal(row, contents, timestamp, source, raw)
            if change or contents.nulls_expected or self.follows_table(contents):
                return None
        if change and not contents.typed:
            self._check_decimals(row)
        key, id, time = self.key(row, contents), self.id(row), self.time(row, contents, timestamp)
        return Label(key, id, time, self._value(label, path), source, raw)

    def key(self, row: Row, contents: Contents) -> str:
        try:
            return super().key(row, contents)
        except Invalid as error:
            if self.by_id:
                return DEFAULT_KEY
            advice = _BY_ID if error.reason == "missing_field" else ""
            raise Invalid(error.reason, error.detail + advice) from None

    def withdrawal(
        self,
        row: Row,
        contents: Contents,
        timestamp: float | None,
        source: Source | None,
        raw: bytes,
    ) -> Withdrawal:
        time = self.time(row, contents, timestamp)
        return Withdrawal(self.key(row, contents), self.id(row), time, source, raw)

    def tombstone(self, contents: Contents, source: Source | None) -> tuple[Withdrawal, ...]:
        """Read a record without a value.

        The withdrawal gets no time: the record's timestamp may not be on the labels' clock.
        """
        cause = "the record has no value"
        if self.revisions:
            try:
                row = self._from_key(self.selection.row(contents), contents)
                return (self.withdrawal(row, contents, None, source, b""),)
            except Invalid as error:
                cause += f", and its key doesn't say which label to withdraw: {error.detail}"
        if self.follows_table(contents) or self.filter.in_value:
            return ()
        raise Invalid("tombstone", cause)

    def _deleted(
        self, row: Row, contents: Contents, source: Source | None, raw: bytes
    ) -> Withdrawal:
        time = self.time(row, contents, None)
        contents.value = connect.deleted_row(contents.value)
        old = self._from_key(self.selection.row(contents), contents)
        return Withdrawal(self.key(old, contents), self.id(old), time, source, raw)

    def _from_key(self, row: Row, contents: Contents) -> Row:
        """Fill in from the record's key the id and the key that a deleted row lacks."""
        if self.selection.starred:
            raise Invalid("invalid_value", "a batch of labels is withdrawn by nulls, not deleted")
        if all(row.get(path) for path in self._id + ([] if self.by_id else self._key)):
            return row
        key = contents.key()
        if type(key) is dict:
            for path in self._id + self._key:
                if (column := path.rpartition(".")[2]) in key:
                    row[path] = key[column]
        elif self.by_id and len(self._id) == 1 and row.get(self._id[0]) is None:
            row[self._id[0]] = key
        elif not (self.keyed_by_record or self.needs_key) and len(self._id) == 1:
            row.setdefault(self._id[0], key)
        return row
