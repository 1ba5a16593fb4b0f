"""Whatever befalls the instances, a read_committed consumer sees the undisturbed output."""

import random
import signal
import time

import pytest

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.faulty import COMMIT_STEPS
from devtools.chaos.traffic import Traffic
from ocp_stream.kafka.service.settings import STOP_SECONDS

# A killed instance holds its partitions until its session ends.
BRIEF = ("--session-timeout", "1s")


def test_an_undisturbed_run_gives_the_engines_events(traffic, start):
    traffic.backlog(40)
    service = start()
    with traffic.flowing():
        traffic.wait_until_served()
        time.sleep(0.5)
    assert all(traffic.audit().values())
    assert service.stop() == 0


def test_kill_9_at_random_moments_changes_nothing(traffic, start):
    moments = random.Random(1)
    with traffic.flowing(size=200):
        for _ in range(4):
            service = start(*BRIEF, "--commit-interval", "10ms")
            service.wait_for("partition restored")
            time.sleep(moments.uniform(0, 0.5))
            service.kill()
    start()
    assert all(traffic.audit().values())


@pytest.mark.parametrize("partitions", [1])
def test_a_crash_at_each_step_of_a_commit_changes_nothing(traffic, start, cluster):
    faults = ["AddPartitionsToTxn:before", *(f"{step}:after" for step in COMMIT_STEPS)]
    with traffic.flowing():
        for fault in [*faults, "EndTxn:before"]:
            assert start(*BRIEF, fault=f"{fault}:kill").wait() == -signal.SIGKILL
    start()
    served = traffic.audit()["predictions"]
    assert len(cluster.values("predictions", "read_uncommitted")) > served


@pytest.mark.parametrize("partitions", [1])
@pytest.mark.parametrize(("what", "restores"), [("fail", 11), ("drop", 3)])
def test_an_error_at_each_step_of_a_commit_changes_nothing(traffic, start, what, restores):
    points = [f"{step}:{when}" for step in COMMIT_STEPS for when in ("before", "after")]
    faults = [f"{point}:{what}:{3 * number}" for number, point in enumerate(points, 1)]
    with traffic.flowing():
        service = start("--commit-interval", "20ms", fault=",".join(faults))
        service.wait_for("fault", len(faults))
        # An unanswered commit is followed up at the next one, so the input must go on.
        service.wait_for("partition restored", restores)
    traffic.audit()
    assert len(service.entries("partition restored")) == restores


@pytest.mark.parametrize("partitions", [1])
def test_a_commit_request_that_arrives_late_does_not_tear_the_next_transaction(traffic, start):
    with traffic.flowing():
        assert start(*BRIEF, fault="EndTxn:before:stray").wait() == -signal.SIGKILL
    start()
    traffic.audit()


@pytest.mark.parametrize("partitions", [4])
def test_instances_join_and_leave_mid_stream(traffic, start):
    with traffic.flowing():
        first = start()
        first.wait_for("partition restored", 4)
        traffic.wait_until_served()
        second = start()
        assert all(entry["keys"] for entry in second.wait_for("partition restored", 2))
        traffic.wait_until_served()
        # The partitions that stayed were not restored again.
        assert len(first.entries("partition restored")) == 4
        assert first.stop() == 0
        second.wait_for("partition restored", 4)
    traffic.audit()


def test_a_rebalance_during_a_restore_changes_nothing(traffic, start):
    with traffic.flowing():
        first = start()
        traffic.wait_until_served()
        restoring = start("--session-timeout", "20s", fault="Restore:after:freeze:1")
        restoring.wait_for("fault")
        third = start()
        third.wait_for("started")
        assert first.stop() == 0
        assert not restoring.entries("partition restored")
        restoring.wake()
        third.wait_for("partition restored")
        traffic.wait_until_served()
    traffic.audit()


def test_an_instance_stopped_during_its_restore_hands_the_partition_back(traffic, start):
    with traffic.flowing():
        start()
        traffic.wait_until_served()
        restoring = start(fault="Restore:after:freeze:1")
        restoring.wait_for("fault")
        restoring.process.terminate()
        restoring.wake()
        assert restoring.wait() == 0
    traffic.audit()


@pytest.mark.parametrize("moment", ["Fetch:after", "Produce:before", "EndTxn:before"])
def test_an_instance_frozen_until_dropped_is_fenced_when_woken(traffic, start, moment):
    with traffic.flowing():
        frozen = start(*BRIEF, fault=f"{moment}:freeze:6")
        frozen.wait_for("fault")
        other = start()
        other.wait_for("partition restored", 2)
        traffic.wait_until_served()
        frozen.wake()
        frozen.wait_for("partition restored", 3)
        traffic.wait_until_served()
    traffic.audit()
    assert frozen.running and other.running


def test_a_broker_crash_loses_nothing_and_holds_up_no_shutdown(private_broker, launch):
    cluster = Cluster(private_broker.bootstrap, "ocp", 3)
    cluster.create_missing()
    traffic = Traffic(cluster)
    with traffic.flowing():
        survivor = launch(cluster)
        survivor.wait_for("partition restored", 3)
        leaver = launch(cluster, fault="EndTxn:before:freeze")
        leaver.wait_for("fault")
        private_broker.kill()
        leaver.wake()
        began = time.monotonic()
        assert leaver.stop() == 0
        assert time.monotonic() - began < STOP_SECONDS
        assert leaver.entries("last commit given up; it will be redone")
        private_broker.start()
        until(lambda: len(survivor.entries("partition restored")) > 3, "the hand-over")
    traffic.audit()
    assert survivor.running
