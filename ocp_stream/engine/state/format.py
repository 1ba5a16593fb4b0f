"""The stored records, field by field. A change here is a new `VERSION`, with a migration.

Each format only adds fields at the ends of the earlier one's arrays. So older states are read as
they are, and older releases, which pass over such fields, can go on from a state that doesn't
depend on them.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from ocp_stream.conformal.sets import Kind
from ocp_stream.engine.clock import Jump
from ocp_stream.engine.keys import KeyRecord, Lesson
from ocp_stream.engine.messages import Source
from ocp_stream.engine.names import Handle, Name, key_and_id
from ocp_stream.engine.planning.paths import StoredEntry

VERSION = 3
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
StoredLabel = tuple[str, str | int, float | None, float | str, Source | None, bytes]
"""Key, id, time, label, source and raw text."""
StoredHeld = tuple[int, Name, float, StoredLabel]
"""Serial, key and id, stamp, and the label."""
StoredRequest = tuple[
    str | int, float | None, float | str | None, dict[str, Any] | None, list[StoredSet] | None
]
"""Id, time, prediction, carried fields and served sets."""
SettledBlock = tuple[int, list[Name]]
"""Consecutive settled ids, and how many were settled before the first of them."""

_PART_HEADER = struct.Struct("<II")


class StoredPending(msgspec.Struct, array_like=True, gc=False):
    """A pending prediction. `sets` is a list of `StoredSet`.

    `sets` and `memo` stay packed, since most entries are closed by a later page and never read.
    `handle` is left out where it is the key in `name`.
    """

    serial: int
    name: Name
    stamp: float
    sets: msgspec.Raw
    memo: msgspec.Raw
    handle: Handle | None = None
    centre: float | None = None
    request: StoredRequest | None = None

    @property
    def key_handle(self) -> Handle:
        return self.handle or key_and_id(self.name)[0]


class KeyLessons(msgspec.Struct, array_like=True, gc=False):
    """What a key learnt in one commit, and when it was last active."""

    handle: Handle
    stamp: float
    lessons: list[Lesson]


class Head(msgspec.Struct, omit_defaults=True):
    """Says which pages make up the state. JSON, so that any tool can read the version.

    `format` is the lowest format that can read the pages. `settings` are those that the state
    depends on. `options` are the latest commit's other settings that differ from their defaults,
    for tools that open the state. `earlier_alphas` has a pair for each earlier list of alphas that
    is still in use, oldest first: the last page written under that list, and the list.
    """

    format: int
    settings: dict[str, Any]
    first: int
    last: int
    options: dict[str, Any] = {}
    earlier_alphas: list[tuple[int, tuple[float, ...]]] = []


class Section(msgspec.Struct, array_like=True):
    """Changes. `labels` are applied with the `lessons`, and the rest in the order of the fields.

    lessons         for each key, its labels since the last commit
    dropped         keys that expired or were reset
    keys            whole keys
    closed          the serial numbers of pending predictions and waiting labels that are gone
    pending         predictions that wait for a label
    held            labels that wait for their features
    settled         runs of recently labelled ids

    From format 2:

    settled_labels  the labels of each run in `settled`
    revisable       labels that wait for corrections, or for the end of their window
    labels          replaces `lessons` where keys learn from each other: all labels, in order
    shared          what those keys share, whole

    From format 3:

    paths           each open path or calibrator of paths that changed, whole; or that it is gone
    """

    lessons: list[KeyLessons] = []
    dropped: list[Handle] = []
    keys: list[KeyRecord] = []
    closed: list[int] = []
    pending: list[StoredPending] = []
    held: list[StoredHeld] = []
    settled: list[SettledBlock] = []
    settled_labels: list[list[float | str | None]] = []
    revisable: list[StoredHeld] = []
    labels: list[tuple[Handle, Lesson]] = []
    shared: bytes | None = None
    paths: list[StoredEntry] = []


class Totals(msgspec.Struct, array_like=True):
    """The join's counters and clock. From `duplicates` on, all but `jump` are `Counts`."""

    serial: int
    settled_first: int
    settled_total: int
    recent_times: list[float]
    duplicates: int
    evicted: int
    expired_keys: int
    repeated_features: int = 0
    conflicts: int = 0
    withdrawn: int = 0
    defaulted: int = 0
    late: int = 0
    times_ahead: int = 0
    jump: Jump | None = None
    expired_paths: int = 0
    outside_paths: int = 0


class Page(msgspec.Struct, array_like=True):
    """One commit: what is new, and what was carried over from the oldest pages."""

    totals: Totals
    new: Section
    carried: Section


_decode_page = msgspec.msgpack.Decoder(Page).decode


class StoredPage(NamedTuple):
    """A page's bytes, with the alphas that it was written under and the number of its records."""

    number: int
    alphas: tuple[float, ...]
    parts: int
    body: bytes

    def decode(self) -> Page:
        """Decodes a fresh copy each time, since an engine modifies what it is given."""
        return _decode_page(self.body)


def part_key(page: int, part: int) -> bytes:
    return b"page/%d/%d" % (page, part)


def read_part_key(key: bytes) -> tuple[int, int]:
    """Raises `ValueError` for any other key."""
    _, page, part = key.split(b"/")
    if part_key(int(page), int(part)) != key:
        raise ValueError(key)
    return int(page), int(part)


def split_page(number: int, page: bytes, part_bytes: int = PART_BYTES) -> list[Record]:
    starts = range(0, len(page), part_bytes)
    records: list[Record] = []
    for part, start in enumerate(starts):
        key, chunk = part_key(number, part), page[start : start + part_bytes]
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
