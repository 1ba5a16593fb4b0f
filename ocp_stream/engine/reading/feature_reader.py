"""Features from a record's contents: the fields that the methods need, and what is carried."""

from collections.abc import Collection
from contextlib import suppress

import orjson

from ocp_stream.engine import values
from ocp_stream.engine.fields import FEATURE_FIELDS, FieldSettings
from ocp_stream.engine.messages import MAX_MAGNITUDE, UNUSABLE, Features, Source
from ocp_stream.engine.reading.readers import Reader
from ocp_stream.engine.reading.selection import Row
from ocp_stream.engine.served import served_sets
from ocp_stream.formats.contents import Contents
from ocp_stream.formats.limits import MAX_REPEATED_BYTES, Invalid
from ocp_stream.formats.paths import FieldPath
from ocp_stream.formats.text import inside

MAX_CARRIED_BYTES = 64 << 10

_VECTORS = ("features", "probabilities")
NUMBERS = {"scale": values.scale, "lower": values.number, "upper": values.number}


class FeatureReader(Reader):
    """`numeric`: labels are numbers, so a prediction is read even where it isn't needed."""

    def __init__(
        self,
        fields: FieldSettings,
        needed: Collection[str],
        optional: Collection[str],
        *,
        numeric: bool,
    ) -> None:
        super().__init__(fields, labels=False)
        at = self.at
        self.needed = frozenset(needed)
        self.optional = frozenset(optional) - self.needed
        self.reads_prediction = numeric or "prediction" in needed
        self.variants = fields.variants
        self.served_is_mapped = "served" in dict(fields.field)
        self.carries = bool(fields.carry or fields.carry_header)
        self._carry, self._headers = fields.carry, frozenset(fields.carry_header)
        self._needs_more = bool((self.needed | self.optional) - {"prediction"})
        used = {*self.needed, *self.optional, *["prediction"] * self.reads_prediction}
        read = [field for field in FEATURE_FIELDS if field in used]
        paths = [FieldPath(text) for text in (*fields.carry, *self.variants, at["served"])]
        paths += [FieldPath(at[field], vector=field in _VECTORS) for field in read]
        required = {at[field] for field in self.needed} | set(self.variants)
        lenient = {*fields.carry, at["served"], *(at[field] for field in self.optional)} - required
        self._select(paths, [at[field] for field in read if field not in _VECTORS], lenient)

    def message(
        self,
        row: Row,
        contents: Contents,
        timestamp: float | None,
        source: Source | None,
        raw: bytes,
        batch: int = 1,
    ) -> Features | None:
        if contents.change:
            if contents.change in ("delete", "other"):
                return None
            if not contents.typed:
                self._check_decimals(row)
        key, id, time = self.key(row, contents), self.id(row), self.time(row, contents, timestamp)
        path = self.at["prediction"]
        prediction = row.get(path) if self.reads_prediction else None
        usable = type(prediction) is float and abs(prediction) <= MAX_MAGNITUDE
        if not usable and (prediction is not None or "prediction" in self.needed):
            prediction = values.number(prediction, path)
        message = Features(key, id, time, prediction, None, source, raw)
        if self._needs_more:
            self._read_rest(row, message)
        if self.variants:
            words = [values.word(row.get(path), path) for path in self.variants]
            message.variant = values.joined(words, ",".join(self.variants))
        if (served := row.get(path := self.at["served"])) is not None:
            message.served = served_sets(served, path, mapped=self.served_is_mapped)
        if self.carries:
            self._read_carried(row, contents, message, batch)
        return message

    def _read_rest(self, row: Row, message: Features) -> None:
        at, needed = self.at, self.needed
        if "features" in needed:
            message.features, message.names = values.vector(
                self._vector(row, "features"), at["features"]
            )
        elif "features" in self.optional:
            try:
                given = self._vector(row, "features")
            except Invalid:
                given = UNUSABLE
            message.features, message.names = values.optional_vector(given, at["features"])
        for field, read in NUMBERS.items():
            if field in needed:
                setattr(message, field, read(row.get(at[field]), at[field]))
            elif field in self.optional:
                with suppress(Invalid):
                    setattr(message, field, read(row.get(at[field]), at[field]))
        if "probabilities" in needed:
            given = self._vector(row, "probabilities")
            message.probabilities = values.probabilities(given, at["probabilities"])

    def _vector(self, row: Row, field: str) -> object:
        found = row.get(self.at[field])
        if not isinstance(found, str | bytes):
            return found
        cells = inside(found, self.at[field])
        # One word is no list of features, unless it is a number.
        return cells if cells != [found] or values.is_number(found) else found

    def _read_carried(self, row: Row, contents: Contents, message: Features, batch: int) -> None:
        headers = [(name, value) for name, value in contents.headers if name in self._headers]
        carried = {path: values.plain(row.get(path), path) for path in self._carry}
        size = len(orjson.dumps(carried)) + sum(len(n) + len(v or b"") for n, v in headers)
        room = min(MAX_CARRIED_BYTES, MAX_REPEATED_BYTES // batch)
        if size > room:
            raise Invalid("too_large", f"what is carried takes {size} bytes, and may take {room}")
        message.carried, message.headers = carried or None, headers or None
