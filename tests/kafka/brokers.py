"""Real brokers for the tests. Any test in this folder, or that uses one, is marked `kafka`."""

import os
import uuid
from pathlib import Path

import pytest

from devtools.broker import HOST, SINGLE_NODE, Broker, free_ports
from devtools.ensemble import Ensemble
from devtools.jars import BrokerError, kafka_jars
from ocp_stream.testing.broker import container, container_obstacle

EVENT_HUBS_REQUEST_BYTES = 1_046_528


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents or "kafka" in item.fixturenames:
            item.add_marker(pytest.mark.kafka)


@pytest.fixture(scope="session")
def kafka():
    """The bootstrap address of a broker that all tests share."""
    if address := os.environ.get("KAFKA_BOOTSTRAP_SERVERS"):
        yield address
    elif container_obstacle() is None:
        with container(SINGLE_NODE) as address:
            yield address
    else:
        with local_broker() as broker:
            yield broker.bootstrap


@pytest.fixture
def app():
    """An app name, and so topics and a group, that no other test has."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def private_broker():
    """A running `Broker` that the test may stop, kill and restart."""
    with local_broker() as broker:
        yield broker


@pytest.fixture(scope="session")
def strict_broker():
    """A `Broker` with a managed cluster's limits, on which a test can also tear transactions.

    Its listener LOGIN takes SCRAM-SHA-256, and ends each login after a second.
    """
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    config = {
        "socket.request.max.bytes": EVENT_HUBS_REQUEST_BYTES,
        "transaction.partition.verification.enable": "false",
        "listener.name.login.sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-256.connections.max.reauth.ms": 1000,
    }
    with local_broker(config=config, listeners={"LOGIN": "SASL_PLAINTEXT"}) as broker:
        yield broker


def local_broker(**options):
    require_local_broker()
    return Broker(**options)


def local_ensemble(**options):
    require_local_broker()
    return Ensemble(**options)


def second_broker(first, cluster, **options):
    """Node 2 beside `first`, which stays the controller and the coordinator."""
    # The group's and the transactions' own topics are made now, on the broker that stays.
    cluster.producer(transactional_id="first").init_transactions()
    cluster.committed()
    (port,) = free_ports(1)
    only_a_broker = {
        "process.roles": "broker",
        "node.id": 2,
        "controller.quorum.voters": f"1@{first.address('CONTROLLER')}",
        "listeners": f"PLAINTEXT://{HOST}:{port}",
    }
    return local_broker(port=port, config=only_a_broker, **options)


def require_local_broker():
    try:
        kafka_jars()
    except BrokerError as error:
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(f"no Kafka broker: {error}", pytrace=False)
        pytest.skip(f"no Kafka broker: {error}")
