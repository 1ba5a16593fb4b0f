"""`make kafka`."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from devtools.broker import free_ports
from devtools.chaos.cluster import Cluster, until
from tests.kafka.brokers import require_local_broker


def launch(port):
    require_local_broker()
    return subprocess.Popen(
        [sys.executable, "-m", "devtools.broker"],
        env=os.environ | {"KAFKA_PORT": str(port)},
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_it_serves_on_loopback_and_leaves_nothing_behind_even_when_killed():
    (port,) = free_ports(1)
    with launch(port) as process:
        try:
            assert f"ready on 127.0.0.1:{port}" in process.stdout.readline()
            Cluster(f"127.0.0.1:{port}", "any", 1).create("features")
            (java,) = [c for c in psutil.Process(process.pid).children() if c.name() == "java"]
            listening = {c.laddr.ip for c in java.net_connections() if c.status == "LISTEN"}
            assert listening == {"127.0.0.1"}
            folder = Path(java.cmdline()[-1]).parent
            assert folder.exists()
        finally:
            process.kill()
    until(lambda: not folder.exists(), "its data to go")
    assert not java.is_running() or java.status() == psutil.STATUS_ZOMBIE


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as held:
        port = held.getsockname()[1]
        said, _ = launch(port).communicate()
    assert said == f"error: can't listen on 127.0.0.1:{port}: Address already in use\n"
