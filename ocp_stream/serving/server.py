"""Starts the source and the HTTP server, and stops them in order."""

import asyncio
import ipaddress
import os
import socket
import ssl
import sys

from ocp_stream import logs
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.errors import InputError, OcpError
from ocp_stream.follower.app_copy import Source
from ocp_stream.kafka.client.credentials import read_secret, require_readable
from ocp_stream.kafka.service.garbage import GarbageCollector
from ocp_stream.kafka.service.process import run_until_signalled
from ocp_stream.monitoring.settings import Address
from ocp_stream.serving.api import Api
from ocp_stream.serving.connections import LimitedServer
from ocp_stream.serving.settings import MAX_CONNECTIONS, SLOW_CLIENT_SECONDS, ServeSettings

_SWITCH_SECONDS = 0.00005
"""How long the thread that learns may keep the interpreter from a request. The default is 5 ms.
A request waits this long again after each of its system calls."""

log = logs.get_logger(__name__)


def serve(
    settings: ServeSettings, source: Source, fields: FieldSettings, app: str | None = None
) -> None:
    """Until SIGTERM or SIGINT."""
    token = read_secret(settings.api_token, settings.api_token_file, "--api-token-file")
    tls = _tls_context(settings)
    sys.setswitchinterval(_SWITCH_SECONDS)
    source.start()
    try:
        api = Api(source, fields, token, app)
        run_until_signalled(_serve(api, source, settings.port, tls, token is not None))
    finally:
        source.stop()


async def _serve(
    api: Api, source: Source, address: Address, tls: ssl.SSLContext | None, has_token: bool
) -> None:
    server = LimitedServer(api.handle)
    listener = await _listen(server, address, tls)
    sweeper = asyncio.create_task(server.drop_slow_clients())
    bound = Address(*listener.sockets[0].getsockname()[:2])
    log.info("listening", url=f"{'https' if tls else 'http'}://{bound}/v1/sets")
    if not (has_token or ipaddress.ip_address(bound.host).is_loopback):
        log.warning("anyone who can reach this port may ask; --api-token-file would stop that")
    try:
        while not source.wait_until_ready(0):
            await asyncio.sleep(0.02)
        api.is_ready = True
        log.info("ready")
        await _collect_garbage(source)
    finally:
        api.is_ready = False
        listener.close()
        await server.drain()
        sweeper.cancel()


async def _collect_garbage(source: Source) -> None:
    """For ever. A full collection holds all requests, so it runs only after a state was dropped."""
    collector, loads = GarbageCollector(), source.loads
    while True:
        await asyncio.sleep(1)
        if loads != source.loads:
            loads = source.loads
            collector.request()
        collector.collect_if_due()


async def _listen(
    server: LimitedServer, address: Address, tls: ssl.SSLContext | None
) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(
            server,
            *address,
            backlog=MAX_CONNECTIONS,
            ssl=tls,
            ssl_handshake_timeout=SLOW_CLIENT_SECONDS if tls else None,
        )
    except (socket.gaierror, UnicodeError):
        raise InputError(f'--port: "{address.host}" is not a known host') from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OcpError(f"can't listen on {address}: {cause}; choose another --port") from None


def _tls_context(settings: ServeSettings) -> ssl.SSLContext | None:
    cert, key = settings.tls_cert_file, settings.tls_key_file
    if cert is None:
        return None
    require_readable(cert, "--tls-cert-file")
    require_readable(key, "--tls-key-file")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password at all, OpenSSL would prompt on the terminal for an encrypted key.
        context.load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"can't serve with the certificate {cert} and the key {key or cert}: they must be a "
            "PEM certificate and its own private key, not encrypted"
        ) from None
    return context
