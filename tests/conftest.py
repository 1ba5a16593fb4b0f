import os

import pytest
from hypothesis import HealthCheck, settings

# Here, so that tests in every folder share one broker.
pytest_plugins = ["ocp_stream.testing", "tests.kafka.brokers"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ocp_kafka(kafka):
    """`ocp_app` uses the broker that all tests share, which needs no Docker."""
    return kafka


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_the_shell():
    for name in [name for name in os.environ if name.startswith("OCP_")]:
        del os.environ[name]
