"""Where health and metrics are served."""

from dataclasses import dataclass
from typing import NamedTuple

from ocp_stream.errors import InputError
from ocp_stream.settings import setting

LOOPBACK = "127.0.0.1"
MAX_WATCHED_KEYS = 100


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def address(text: str) -> Address:
    """Read `PORT`, `HOST:PORT` or `[IPV6]:PORT`."""
    host, _, port = text.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65_535):
        raise InputError(f'"{text}" must read PORT or HOST:PORT, as in 9464 or 0.0.0.0:9464')
    return Address(host.removeprefix("[").removesuffix("]") or LOOPBACK, int(port))


@dataclass(frozen=True)
class MonitoringSettings:
    """Monitoring"""

    metrics_port: Address | None = setting(
        None,
        "Serve /healthz, /readyz and /metrics, on loopback unless a host is given.",
        parse=address,
        metavar="[HOST:]PORT",
    )
    metrics_key: tuple[str, ...] = setting(
        (),
        f"A key that gets series of its own. Repeatable, {MAX_WATCHED_KEYS} times at most.",
        metavar="KEY",
    )

    def __post_init__(self) -> None:
        if len(self.metrics_key) > MAX_WATCHED_KEYS:
            raise InputError(
                f"metrics-key takes {MAX_WATCHED_KEYS} keys at most, not {len(self.metrics_key)}; "
                "the outcomes topic has the results of every key"
            )
