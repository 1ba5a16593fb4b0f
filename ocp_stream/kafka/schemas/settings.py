"""Where schemas come from, and how to log in there."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ocp_stream.errors import InputError
from ocp_stream.settings import setting

_URL = re.compile(r"https?://(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/[\w./:~%-]*)?", re.ASCII)
_HEADER = re.compile(r"(?!authorization=)[\w-]+=[ -~]+", re.ASCII | re.IGNORECASE)


def _url(text: str) -> str:
    # The text is not quoted, since it may hold a password.
    if "@" in text:
        raise InputError("takes no user or password; see --schema-registry-username")
    if not _URL.fullmatch(text := text.strip()):
        raise InputError("must be one http:// or https:// URL, as in http://registry:8081")
    return text.rstrip("/")


@dataclass(frozen=True)
class SchemaSettings:
    """Avro, Protobuf and JSON Schema"""

    schema_registry: str | None = setting(
        None, "Read values and keys in Confluent's framing.", parse=_url, metavar="URL"
    )
    schema_registry_username: str | None = setting(None, "User name, or API key.")
    schema_registry_password: str | None = setting(
        None, "Password, or API secret. Prefer the variable or the file to this flag.", secret=True
    )
    schema_registry_password_file: Path | None = setting(None, "File that holds the password.")
    schema_registry_token: str | None = setting(
        None, "Bearer token. Prefer the variable or the file to this flag.", secret=True
    )
    schema_registry_token_file: Path | None = setting(
        None, "File that holds the token; read again for each request."
    )
    schema_registry_header: tuple[str, ...] = setting(
        (),
        "An HTTP header for each request, such as Confluent Cloud's target-sr-cluster. Repeatable.",
        metavar="NAME=VALUE",
    )
    schema_registry_ca_file: Path | None = setting(
        None, "Certificates (PEM) to trust, instead of the system's."
    )
    schema_registry_cert_file: Path | None = setting(
        None, "Client certificate (PEM), for mutual TLS."
    )
    schema_registry_key_file: Path | None = setting(
        None, "Its private key (PEM, not encrypted), if in a file of its own."
    )
    protobuf_descriptor: Path | None = setting(
        None, "For Protobuf without framing: a .proto file, or a descriptor set from protoc."
    )
    features_message: str | None = setting(
        None, "The message in that file that features are, with its package.", metavar="NAME"
    )
    labels_message: str | None = setting(None, "The same for labels.", metavar="NAME")
    output_format: Literal["json", "avro"] = setting(
        "json", "avro registers a schema for each output topic of `run`."
    )

    def __post_init__(self) -> None:
        start = "schema_registry_"
        given = [n.removeprefix(start) for n, v in vars(self).items() if v and n.startswith(start)]
        if not self.schema_registry:
            if given or self.output_format == "avro":
                user = _flag(given[0]) if given else "--output-format avro"
                raise InputError(f"{user} needs --schema-registry")
        else:
            self._check_login(given)
            self._check_tls(given, self.schema_registry)
        if not all(map(_HEADER.fullmatch, self.schema_registry_header)):
            raise InputError(
                "--schema-registry-header takes NAME=VALUE in ASCII; a login has flags of its own"
            )
        if bool(self.protobuf_descriptor) != bool(self.features_message or self.labels_message):
            raise InputError(
                "--protobuf-descriptor goes with --features-message, --labels-message or both"
            )

    @staticmethod
    def _check_login(given: list[str]) -> None:
        secrets = [name for name in given if name.startswith(("password", "token"))]
        if len(secrets) > 1:
            raise InputError(f"give only one of {' and '.join(map(_flag, secrets))}")
        if ("username" in given) != any(name.startswith("password") for name in secrets):
            raise InputError(
                "--schema-registry-username goes with OCP_SCHEMA_REGISTRY_PASSWORD or "
                "--schema-registry-password-file"
            )

    @staticmethod
    def _check_tls(given: list[str], url: str) -> None:
        files = [name for name in given if name in ("ca_file", "cert_file", "key_file")]
        if files and not url.startswith("https:"):
            raise InputError(f"{_flag(files[0])} needs an https:// URL in --schema-registry")
        if "key_file" in files and "cert_file" not in files:
            raise InputError("--schema-registry-key-file needs --schema-registry-cert-file")


def _flag(name: str) -> str:
    return f"--schema-registry-{name.replace('_', '-')}"
