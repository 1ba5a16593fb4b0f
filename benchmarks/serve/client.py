"""Starts a server, and asks it over plain sockets, which cost the client least."""

import contextlib
import socket
import subprocess
import sys
import time
from collections.abc import Iterator

from devtools.broker import free_ports


def request(key: str, prediction: float = 50.0) -> bytes:
    body = b'{"key":"%s","prediction":%a}' % (key.encode(), prediction)
    return b"POST /v1/sets HTTP/1.1\r\nHost: bench\r\nContent-Length: %d\r\n\r\n%s" % (
        len(body),
        body,
    )


def connect(port: int) -> socket.socket:
    link = socket.create_connection(("127.0.0.1", port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def answer(link: socket.socket) -> bytes:
    """A small answer comes in one piece on loopback."""
    response = link.recv(65_536)
    if not response.startswith(b"HTTP/1.1 200") or not response.endswith((b"}", b"\r\n\r\n")):
        raise ConnectionError(f"the server answered {response!r}")
    return response


@contextlib.contextmanager
def server(*flags: str) -> Iterator[tuple[int, subprocess.Popen]]:
    """`serve` with these flags, or without any the empty handler, once it answers."""
    (port,) = free_ports(1)
    ours = ["ocp_stream", "serve", f"--port={port}", "--log-level=warning", *flags]
    arguments = ours if flags else ["benchmarks.serve.empty", str(port)]
    with subprocess.Popen([sys.executable, "-m", *arguments]) as process:
        try:
            while not _answers(port):
                if process.poll() is not None:
                    raise RuntimeError("the server has ended")
                time.sleep(0.1)
            yield port, process
        finally:
            process.kill()


def _answers(port: int) -> bool:
    with contextlib.suppress(ConnectionError), connect(port) as link:
        link.sendall(request("key-0"))
        return bool(answer(link))
    return False
