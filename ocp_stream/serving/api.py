"""The routes of `serve`."""

import asyncio
import hmac
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

import orjson
from aiohttp import HttpVersion11, hdrs, web

from ocp_stream import logs
from ocp_stream.engine.events import MAX_DETAIL_LENGTH, Event, Prediction, Rejected, encode
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.status import KeyStatus
from ocp_stream.follower.app_copy import NotReady, Source
from ocp_stream.formats.limits import Invalid
from ocp_stream.monitoring.exposition import CONTENT_TYPE
from ocp_stream.serving.batching import Batcher
from ocp_stream.serving.metrics import ServeMetrics
from ocp_stream.serving.openapi import openapi
from ocp_stream.serving.requests import RequestReader
from ocp_stream.serving.settings import MAX_BODY_BYTES, SLOW_CLIENT_SECONDS

_KEYS = "/v1/keys/"
_JSON = {hdrs.CONTENT_TYPE: "application/json"}
_TEXT = {hdrs.CONTENT_TYPE: CONTENT_TYPE}
_STATUS_OF_REASON = {
    "unauthorized": HTTPStatus.UNAUTHORIZED,
    "not_found": HTTPStatus.NOT_FOUND,
    "unknown_key": HTTPStatus.NOT_FOUND,
    "wrong_method": HTTPStatus.METHOD_NOT_ALLOWED,
    "too_slow": HTTPStatus.REQUEST_TIMEOUT,
    "too_large": HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    "bad_encoding": HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
    "internal_error": HTTPStatus.INTERNAL_SERVER_ERROR,
    "not_ready": HTTPStatus.SERVICE_UNAVAILABLE,
}
"""Any other rejection is a 400."""

log = logs.get_logger(__name__)


class Api:
    def __init__(
        self, source: Source, fields: FieldSettings, token: str | None, app: str | None = None
    ) -> None:
        self.is_ready = False
        self._source, self._fields = source, fields
        self._token = None if token is None else token.encode(errors="surrogateescape")
        self._tools: tuple[RequestReader, Batcher] | None = None
        self._metrics = ServeMetrics(app)

    async def handle(self, request: web.BaseRequest) -> web.Response:
        # Still escaped, since a key may hold a slash.
        path, began = request.rel_url.raw_path, time.perf_counter()
        try:
            if not path.startswith("/v1/"):
                return self._about_itself(request, path)
            if self._token is not None:
                self._authorize(request, self._token)
            if path == "/v1/sets" and request.method == "POST":
                body = _body_at_hand(request) or await _body(request)
                response = web.Response(body=await self._sets(body), headers=_JSON)
            elif path.startswith(_KEYS) and request.method in ("GET", "HEAD"):
                status = self._key(unquote(path.removeprefix(_KEYS)), request.query.get("variant"))
                body = orjson.dumps(status, option=orjson.OPT_SERIALIZE_NUMPY)
                response = web.Response(body=body, headers=_JSON)
            elif path == "/v1/sets" or path.startswith(_KEYS):
                response = _wrong_method("POST" if path == "/v1/sets" else "GET, HEAD")
            else:
                raise _no_route()
        except Invalid as error:
            response = _refusal(error.reason, error.detail)
        except NotReady as error:
            response = _refusal("not_ready", str(error))
        except Exception:
            log.exception("request failed")
            response = _refusal("internal_error", "the server's log has the cause")
        self._metrics.count_request(response.status, time.perf_counter() - began)
        return response

    def _authorize(self, request: web.BaseRequest, token: bytes) -> None:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(errors="surrogateescape"), token)
        if not (matches and scheme.lower() == "bearer"):
            raise Invalid("unauthorized", "send the token as `Authorization: Bearer TOKEN`")

    async def _sets(self, body: bytes) -> bytes:
        # The age first: the state can only get newer before it is asked.
        age, copy = self._source.state_age, self._source.current()
        if self._tools is None or self._tools[1].copy is not copy:
            self._tools = (
                RequestReader(copy.settings, self._fields, copy.variant_fields),
                Batcher(copy),
            )
        reader, batcher = self._tools
        messages, is_array = reader.read(body, copy.has_variants)
        if copy.keys_share and not is_array:
            events = await batcher.peek(messages[0])
        else:
            events = copy.peek_many(messages)
        if is_array or type(events[0]) is Rejected:
            _raise_rejection(events, is_array)
        self._metrics.count_predictions(len(messages))
        ending = b',"state_age":%.3f}' % age
        if not is_array:
            return encode(events[0])[:-1] + ending
        return b"[%b]" % b",".join([encode(event)[:-1] + ending for event in events])

    def _key(self, key: str, variant: str | None) -> dict[str, Any]:
        age, copy = round(self._source.state_age, 3), self._source.current()
        if status := copy.status(key, variant):
            return _described(status) | {"state_age": age}
        every = [copy.status(key, each) for each in copy.variants()] if variant is None else []
        if variants := [_described(status) for status in every if status]:
            return {"key": key, "variants": variants, "state_age": age}
        of_variant = "" if variant is None else f" with the variant {variant!r}"
        raise Invalid("unknown_key", f"the state has no key {key!r}{of_variant}")

    def _about_itself(self, request: web.BaseRequest, path: str) -> web.Response:
        """These need no token: probes have none, and nothing here comes from a message."""
        if path not in ("/healthz", "/readyz", "/metrics", "/openapi.json"):
            raise _no_route()
        if request.method not in ("GET", "HEAD"):
            return _wrong_method("GET, HEAD")
        if path == "/openapi.json":
            return web.Response(body=openapi(self._token is not None), headers=_JSON)
        if path == "/metrics":
            body = self._metrics.render(self._source, self.is_ready)
            return web.Response(body=body, headers=_TEXT)
        if path == "/readyz" and not self.is_ready:
            return web.Response(body=b"catching up\n", status=503, headers=_TEXT)
        return web.Response(body=b"ok\n", headers=_TEXT)


def _body_at_hand(request: web.BaseRequest) -> bytes:
    """A body that came with its headers, as most do, or else nothing."""
    encoding, content = request.headers.get(hdrs.CONTENT_ENCODING), request.content
    if encoding and encoding.lower() != "identity":
        raise Invalid("bad_encoding", "send the body uncompressed")
    body = content.read_nowait() if content.is_eof() else b""
    _check_size(len(body))
    return body


async def _body(request: web.BaseRequest) -> bytes:
    content, headers = request.content, request.headers
    _check_size(request.content_length or 0)
    if headers.get("Expect", "").lower() == "100-continue" and request.version == HttpVersion11:
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    parts = bytearray()
    try:
        async with asyncio.timeout(SLOW_CLIENT_SECONDS):
            while part := await content.readany():
                parts += part
                _check_size(len(parts))
    except TimeoutError:
        raise Invalid("too_slow", f"the body took over {SLOW_CLIENT_SECONDS:g}s") from None
    except (ConnectionError, web.RequestPayloadError):
        raise Invalid("bad_json", "the body was cut short") from None
    return bytes(parts)


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise Invalid("too_large", f"the body is over {MAX_BODY_BYTES} bytes")


def _raise_rejection(events: Sequence[Event], is_array: bool) -> None:
    index = 0
    for event in events:
        if type(event) is Rejected:
            raise Invalid(event.reason, f"element {index}: " * is_array + event.detail)
        index += type(event) is Prediction


def _described(status: KeyStatus) -> dict[str, Any]:
    fields = status._asdict() | {"levels": [level._asdict() for level in status.levels]}
    return fields if status.variant is None else fields | {"variant": status.variant}


def _no_route() -> Invalid:
    return Invalid("not_found", "try POST /v1/sets; GET /openapi.json lists all routes")


def _wrong_method(allowed: str) -> web.Response:
    response = _refusal("wrong_method", f"this route takes {allowed}")
    response.headers["Allow"] = allowed
    return response


def _refusal(reason: str, detail: str) -> web.Response:
    body = encode({"type": "rejected", "reason": reason, "detail": detail[:MAX_DETAIL_LENGTH]})
    response = web.Response(body=body, status=_STATUS_OF_REASON.get(reason, 400), headers=_JSON)
    if reason == "unauthorized":
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
