"""Keeps a connection within its login's life, and notices when logins stop being accepted.

A broker with `connections.max.reauth.ms` hangs up on the first request after that time. If that is
a request to commit, the partition must be restored. aiokafka can't log in again, discards both the
lifetime and the cause of a refusal, and has no hook, so its class of connections is replaced.
"""

import math
import ssl
import time
from collections.abc import Awaitable
from typing import Any, ClassVar

from aiokafka import conn, errors
from aiokafka.protocol.admin import SaslAuthenticateRequest

from ocp_stream.errors import OcpError
from ocp_stream.kafka.client.causes import connection_cause
from ocp_stream.kafka.settings import ConnectionSettings

REFUSED_SECONDS = 10.0
"""A broker that is starting, or has a new credential, may refuse a good one for a moment."""

_USED_SHARE = 0.7
_REFUSALS = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    ssl.SSLCertVerificationError,
)


class Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    refusals: ClassVar[list[tuple[float, BaseException]]] = []
    """The first and the latest refusal since this process last logged in, with their times."""
    _retire_at = math.inf

    async def connect(self) -> Any:
        try:
            streams = await super().connect()
        except _REFUSALS as error:
            self.refusals[1:] = [(time.monotonic(), error)]
            raise
        self.refusals.clear()
        return streams

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if self._writer is not None and self._writer.is_closing():
            # aiokafka hasn't noticed the close yet, and a write would make uvloop raise.
            self.close(conn.CloseReason.CONNECTION_BROKEN)
        answer = super().send(request, expect_response)
        return self._log_in(answer) if type(request) is SaslAuthenticateRequest else answer

    async def _log_in(self, pending: Awaitable[Any]) -> Any:
        began = time.monotonic()
        answer = await pending
        if lifetime := getattr(answer, "session_lifetime_ms", 0):
            self._retire_at = began + _USED_SHARE * lifetime / 1000
        return answer

    def connected(self) -> bool:
        """False also when the login is about to expire, which makes the client reconnect."""
        if not self._requests and time.monotonic() > self._retire_at:
            self.close(conn.CloseReason.IDLE_DROP)
        return bool(super().connected())


def watch_logins() -> None:
    conn.AIOKafkaConnection = Connection


def check_login(settings: ConnectionSettings) -> None:
    """Raise once every attempt has been refused for a while."""
    if Connection.refusals:
        (first, _), (latest, error) = Connection.refusals[0], Connection.refusals[-1]
        if latest - first >= REFUSED_SECONDS:
            cause = connection_cause(error, settings, logged_in=False)
            raise OcpError(f"can't connect to Kafka any more: {cause}")
