"""JSON, and the JSON or CSV that stands inside a string."""

import csv
import json
from codecs import BOM_UTF8
from contextlib import suppress
from typing import Any

import orjson

from ocp_stream.formats.limits import Invalid

# The default of `csv`, which any other code in the process may have raised.
_LONGEST_CELL = 1 << 17
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def exact_json(raw: bytes) -> Any:
    """orjson rounds an integer past 64 bits, which may be an id. Such a one becomes text."""
    value, digits = orjson.loads(raw), raw.translate(_DIGITS_AS_ZEROS)
    if b"0" * 20 in digits or b"-" + b"0" * 19 in digits:
        with suppress(RecursionError):
            return json.loads(raw, parse_int=_integer)
    return value


def _integer(text: str) -> int | str:
    return int(text) if len(text) <= 20 and -(2**63) <= int(text) < 2**64 else text


def from_json(raw: bytes) -> Any:
    try:
        return exact_json(raw)
    except orjson.JSONDecodeError as error:
        if raw.startswith(BOM_UTF8) and not raw.startswith(BOM_UTF8 * 2):
            return from_json(raw.removeprefix(BOM_UTF8))
        raise Invalid("bad_json", f"not valid JSON: {error}{_hint(raw)}") from None


def _hint(raw: bytes) -> str:
    if raw.startswith((b"\0", b"\1")):
        return "; its first byte suggests Schema Registry framing, which needs --schema-registry"
    if b"NaN" in raw or b"Infinity" in raw:
        return "; NaN and Infinity are not allowed"
    if any(byte < 9 or 13 < byte < 32 for byte in raw[:64]):
        return "; it looks binary, and bare Protobuf needs --protobuf-descriptor"
    return ""


def inside(text: str | bytes, path: str, *, rows: bool = False) -> Any:
    """What a string holds. One line of CSV is a list of cells, or with `rows` a list of one row."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    text = text.strip()
    try:
        if text.startswith(("{", "[")):
            return orjson.loads(text)
        table = [row for row in csv.reader(text.splitlines(), skipinitialspace=True) if row]
        if len(text) > _LONGEST_CELL < max(len(cell) for row in table for cell in row):
            raise csv.Error(f"field larger than field limit ({_LONGEST_CELL})")
    except (orjson.JSONDecodeError, csv.Error) as error:
        cause = f'the text on the way to "{path}" is neither JSON nor CSV: {error}'
        raise Invalid("bad_json", cause) from None
    return table[0] if len(table) == 1 and not rows else table
