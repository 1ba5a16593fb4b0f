"""Options for aiokafka's clients, and a first connection that says why it failed.

aiokafka reports any failure to connect as "Unable to bootstrap", so `connect` first opens a
connection of its own, whose error still has the cause.
"""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import cache
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.conn import create_conn, get_ip_port_afi
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.causes import connection_cause, explain
from ocp_stream.kafka.client.credentials import sasl_password, tls_context
from ocp_stream.kafka.client.logins import watch_logins
from ocp_stream.kafka.client.oauth import Tokens
from ocp_stream.kafka.settings import ConnectionSettings

# At DEBUG aiokafka logs every request, and those of a login hold the password or token.
logging.getLogger("aiokafka.conn").addFilter(lambda record: record.levelno > logging.DEBUG)
# With no handler at all, Python would print aiokafka's own account beside our one line.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
watch_logins()

_tokens = cache(Tokens)


def client_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Keywords for any aiokafka producer, consumer or admin client."""
    return {"bootstrap_servers": settings.bootstrap_servers, **_link_options(settings)}


def producer_options(settings: ConnectionSettings, compression: str = "none") -> dict[str, Any]:
    """Keywords for an aiokafka producer. `compression` applies unless the user chose one."""
    codec = settings.compression or compression
    return client_options(settings) | {"compression_type": None if codec == "none" else codec}


def _link_options(settings: ConnectionSettings) -> dict[str, Any]:
    idle = {"connections_max_idle_ms": int(settings.idle_timeout * 1000)}
    return idle | _security_options(settings)


def _security_options(settings: ConnectionSettings) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.uses_tls:
        options["ssl_context"] = tls_context(settings)
    if settings.uses_sasl:
        options["sasl_mechanism"] = settings.sasl_mechanism
        if settings.sasl_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = _tokens(settings)
        else:
            options["sasl_plain_username"] = settings.sasl_username
            options["sasl_plain_password"] = sasl_password(settings)
    return options


class _Client(AIOKafkaClient):  # type: ignore[misc]
    """aiokafka lets the broker create each topic that it refreshes, so a reader would bring a
    deleted topic back, with the broker's default partitions and settings.
    """

    async def _metadata_update(self, cluster: Any, topics: Collection[str] | None) -> bool:
        if not topics:
            return bool(await super()._metadata_update(cluster, topics))
        request = MetadataRequest(list(topics), allow_auto_topic_creation=False)
        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        # In any order, or a broker that hangs would be asked first every time.
        for node in random.sample(nodes, len(nodes)):
            with suppress(KafkaError):
                if (metadata := await self.send(node, request)).brokers:
                    cluster.update_metadata(metadata)
                    return True
        cluster.failed_update(None)
        return False


@asynccontextmanager
async def connect(settings: ConnectionSettings) -> AsyncIterator[AIOKafkaClient]:
    """A client for plain requests. Kafka's errors in the block come out as `OcpError`."""
    given = settings.bootstrap_servers.split(",")
    address, brokers = await _first_answer(given, settings, "can't connect to Kafka at {}: {}")
    if address not in brokers:
        unreachable = f"{address} answers, but advertises {{}} (advertised.listeners): {{}}"
        await _first_answer(brokers, settings, unreachable)
    client = _Client(bootstrap_servers=address, client_id="ocp-stream", **_link_options(settings))
    try:
        with explained():
            await client.bootstrap()
            yield client
    finally:
        await client.close()


async def ask_any(client: AIOKafkaClient, request: Any) -> Any:
    """The answer of the first broker that can be reached."""
    for broker in client.cluster.brokers():
        if await client.ready(broker.nodeId):
            return await client.send(broker.nodeId, request)
    raise KafkaConnectionError("no broker can be reached")


@contextmanager
def explained() -> Iterator[None]:
    """Turn aiokafka's errors into one line each."""
    try:
        yield
    except KafkaError as error:
        raise OcpError(explain(error)) from error


async def _first_answer(
    addresses: list[str], settings: ConnectionSettings, failure: str
) -> tuple[str, list[str]]:
    """The first address to answer, and the brokers that it advertises."""
    options = _security_options(settings)
    probes = [asyncio.create_task(_probe(address, settings, options)) for address in addresses]
    causes: dict[str, str] = {}
    try:
        for probe in asyncio.as_completed(probes):
            address, answer = await probe
            if isinstance(answer, list):
                return address, answer
            causes[address] = answer
    finally:
        for task in probes:
            task.cancel()
        await asyncio.gather(*probes, return_exceptions=True)
    if len(set(causes.values())) == 1:
        raise OcpError(failure.format(", ".join(addresses), causes[addresses[0]]))
    each = "; ".join(f"{address}: {causes[address]}" for address in addresses)
    raise OcpError(failure.format("any address", each))


async def _probe(
    address: str, settings: ConnectionSettings, options: dict[str, Any]
) -> tuple[str, list[str] | str]:
    """The address, with the brokers that it advertises or else the cause of its failure."""
    host, port, _ = get_ip_port_afi(address)
    link = None
    try:
        async with asyncio.timeout(settings.connect_timeout):
            link = await create_conn(host, port, client_id="ocp-stream", **options)
            metadata = await link.send(MetadataRequest([]))
        if not metadata.brokers:
            # How a broker answers a client whose login it has not accepted.
            raise KafkaConnectionError("the answer lists no brokers")
    # SCRAM raises ValueError when the broker fails its half of the proof.
    except (OSError, KafkaError, ValueError) as error:
        return address, connection_cause(error, settings, logged_in=link is not None)
    finally:
        if link:
            link.close()
    return address, [_address(host, port) for _, host, port, *_ in metadata.brokers]


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
