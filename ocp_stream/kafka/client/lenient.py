"""Reads a record batch that has a header whose name is not UTF-8.

Kafka stores such a name, and aiokafka's decoder stops at it. Here its bad bytes become U+FFFD, as
in Java's consumer. The layout is that of Kafka's message format 2.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO

from aiokafka import codec

# The first offset, the attributes, the first and the largest timestamp, and the number of records.
_HEAD = struct.Struct(">q13xh4xqq14xi")
_CODEC_BITS, _LOG_APPEND_TIME = 0b111, 0b1000
_DECOMPRESS = (bytes, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)


@dataclass
class LenientRecord:
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


def lenient_records(batch: bytes) -> Iterator[LenientRecord]:
    """Of one batch, whose checksum is right."""
    first_offset, attributes, first_time, largest_time, count = _HEAD.unpack_from(batch)
    body = BytesIO(batch_body(batch))
    for _ in range(count):
        record = BytesIO(_sized(body) or b"")
        record.read(1)  # A record's own attributes are unused.
        timestamp, offset = first_time + _varint(record), first_offset + _varint(record)
        if attributes & _LOG_APPEND_TIME:
            timestamp = largest_time
        key, value = _sized(record), _sized(record)
        headers = [
            ((_sized(record) or b"").decode(errors="replace"), _sized(record))
            for _ in range(_varint(record))
        ]
        yield LenientRecord(offset, timestamp, key, value, headers)


def batch_body(batch: bytes) -> bytes:
    """The bytes of its records, decompressed."""
    body: bytes = _DECOMPRESS[_HEAD.unpack_from(batch)[1] & _CODEC_BITS](batch[_HEAD.size :])
    return body


def _sized(stream: BytesIO) -> bytes | None:
    size = _varint(stream)
    return None if size < 0 else stream.read(size)


def _varint(stream: BytesIO) -> int:
    value = shift = 0
    while True:
        (byte,) = stream.read(1)
        value, shift = value | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            return value >> 1 ^ -(value & 1)
