import pytest

from devtools.registry import running_registry
from tests.kafka.schemas.stand_in import StandIn
from tests.kafka.service.conftest import cluster, launch, partitions, start  # noqa: F401


@pytest.fixture
def stand_in():
    with StandIn() as registry:
        yield registry


@pytest.fixture(scope="session")
def apicurio():
    with running_registry() as running:
        yield running
