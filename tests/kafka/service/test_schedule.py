import pytest

from ocp_stream.kafka.service.schedule import CommitInterval


def interval_after(interval, partitions, since=0.0):
    now = since
    for _ in range(10):
        for partition in range(partitions):
            now += interval.seconds / partitions
            interval.note_commit(partition, now)
    return interval.seconds


@pytest.mark.parametrize(("partitions", "seconds"), [(1, 0.1), (22, 0.1), (66, 0.3)])
def test_the_interval_follows_the_busy_partitions(partitions, seconds):
    interval = CommitInterval(None)
    assert interval_after(interval, partitions) == pytest.approx(seconds)
    assert interval_after(interval, 2, since=100) == 0.1


def test_an_interval_that_was_given_is_kept():
    assert interval_after(CommitInterval(0.02), 64) == 0.02
