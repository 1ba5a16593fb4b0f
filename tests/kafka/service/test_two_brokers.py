import pytest
from confluent_kafka.admin import NewTopic

from devtools.chaos.cluster import Cluster
from devtools.chaos.traffic import Traffic
from ocp_stream.kafka.topics import CHANGELOG_CONFIG
from tests.kafka.brokers import second_broker


@pytest.mark.slow
def test_inputs_on_different_brokers_merge_in_order_and_survive_a_failover(private_broker, launch):
    cluster = Cluster(private_broker.bootstrap, "ocp", 1)
    with second_broker(private_broker, cluster) as second:
        leaders = {"features": [1, 2], "labels": [2, 1], "state": [2, 1], "predictions": [2, 1]}
        for role, replicas in leaders.items():
            config = CHANGELOG_CONFIG if role == "state" else {}
            topic = NewTopic(cluster.topic(role), 1, replica_assignment=[replicas], config=config)
            cluster.admin.create_topics([topic])[cluster.topic(role)].result()
        for role in ("outcomes", "drift", "rejected"):
            topic = NewTopic(cluster.topic(role), 1, replica_assignment=[[1, 2]])
            cluster.admin.create_topics([topic])[cluster.topic(role)].result()
        traffic = Traffic(cluster)
        traffic.backlog(200)
        service = launch(cluster)
        for wave in range(6):
            traffic.wait_until_served()
            if wave == 3:
                second.kill()
            traffic.features(50)
            traffic.flush()
            traffic.labels()
            traffic.flush()
        traffic.audit()
    assert service.running
