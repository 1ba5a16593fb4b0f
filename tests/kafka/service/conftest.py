import pytest

from devtools.chaos.cluster import Cluster
from devtools.chaos.instance import Instance
from devtools.chaos.traffic import Traffic


@pytest.fixture
def partitions():
    """A test overrides this with `parametrize`."""
    return 2


@pytest.fixture
def cluster(kafka, app, partitions):
    return Cluster(kafka, app, partitions)


@pytest.fixture
def traffic(cluster):
    cluster.create_missing()
    return Traffic(cluster)


@pytest.fixture
def launch():
    """Starts instances on a cluster, and shows their logs if the test fails."""
    instances = []

    def launch_one(cluster, *flags, fault=None):
        instances.append(Instance(cluster, *flags, fault=fault))
        return instances[-1]

    yield launch_one
    logs = [instance.log for instance in instances]
    for instance in instances:
        instance.close()
    print("\n".join(f"--- instance {n} ---\n{log[-6000:]}" for n, log in enumerate(logs)))
    assert not any("Traceback" in log for log in logs)


@pytest.fixture
def start(launch, cluster):
    return lambda *flags, fault=None: launch(cluster, *flags, fault=fault)
