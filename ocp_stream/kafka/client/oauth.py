"""Bearer tokens for SASL OAUTHBEARER: given, in a file, fetched (RFC 6749, 4.4), or provided."""

import asyncio
import base64
import http.client
import inspect
import re
import time
import traceback
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable

import msgspec
from aiokafka.abc import AbstractTokenProvider

from ocp_stream import logs
from ocp_stream.errors import InputError, OcpError
from ocp_stream.imports import find_object
from ocp_stream.kafka.client.credentials import MAX_SECRET_BYTES, read_secret_file, sasl_password
from ocp_stream.kafka.settings import ConnectionSettings

_TOKEN = re.compile(r"[!-~]+")


class TokenError(OcpError, OSError):
    """No token could be had. As an `OSError`, aiokafka takes it for a connection to try again."""


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the client secret to another address."""

    def redirect_request(self, *arguments: object, **named: object) -> None:
        return None


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka asks for a token at each new connection."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._fetched = ""
        self._renew_at = 0.0
        logs.hide(settings.oauth_token)
        if settings.oauth_token_url:
            _check_url(settings.oauth_token_url)
        path = settings.oauth_token_provider
        self._provider = _load_provider(path) if path else None

    async def token(self) -> str:
        try:
            token = (await self._current()).strip()
        except InputError as error:
            raise TokenError(str(error)) from None
        if not _TOKEN.fullmatch(token):
            raise TokenError("the OAuth token must be one word of ASCII, without 'Bearer'")
        logs.hide(token)
        return token

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._settings.oauth_extension)

    async def _current(self) -> str:
        given = self._settings
        if self._provider:
            return await _provided(self._provider, given.connect_timeout / 2)
        if given.oauth_token_file:
            return read_secret_file(given.oauth_token_file, "--oauth-token-file")
        if not given.oauth_token_url:
            return given.oauth_token or ""
        if (now := time.monotonic()) >= self._renew_at:
            grant = await asyncio.to_thread(_fetch, given.oauth_token_url, given)
            self._fetched, self._renew_at = grant.access_token, now + grant.expires_in / 2
        return self._fetched


def _load_provider(path: str) -> Callable[[], object]:
    """A function, or a class or object with `token()`, as written for aiokafka or kafka-python."""
    try:
        found = find_object(path)
        if inspect.isclass(found):
            found = found()
    except Exception as error:
        cause = str(error) if isinstance(error, ImportError | AttributeError) else _origin(error)
        raise InputError(f"--oauth-token-provider: {path} can't be loaded: {cause}") from None
    provider: object = getattr(found, "token", found)
    if not callable(provider):
        raise InputError(f"--oauth-token-provider: {path} is no function, and has no token()")
    return provider


async def _provided(provider: Callable[[], object], seconds: float) -> str:
    try:
        async with asyncio.timeout(seconds) as limit:
            given = await asyncio.to_thread(provider)
            if inspect.isawaitable(given):
                given = await given
    except Exception as error:
        cause = f"no answer in {seconds:g}s" if limit.expired() else _origin(error)
        raise TokenError(f"no token from --oauth-token-provider: {cause}") from None
    # The signers for MSK, and callbacks written for librdkafka, give the expiry too.
    token = given[0] if isinstance(given, tuple) and given else given
    if not isinstance(token, str):
        raise TokenError(f"--oauth-token-provider gave {type(token).__name__}, not text")
    return token


def _origin(error: Exception) -> str:
    """The error's type and line. Its text is left out, as it may quote an unknown secret."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"it raised {type(error).__name__} at {frame.filename}, line {frame.lineno}"


def _check_url(url: str) -> None:
    on_this_host = r"http://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?"
    if not re.fullmatch(rf"(https://[\w.:\[\]-]+|{on_this_host})(/[!-~]*)?", url, re.A):
        raise InputError("--oauth-token-url must be an https:// URL with no user or password in it")


def _fetch(url: str, settings: ConnectionSettings) -> _Grant:
    identity = (settings.sasl_username, sasl_password(settings))
    basic = ":".join(urllib.parse.quote_plus(part or "") for part in identity)
    form = {"grant_type": "client_credentials"}
    if settings.oauth_scope:
        form["scope"] = settings.oauth_scope
    request = urllib.request.Request(
        url,
        urllib.parse.urlencode(form).encode(),
        {"Authorization": f"Basic {base64.b64encode(basic.encode()).decode()}"},
    )
    opener = urllib.request.build_opener(_NoRedirects)
    try:
        with opener.open(request, timeout=settings.connect_timeout / 2) as reply:
            return msgspec.json.decode(reply.read(MAX_SECRET_BYTES), type=_Grant, strict=False)
    except urllib.error.HTTPError as error:
        error.close()
        cause = f"HTTP {error.code}"
        if error.code in (400, 401, 403):
            cause += "; check the client id, the client secret and --oauth-scope"
    except OSError as error:
        cause = str(getattr(error, "reason", error))
    except (msgspec.DecodeError, http.client.HTTPException):
        cause = "its answer is not JSON with an access_token"
    raise TokenError(f"no token from --oauth-token-url: {cause}")
