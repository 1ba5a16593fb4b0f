"""One request to a registry's REST API. Its calls block, and no error quotes a secret."""

import base64
import http.client
import re
import ssl
import urllib.error
import urllib.request
from typing import Any, NamedTuple

import orjson

from ocp_stream import logs
from ocp_stream.errors import InputError
from ocp_stream.kafka.client.credentials import read_secret, tls_context
from ocp_stream.kafka.schemas.settings import SchemaSettings
from ocp_stream.kafka.settings import ConnectionSettings

TIMEOUT_SECONDS = 20.0
MAX_ANSWER_BYTES = 16 << 20

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_FINAL = (200, 400, 404, 409, 422)
_CLOUD_HINT = (
    ". Confluent Cloud also needs target-sr-cluster and Confluent-Identity-Pool-Id in "
    "--schema-registry-header"
)


class Outage(Exception):
    """The registry gave no answer that settles the question. It may later."""


class Refused(Outage):
    """The login is wrong, or lacks a right."""


class Answer(NamedTuple):
    status: int
    data: Any

    @property
    def message(self) -> str:
        said = self.data.get("message") if type(self.data) is dict else None
        return f"HTTP {self.status}" + (f": {said!s:.300}" if said else "")


class _Stay(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the login to another address."""

    def redirect_request(self, *arguments: object, **named: object) -> None:
        return None


class RegistryApi:
    def __init__(self, settings: SchemaSettings) -> None:
        self.url = settings.schema_registry or ""
        self._settings = settings
        self._headers = {"Accept": f"{_MEDIA_TYPE}, application/json"}
        self._headers.update(each.partition("=")[::2] for each in settings.schema_registry_header)
        self._handlers: list[Any] = [_Stay]
        if self.url.startswith("https:"):
            self._handlers.append(urllib.request.HTTPSHandler(context=_tls(settings)))
        self._login()

    def ask(self, path: str, body: Any = None) -> Answer:
        """GET, or POST with a body. Raises `Outage`."""
        answer = self._send(path, body)
        code = answer.data.get("error_code") if type(answer.data) is dict else None
        # A wrong URL gives 404 too, and must not get good messages rejected.
        if answer.status != 200 and not (type(code) is int and code >= 10_000):
            self.confirm()
        return answer

    def confirm(self) -> None:
        """Raise `Outage` unless a registry is at the URL."""
        answer = self._send("/subjects?limit=1", None)
        if type(answer.data) is not list:
            raise Outage(f"no registry answers at that URL (HTTP {answer.status}); check its path")

    def _send(self, path: str, body: Any) -> Answer:
        try:
            headers = self._headers | self._login()
        except InputError as error:
            raise Outage(str(error)) from None
        if body is not None:
            headers["Content-Type"], body = _MEDIA_TYPE, orjson.dumps(body)
        request = urllib.request.Request(self.url + path, body, headers)
        opener = urllib.request.build_opener(*self._handlers)
        try:
            try:
                reply = opener.open(request, timeout=TIMEOUT_SECONDS)
            except urllib.error.HTTPError as error:
                reply = error
            with reply:
                status, content = reply.status, reply.read(MAX_ANSWER_BYTES + 1)
        except (OSError, http.client.HTTPException, UnicodeError, OverflowError) as error:
            raise Outage(_cause(getattr(error, "reason", error))) from None
        if status in (401, 403):
            bearer = headers.get("Authorization", "").startswith("Bearer ")
            hint = _CLOUD_HINT if bearer and not self._settings.schema_registry_header else ""
            raise Refused(f"HTTP {status}; check the login and its rights{hint}")
        if status not in _FINAL:
            raise Outage(f"HTTP {status}")
        if len(content) > MAX_ANSWER_BYTES:
            return Answer(422, {"error_code": 42201, "message": "the answer is over 16 MiB"})
        try:
            return Answer(status, orjson.loads(content))
        except orjson.JSONDecodeError:
            if status == 200:
                raise Outage("its answer is not JSON; check the URL") from None
            return Answer(status, None)

    def _login(self) -> dict[str, str]:
        given = self._settings
        if user := given.schema_registry_username:
            file, flag = given.schema_registry_password_file, "--schema-registry-password-file"
            password = read_secret(given.schema_registry_password, file, flag)
            logs.hide(basic := base64.b64encode(f"{user}:{password}".encode()).decode())
            return {"Authorization": f"Basic {basic}"}
        file, flag = given.schema_registry_token_file, "--schema-registry-token-file"
        if not (token := read_secret(given.schema_registry_token, file, flag)):
            return {}
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise InputError("the registry's token must be one word of ASCII, without 'Bearer'")
        return {"Authorization": f"Bearer {token}"}


def _cause(error: object) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate fails: {error.verify_message}; see --schema-registry-ca-file"
    return str(getattr(error, "strerror", None) or error) or type(error).__name__


def _tls(settings: SchemaSettings) -> ssl.SSLContext:
    """As for the brokers, with the registry's flags in the errors."""
    like_brokers = ConnectionSettings(
        security_protocol="SSL",
        ssl_ca_file=settings.schema_registry_ca_file,
        ssl_cert_file=settings.schema_registry_cert_file,
        ssl_key_file=settings.schema_registry_key_file,
    )
    try:
        return tls_context(like_brokers)
    except InputError as error:
        cause = str(error).partition("; set OCP_SSL")[0]
        raise InputError(cause.replace("--ssl-", "--schema-registry-")) from None
