"""The values that a mapping selects from a record: one row of them, or one for each element."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from ocp_stream.engine import values
from ocp_stream.formats.contents import Contents
from ocp_stream.formats.limits import MAX_REPEATED_BYTES, Invalid
from ocp_stream.formats.paths import ABSENT, FieldPath

Row = dict[str, Any]
"""Values by the text of their path. A path that found nothing is left out."""


class Selection:
    """`lenient` lists the paths of optional fields. A bad value there rejects nothing."""

    def __init__(self, paths: Iterable[FieldPath], lenient: Iterable[str] = ()) -> None:
        self.paths = list({path.text: path for path in paths}.values())
        self.starred = [path for path in self.paths if path.starred]
        self.flat = all(path.flat for path in self.paths)
        self.takes_bare_value = any(path.root == "record:value" for path in self.paths)
        self._plain = [path for path in self.paths if not path.starred]
        self._lenient = frozenset(lenient)

    def row(self, contents: Contents) -> Row:
        """The values of the paths that have no star."""
        row = {}
        for path in self._plain:
            try:
                if (found := path.find(contents)) is not ABSENT:
                    row[path.text] = found
            except Invalid:
                if path.text not in self._lenient:
                    raise
        return row

    def rows(self, contents: Contents) -> list[Row | Invalid]:
        """A row for each element of a batch. If all its lists are missing, one row without them."""
        shared, columns = self.row(contents), self._columns(contents)
        if not columns:
            return [shared]
        _check_repeated(shared, len(next(iter(columns.values()))))
        rows: list[Row | Invalid] = []
        for cells in zip(*columns.values(), strict=True):
            row, fault = dict(shared), None
            for text, cell in zip(columns, cells, strict=True):
                if type(cell) is Invalid:
                    fault = fault if text in self._lenient else cell
                elif cell is not ABSENT:
                    row[text] = cell
            rows.append(fault or row)
        return rows

    def _columns(self, contents: Contents) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for path in sorted(self.starred, key=lambda path: path.text in self._lenient):
            try:
                if (cells := path.find_all(contents)) is None:
                    continue
                first, known = next(iter(columns.items()), (path.text, cells))
                if len(cells) != len(known):
                    cause = f'"{first}" has {len(known)} elements, and "{path.text}" {len(cells)}'
                    raise Invalid("invalid_value", cause)
                columns[path.text] = cells
            except Invalid:
                if path.text not in self._lenient:
                    raise
        return columns


def _check_repeated(shared: Row, count: int) -> None:
    try:
        size = len(msgspec.json.encode(shared))
    except RecursionError:
        raise Invalid("too_large", "what the batch repeats is nested too deeply") from None
    if size * count > MAX_REPEATED_BYTES:
        cause = f"{size} bytes, repeated for {count} elements, pass the limit of 8 MiB"
        raise Invalid("too_large", cause)


class Filter:
    """Conditions `PATH=VALUE`. Each path must have one of its values."""

    def __init__(self, conditions: Sequence[tuple[str, str]]) -> None:
        wanted: dict[str, set[str]] = {}
        for text, value in conditions:
            wanted.setdefault(text, set()).add(value)
        self._wanted = wanted
        self.paths = [FieldPath(text) for text in wanted]
        self.starred = [path for path in self.paths if path.starred]
        self.whole = [path for path in self.paths if not path.starred]
        self.beside_value = [path for path in self.whole if path.beside_value]
        self.in_value = [path for path in self.whole if not path.beside_value]

    def passes(self, paths: list[FieldPath], contents: Contents) -> bool:
        try:
            return all(self._holds(path.text, path.find(contents)) for path in paths)
        except Invalid as error:
            if error.reason == "unknown_schema":
                raise
            return False

    def passes_element(self, row: Row) -> bool:
        return all(self._holds(path.text, row.get(path.text)) for path in self.starred)

    def _holds(self, text: str, found: Any) -> bool:
        wanted = self._wanted[text]
        if type(found) is str:
            return found in wanted
        if found is None or found is ABSENT:
            return "null" in wanted
        if type(found) is bool:
            return str(found).lower() in map(str.lower, wanted)
        try:
            word = values.word(found, text)
        except Invalid:
            return False
        return word in wanted or (type(found) in (int, float) and f"{word}.0" in wanted)
