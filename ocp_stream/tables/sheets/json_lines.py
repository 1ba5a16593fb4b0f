"""JSON Lines. A nested value becomes columns such as `features.0` and `probabilities.cat`."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import polars as pl

from ocp_stream.formats.text import exact_json
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.decoding import Text
from ocp_stream.tables.sheets.sheet import Cells, Sheet, check_height, check_width

MAX_DEPTH = 4
"""Levels of nesting that become columns."""

Record = dict[str, Any]


def json_lines_sheet(text: Text, settings: TableSettings) -> Sheet:
    names: dict[str, Any] = {}
    rows = 0
    for block in _blocks(text):
        for _, record in block:
            names.update(record or ())
        rows += len(block)
        check_width(text.name, len(names))
        check_height(text.name, rows, settings)

    def read(columns: list[str]) -> Cells:
        frames, lines, broken = [], [], []
        for block in _blocks(text):
            records = [record or {} for _, record in block]
            frames.append(pl.DataFrame(_column(name, records) for name in columns))
            lines.append(np.array([line for line, _ in block], dtype=np.int64))
            broken += [line for line, record in block if record is None]
        return Cells(pl.concat(frames), np.concatenate(lines), {"bad_json": broken}, [])

    return Sheet(text.name, list(names), read, typed=True, notes=text.notes)


def _blocks(text: Text) -> Iterator[list[tuple[int, Record | None]]]:
    start = 1
    for block in text.blocks():
        lines = block.split("\n")[:-1]
        yield [(n, _record(line)) for n, line in enumerate(lines, start) if line.strip()]
        start += len(lines)


def _record(line: str) -> Record | None:
    try:
        record = exact_json(line.encode(errors="surrogatepass"))
    except orjson.JSONDecodeError:
        record = _lenient(line)
    if not isinstance(record, dict):
        return None
    if "[" not in line and line.count("{") == 1:
        return record
    flat: Record = {}
    for name, value in record.items():
        _flatten(name, value, flat, MAX_DEPTH)
    return flat


def _lenient(line: str) -> Any:
    """Python's `json` writes NaN for a missing number, and a joined file has marks inside."""
    try:
        value = json.loads(line.lstrip("\ufeff"))
        return orjson.loads(orjson.dumps(value))
    except (ValueError, TypeError, RecursionError):
        return None


def _flatten(name: str, value: Any, flat: Record, depth: int) -> None:
    if not isinstance(value, dict | list):
        flat[name] = value
    elif depth == 1:
        flat[name] = "[...]" if isinstance(value, list) else "{...}"
    else:
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            _flatten(f"{name}.{part}", inner, flat, depth - 1)


def _column(name: str, records: list[Record]) -> pl.Series:
    """As text, since one field may be a number on one line and a string on the next."""
    values = [record.get(name) for record in records]
    texts = [v if v is None or type(v) is str else orjson.dumps(v).decode() for v in values]
    return pl.Series(name, texts, pl.String)
