"""The stored records, field by field. A change here is a new `VERSION`, with a migration."""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec

from ocp_stream.conformal.sets import Kind
from ocp_stream.engine.join import Name
from ocp_stream.engine.keys import KeyRecord, Lesson
from ocp_stream.engine.messages import Source

VERSION = 1
HEAD_KEY = b"head"
PART_BYTES = 512 << 10

Record = tuple[bytes, bytes | None]
"""A Kafka key and value. None is a tombstone."""

StoredSet = tuple[
    float,
    Kind,
    float,
    float,
    int | None,
    int | None,
    int | None,
    tuple[tuple[float, float], ...] | None,
    tuple[str, ...] | None,
    float | None,
]
StoredPending = tuple[int, Name, float, list[StoredSet], Any]
"""Serial, key and id, stamp, the sets as issued, and the memo."""
StoredLabel = tuple[str, str | int, float | None, float | str, Source | None, bytes]
"""Key, id, time, label, source and raw text."""
StoredHeld = tuple[int, Name, float, StoredLabel]
"""Serial, key and id, stamp, and the label."""
SettledBlock = tuple[int, list[Name]]
"""Consecutive settled ids, and how many were settled before the first of them."""

_PART_HEADER = struct.Struct("<II")


class Head(msgspec.Struct):
    """Says which pages make up the state. JSON, so that any tool can read the version."""

    format: int
    settings: dict[str, Any]
    first: int
    last: int


class Section(msgspec.Struct, array_like=True):
    """Changes, applied in the order of the fields."""

    lessons: list[tuple[str, float, list[Lesson]]] = []
    dropped: list[str] = []
    keys: list[KeyRecord] = []
    closed: list[int] = []
    pending: list[StoredPending] = []
    held: list[StoredHeld] = []
    settled: list[SettledBlock] = []


class Totals(msgspec.Struct, array_like=True):
    serial: int
    settled_first: int
    settled_total: int
    recent_times: list[float]
    duplicates: int
    evicted: int
    expired_keys: int


class Page(msgspec.Struct, array_like=True):
    """One commit: what is new, and what was carried over from the oldest pages."""

    totals: Totals
    new: Section
    carried: Section


def part_key(page: int, part: int) -> bytes:
    return b"page/%d/%d" % (page, part)


def read_part_key(key: bytes) -> tuple[int, int]:
    """Raises `ValueError` for any other key."""
    _, page, part = key.split(b"/")
    if part_key(int(page), int(part)) != key:
        raise ValueError(key)
    return int(page), int(part)


def split_page(number: int, page: bytes) -> list[Record]:
    starts = range(0, len(page), PART_BYTES)
    records: list[Record] = []
    for part, start in enumerate(starts):
        key, chunk = part_key(number, part), page[start : start + PART_BYTES]
        records.append((key, _PART_HEADER.pack(len(starts), _checksum(key, chunk)) + chunk))
    return records


def join_page(number: int, parts: Mapping[int, bytes]) -> bytes:
    """Raises `ValueError` if a part is missing or altered."""
    chunks = []
    for part in range(len(parts)):
        value = parts.get(part, b"")
        chunk = value[_PART_HEADER.size :]
        header = _PART_HEADER.pack(len(parts), _checksum(part_key(number, part), chunk))
        if not value.startswith(header):
            raise ValueError("it is incomplete or fails its checksum")
        chunks.append(chunk)
    return b"".join(chunks)


def _checksum(key: bytes, chunk: bytes) -> int:
    return zlib.crc32(chunk, zlib.crc32(key))
