"""Events packed into batches, against the same events read back one by one."""

import orjson
import pytest
from aiokafka import TopicPartition
from aiokafka.record.memory_records import MemoryRecords

from ocp_stream.engine.events import ErrorProfile, Prediction, Rejected, Shift, encode
from ocp_stream.engine.messages import Source
from ocp_stream.kafka.partitioners import partition_of
from ocp_stream.kafka.service.allowance import Allowance
from ocp_stream.kafka.service.outbox import Outbox

LOG = TopicPartition("events", 0)
PROFILE = ErrorProfile(0.0, 1.0)


class Uncounted:
    def count(self, events):
        pass


def prediction(id, **more):
    return Prediction(f"k{id % 7}", id, None, "driftocp" * (id % 50), 1.0, 0, (), **more)


def outbox_of(allowance=None, **options):
    routes = {LOG: frozenset([Prediction, Rejected, Shift])}
    return Outbox(routes, Uncounted(), allowance or Allowance(), **options)


def unpack(outbox, log=LOG):
    for batch in outbox.batches[log]:
        batch.close(1, 0, 0)
        records = list(MemoryRecords(batch.data).next_batch())
        assert [record.offset for record in records] == list(range(batch.count))
        yield from records


@pytest.mark.parametrize("limit", [5_000, 1_000_000])
def test_batches_hold_every_event_in_order_and_within_the_limit(limit):
    allowance = Allowance()
    allowance.limit(limit)
    outbox, events = outbox_of(allowance), [prediction(id) for id in range(4000)]
    for start in range(0, len(events), 333):
        outbox.add_events(events[start : start + 333])
    got = [(record.key, record.value) for record in unpack(outbox)]
    assert got == [(event.key.encode(), encode(event)) for event in events]
    sizes = [len(batch.data) for batch in outbox.batches[LOG]]
    assert len(sizes) > 1 and max(sizes) < limit / 2 and sum(sizes) == outbox.size


def test_headers_move_from_a_prediction_to_its_own_record():
    allowance = Allowance()
    allowance.limit(5_000)
    headers = [[("trace", b"%d" % id), ("empty", None)] if id % 3 else None for id in range(99)]
    outbox = outbox_of(allowance)
    events = [prediction(id, headers=own) for id, own in enumerate(headers)]
    outbox.add_events([Rejected("bad_json", "", None, ""), *events])
    records = list(unpack(outbox))
    assert [list(record.headers) for record in records[1:]] == [own or [] for own in headers]
    assert not any("headers" in orjson.loads(record.value) for record in records)


@pytest.mark.parametrize(("needed", "keys"), [(False, [None, None]), (True, [b"in/1/2", b""])])
def test_events_without_a_key_get_one_only_for_a_compacted_topic(needed, keys):
    allowance = Allowance()
    allowance.needs_keys = needed
    outbox = outbox_of(allowance)
    shift = Shift(None, 1, None, "m", 9, "bias_up", 3, None, PROFILE, PROFILE)
    outbox.add_events([Rejected("bad_json", "", Source("in", 1, 2), ""), shift])
    assert [record.key for record in unpack(outbox)] == keys


def test_spread_events_lie_where_their_key_belongs_in_the_topics_encoding():
    outbox = outbox_of(spread={"events": 3}, encoders={"events": lambda event: b"%d" % event.id})
    events = [prediction(id) for id in range(50)]
    outbox.add_events(events)
    for number in range(3):
        own = [e.id for e in events if partition_of(e.key.encode(), 3, "murmur2") == number]
        assert [int(r.value) for r in unpack(outbox, TopicPartition("events", number))] == own
