"""The pytest fixtures `ocp_kafka` and `ocp_app`; see docs/guides/testing.md.

pytest loads this module in every project that has the package installed, so it imports nothing
else until a test asks for a fixture.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from ocp_stream.testing.app import App


@pytest.fixture(scope="session")
def ocp_kafka() -> Iterator[str]:
    """The address of a Kafka broker: OCP_TEST_BOOTSTRAP_SERVERS, or else one in a container."""
    from ocp_stream.testing.broker import NoBroker, broker

    with ExitStack() as running:
        try:
            address = running.enter_context(broker())
        except NoBroker as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield address


@pytest.fixture
def ocp_app(ocp_kafka: str) -> Iterator[Callable[..., "App"]]:
    """Starts `ocp-stream run` with the given flags, under a new name: `ocp_app("--alpha", "0.2")`.

    After the test, the service is ended and its topics are deleted.
    """
    from ocp_stream.testing.app import App

    with ExitStack() as apps:

        def start(*flags: object) -> App:
            app = App(ocp_kafka, *flags)
            apps.callback(app.close)
            # pytest shows this only if the test has failed.
            apps.callback(lambda: print(f"--- log of {app.name} ---\n{app.log}"))
            app.start()
            return app

        yield start
