from tests.kafka.service.conftest import cluster, launch, partitions, start  # noqa: F401
