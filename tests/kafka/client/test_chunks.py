import struct
from operator import attrgetter

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from ocp_stream.kafka.client.chunks import contradicts, last_mark
from ocp_stream.kafka.client.lenient import lenient_records


def batch(first, values, epoch=0, timestamp=1000, codec=0):
    """A value of None stands for a record that compaction has removed."""
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 20)
    for delta, value in enumerate(values):
        if value is not None:
            builder.append(delta, timestamp, b"k", value, [])
    data = builder.build()
    struct.pack_into(">q", data, 0, first)
    struct.pack_into(">i", data, 12, epoch)
    return bytes(data)


LOG = batch(0, [b"a", b"b"]) + batch(2, [b"c", b"d"], epoch=3)


def test_the_mark_is_of_the_last_whole_batch():
    mark = last_mark(LOG + batch(4, [b"e"])[:-1])
    assert (mark.offset, mark.timestamp, mark.leader_epoch) == (2, 1000, 3)
    assert last_mark(b"") is None


@pytest.mark.parametrize(
    ("found", "replaced"),
    [
        (LOG, False),
        (batch(1, [b"b", b"c"], codec=1), False),
        (batch(2, [None, b"d"]), False),
        (batch(9, [b"z"]), False),
        (batch(2, [b"x", b"d"], epoch=3), True),
        (batch(2, [b"c", b"d"], epoch=3, timestamp=1001), True),
    ],
    ids=["same", "batched anew", "compacted", "batch gone", "other value", "written again"],
)
def test_only_another_record_in_its_place_contradicts_a_mark(found, replaced):
    assert contradicts(found, last_mark(LOG)) == replaced


@pytest.mark.parametrize("codec", range(5))
@pytest.mark.parametrize("append_time", [False, True])
def test_the_lenient_decoder_reads_what_aiokafka_reads(codec, append_time):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 20)
    builder.append(0, 5000, None, b"v" * 300, [("é", None), ("b", b"")])
    builder.append(70, 1000, b"", None, [])
    data = builder.build()
    struct.pack_into(">q", data, 0, 1 << 40)
    data[22] |= 8 * append_time
    fields = attrgetter("offset", "timestamp", "key", "value", "headers")
    expected = list(map(fields, MemoryRecords(bytes(data)).next_batch()))
    assert list(map(fields, lenient_records(bytes(data)))) == expected
