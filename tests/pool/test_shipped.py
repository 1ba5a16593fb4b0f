import numpy as np

from ocp_stream.pool.shipped import Shipped
from tests.pool.jobs import Frozen


def test_the_least_recently_used_goes_when_there_are_too_many_bytes():
    shipped, (a, b, c) = Shipped(max_bytes=2500), [np.zeros(100) for _ in range(3)]
    shipped.ship(a)
    shipped.ship(b)
    assert shipped.ship(a) == (id(a), None, [])
    assert shipped.ship(c)[2] == [id(b)]
    assert shipped.ship(b)[1] is not None


def test_the_number_of_objects_is_bounded_too():
    shipped, first = Shipped(max_objects=1), ["can't be weakly referred to"]
    shipped.ship(first)
    assert shipped.ship(Frozen())[2] == [id(first)]


def test_a_dead_object_is_dropped_and_never_taken_for_one_at_its_address():
    shipped = Shipped()
    token, _, _ = shipped.ship(Frozen())
    for _ in range(20):
        previous = token
        token, packed, dropped = shipped.ship(Frozen())
        assert packed is not None
        assert dropped == [previous]
