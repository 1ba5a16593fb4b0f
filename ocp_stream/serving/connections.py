"""aiohttp's server, with the limits that it lacks: on connections, and on slow clients."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from aiohttp import web

from ocp_stream.serving.settings import IDLE_SECONDS, MAX_CONNECTIONS, SLOW_CLIENT_SECONDS

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

_SWEEP_SECONDS = 0.25

# aiohttp logs a request that is not HTTP with a traceback and its bytes, which may hold the token.
_SILENT = logging.Logger("aiohttp.server")
_SILENT.disabled = True


class Connection(web.RequestHandler):
    opened: float | None = None
    """When it was opened, until its first request is answered."""
    request_began: float | None = None
    """When the first byte came of a request that is not answered yet."""
    blocked_since: float | None = None
    """Since when the client has left part of an answer untaken."""

    def data_received(self, data: bytes) -> None:
        if data and self.request_began is None:
            self.request_began = time.monotonic()
        super().data_received(data)

    def resume_reading(self, resume_parser: bool = True) -> None:
        """aiohttp calls this for each body, and parses nothing anew even if it never paused."""
        if self._reading_paused:
            super().resume_reading(resume_parser)


class LimitedServer(web.Server):
    def __init__(self, handler: Handler) -> None:
        super().__init__(self._handle)
        self._handler = handler
        self._open: dict[Connection, asyncio.Transport] = {}
        self._draining = False

    def __call__(self) -> Connection:
        return Connection(
            self,
            loop=asyncio.get_running_loop(),
            keepalive_timeout=IDLE_SECONDS,
            lingering_time=SLOW_CLIENT_SECONDS,
            logger=_SILENT,
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
        )

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        assert isinstance(handler, Connection)
        super().connection_made(handler, transport)
        self._open[handler] = transport
        handler.opened = time.monotonic()
        if len(self._open) > MAX_CONNECTIONS:
            # The oldest that is not in the middle of a request goes, so that probes still get in.
            idle = (each for each in self._open if each.request_began is None)
            self._open.pop(next(idle)).close()

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        assert isinstance(handler, Connection)
        super().connection_lost(handler, exc)
        self._open.pop(handler, None)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        response = await self._handler(request)
        connection = request.protocol
        assert isinstance(connection, Connection)
        connection.opened = connection.request_began = None
        # The rest of a body that was refused would count as the start of a slow request.
        if self._draining or not request.content.is_eof():
            response.force_close()
        return response

    async def drop_slow_clients(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = time.monotonic()
            for connection, transport in list(self._open.items()):
                blocked = transport.get_write_buffer_size() > 0
                connection.blocked_since = (connection.blocked_since or now) if blocked else None
                since = connection.opened or connection.blocked_since or connection.request_began
                # A moment later than the limit, so that a slow body is told 408 first.
                if since and now - since > SLOW_CLIENT_SECONDS + 2 * _SWEEP_SECONDS:
                    transport.abort()

    async def drain(self) -> None:
        """Answer the requests that have begun, and close all connections."""
        self._draining = True
        while any(_is_busy(*each) for each in self._open.items()):
            await asyncio.sleep(0.02)
        self.pre_shutdown()
        await self.shutdown(1.0)


def _is_busy(connection: Connection, transport: asyncio.Transport) -> bool:
    return connection.request_began is not None or transport.get_write_buffer_size() > 0
