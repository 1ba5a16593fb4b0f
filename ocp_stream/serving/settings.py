"""Where `serve` listens, who may ask, and how much."""

from dataclasses import dataclass
from pathlib import Path

from ocp_stream.errors import InputError
from ocp_stream.formats.limits import MAX_MESSAGE_BYTES
from ocp_stream.monitoring.settings import LOOPBACK, Address, address
from ocp_stream.settings import setting

MAX_BODY_BYTES = MAX_MESSAGE_BYTES
MAX_MESSAGES = 1000
"""In one request. Others wait while it is answered."""
MAX_CONNECTIONS = 1000
SLOW_CLIENT_SECONDS = 5.0
"""To send a whole request, to finish a TLS handshake, and to take an answer."""
IDLE_SECONDS = 75.0
"""Between a connection's requests. A load balancer should close first, and most do after 60 s."""


@dataclass(frozen=True)
class ServeSettings:
    """Serving"""

    port: Address = setting(
        Address(LOOPBACK, 8080),
        "Where to listen: on loopback unless a host is given.",
        parse=address,
        metavar="[HOST:]PORT",
        shown="8080",
    )
    state: Path | None = setting(
        None, "Serve this state file, with no Kafka, and load it again when it is replaced."
    )
    api_token: str | None = setting(
        None,
        "Require this bearer token on /v1/. Prefer the variable or the file to this flag.",
        secret=True,
    )
    api_token_file: Path | None = setting(None, "File that holds the token.")
    tls_cert_file: Path | None = setting(None, "Serve HTTPS, with this certificate (PEM).")
    tls_key_file: Path | None = setting(None, "Its private key (PEM), if in a file of its own.")

    def __post_init__(self) -> None:
        if self.api_token == "":
            raise InputError("--api-token is empty; leave it out to serve without a token")
        if self.api_token and self.api_token_file:
            raise InputError("give only one of --api-token and --api-token-file")
        if self.tls_key_file and not self.tls_cert_file:
            raise InputError("--tls-key-file needs --tls-cert-file")
