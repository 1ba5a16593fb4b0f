"""Finds a Kafka broker for tests, or starts one in a container."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ocp_stream.errors import OcpError

VARIABLE = "OCP_TEST_BOOTSTRAP_SERVERS"
IMAGE = "confluentinc/cp-kafka:7.9.0"

TRANSACTIONS_ON_ONE_NODE = {
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
}
"""By default Kafka wants three brokers for transactions, and delays each new group by 3 s."""


class NoBroker(OcpError):
    """There is neither an address nor a way to start a container."""


@contextmanager
def broker() -> Iterator[str]:
    """The bootstrap address of a broker, for the length of the block."""
    if address := os.environ.get(VARIABLE):
        yield address
    elif obstacle := container_obstacle():
        raise NoBroker(
            f"this test needs Kafka, but {obstacle}. Once that is mended, a broker is started in "
            f"a container ({IMAGE}). To use a broker that you already have, set "
            f"{VARIABLE}=HOST:PORT; each test makes and deletes its own topics there"
        )
    else:
        with container() as address:
            yield address


def container_obstacle() -> str | None:
    """Why no container can be started, if so."""
    try:
        from docker.errors import DockerException
        from testcontainers.core.docker_client import DockerClient
    except ImportError:
        return "testcontainers is missing (pip install 'ocp-stream[testing]')"
    try:
        DockerClient(timeout=5).client.ping()
    except (DockerException, OSError):
        return "Docker is not running (see https://docs.docker.com/get-docker/)"
    return None


@contextmanager
def container(config: Mapping[str, object] = TRANSACTIONS_ON_ONE_NODE) -> Iterator[str]:
    """A new broker with these properties."""
    from testcontainers.community.kafka import KafkaContainer

    kafka = KafkaContainer(IMAGE).with_kraft()
    for name, value in config.items():
        kafka.with_env(f"KAFKA_{name.upper().replace('.', '_')}", str(value))
    try:
        yield kafka.start(timeout=120).get_bootstrap_server()
    finally:
        kafka.stop()
