import time

import pytest
from confluent_kafka.admin import NewTopic

from devtools.chaos.cluster import Cluster, until
from devtools.chaos.instance import Instance
from tests.cli.shell import ocp
from tests.kafka.brokers import local_broker, second_broker

RELEASES = pytest.mark.parametrize(("release", "faulty"), [(None, False), ("4.3.1", True)])


@RELEASES
def test_check_and_run_warn_of_a_faulty_release_and_go_on(release, faulty):
    with local_broker(release=release) as broker:
        checked = ocp("check", "--bootstrap-servers", broker.bootstrap)
        assert checked.returncode == 0
        assert (b"KAFKA-20734" in checked.stdout) == faulty
        service = Instance(Cluster(broker.bootstrap, "ocp", 1))
        try:
            service.wait_for("partition restored")
            assert len(service.entries("the brokers may break exactly once")) == int(faulty)
        finally:
            service.close()


@pytest.mark.slow
@RELEASES
def test_a_faulty_release_loses_a_record_committed_while_it_had_no_leader(release, faulty):
    """The reason for the warning, shown with librdkafka alone."""
    with local_broker(release=release) as first:
        cluster = Cluster(first.bootstrap, "ocp", 1)
        with second_broker(first, cluster, release=release) as second:
            stays, leaves = cluster.topic("predictions"), cluster.topic("outcomes")
            for name, node in ((stays, 1), (leaves, 2)):
                topic = NewTopic(name, 1, replica_assignment=[[node]])
                cluster.admin.create_topics([topic])[name].result()
            producer = cluster.producer(transactional_id="torn", transaction_timeout_ms=120_000)
            producer.init_transactions()

            def write(value):
                producer.begin_transaction()
                for name in (stays, leaves):
                    producer.produce(name, value)
                assert producer.flush(60) == 0

            def leaderless():
                return cluster.admin.list_topics(timeout=30).topics[leaves].partitions[0].leader < 0

            write(b"1")
            second.stop()
            until(leaderless, "the partition to lose its leader")
            producer.commit_transaction()
            # The coordinator sends its markers after it has answered.
            time.sleep(1)
            second.start()
            write(b"2")
            producer.abort_transaction()
            write(b"3")
            producer.commit_transaction()
            for role in ("predictions", "outcomes"):
                until(lambda role=role: b"3" in cluster.values(role), "the last commit")
            assert cluster.values("predictions") == [b"1", b"3"]
            assert cluster.values("outcomes") == ([b"3"] if faulty else [b"1", b"3"])
