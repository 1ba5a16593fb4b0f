"""The partition that answers is the one that the record would go to."""

import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.follower.app_copy import AppCopy
from ocp_stream.follower.partition import PartitionCopy
from ocp_stream.formats.limits import Invalid
from ocp_stream.kafka.partitioners import partition_of
from tests.engine.planning.traffic import forecasts

COUNT = 4


def app(place, keys=20, variant=None):
    """Under `contextual` each partition answers even a new key in its own way."""
    engines = [Engine(MethodSettings("contextual")) for _ in range(COUNT)]
    for id in range(600):
        features = Features(f"key-{id % keys}", id, None, 0.0, variant=variant)
        label = Label(features.key, id, None, id * 0.618 % 1)
        engines[place(features)].process([features, label])
    return engines, AppCopy([PartitionCopy(each, n, COUNT) for n, each in enumerate(engines)])


@pytest.mark.parametrize("partitioner", ["murmur2", "crc32"])
@pytest.mark.parametrize("field", ["key", "id"])
def test_known_and_new_keys_are_answered_where_their_record_would_go(field, partitioner):
    def place(message):
        return partition_of(str(getattr(message, field)).encode(), COUNT, partitioner)

    engines, copy = app(place)
    asked = [Features(f"key-{n}", f"order-{n}", None, 0.0) for n in range(40)]
    assert len({engine.peek(asked[-1]).sets[0].upper for engine in engines}) == COUNT
    assert copy.peek_many(asked) == [engines[place(each)].peek(each) for each in asked]


def test_a_path_follows_its_last_prediction_whichever_partition_answers():
    engines = [Engine(MethodSettings("contextual", path_length=3)) for _ in range(COUNT)]
    for message in forecasts(3, keys=8):
        engines[partition_of(message.key.encode(), COUNT, "murmur2")].process([message])
    copy = AppCopy([PartitionCopy(each, n, COUNT) for n, each in enumerate(engines)])
    asked = [
        Features(f"shop-{k}", n, 1e7, 9.0, variant=str(n)) for n in (1, 2, 3) for k in range(8)
    ]
    events = [(type(event).__name__, event.key[-1]) for event in copy.peek_many(asked)]
    assert events[:16] == [("Prediction", key) for key in "01234567" * 2]
    assert events[16:] == [(kind, key) for key in "01234567" for kind in ("Prediction", "Path")]


def test_without_a_rule_the_partition_that_has_learnt_most_answers():
    engines, copy = app(lambda message: min(message.id % 7, 2), keys=1)
    asked = Features("key-0", "order", None, 0.0)
    assert copy.peek_many([asked]) == [engines[2].peek(asked)]
    assert copy.status("key-0", None) == next(engines[2].status())


def test_a_request_without_its_variant_is_refused_rather_than_taken_for_a_new_key():
    _, copy = app(lambda message: 0, variant="7d")
    with pytest.raises(Invalid, match="variants, such as '7d'"):
        copy.peek_many([Features("key-0", "order", None, 0.0)])


@pytest.mark.parametrize("any_spelling", [False, True])
def test_a_table_s_spelling_finds_the_key_that_a_message_spelt_otherwise(any_spelling):
    engine = Engine(MethodSettings())
    for key, variant in (("7.0", "1.0"), ("8", "2")):
        engine.process([Features(key, 1, None, 0.0, variant=variant), Label(key, 1, None, 1.0)])
    copy = AppCopy([PartitionCopy(engine, 0, 1)], any_spelling)
    names = [("7.0", "1.0"), ("7", "1"), ("8.0", "2.0"), ("9", "1")]
    events = copy.peek_many([Features(key, 2, None, 0.0, variant=v) for key, v in names])
    assert [event.labels_seen for event in events] == [1, any_spelling, any_spelling, 0]
