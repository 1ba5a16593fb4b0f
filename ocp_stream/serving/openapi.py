"""The routes as an OpenAPI document. The events' schemas come from their own types."""

from functools import cache
from importlib.metadata import version
from typing import Any

import orjson

from ocp_stream.engine.event_schemas import schema_components
from ocp_stream.engine.events import Path, Prediction
from ocp_stream.serving.settings import MAX_MESSAGES

_NUMBER, _TEXT, _COUNT = {"type": "number"}, {"type": "string"}, {"type": "integer"}
_NAME = {"type": ["string", "integer"]}
_AGE = _NUMBER | {"description": "Seconds since the state was last known to be up to date."}


@cache
def openapi(has_token: bool) -> bytes:
    guarded: dict[str, Any] = {"security": [{"token": []}]} if has_token else {}
    refusal = {"default": _json("A rejection.", _named("Refusal"))}
    sets = {
        "operationId": "sets",
        "summary": "The sets that the service would issue now. Nothing is stored.",
        "requestBody": {"required": True}
        | _json("One features message, or an array.", _one_or_many("Features", MAX_MESSAGES)),
        "responses": {"200": _json("The events.", _one_or_many("Event"))} | refusal,
    }
    key = {
        "operationId": "key",
        "summary": "Where a key stands.",
        "parameters": [
            {"name": "key", "in": "path", "required": True, "schema": _TEXT},
            {"name": "variant", "in": "query", "schema": _TEXT},
        ],
        "responses": {"200": _json("Its status.", _named("KeyStatus"))} | refusal,
    }
    document = {
        "openapi": "3.1.0",
        "info": {"title": "ocp-stream serve", "version": version("ocp-stream")},
        "paths": {
            "/v1/sets": {"post": sets | guarded},
            "/v1/keys/{key}": {"get": key | guarded},
            "/healthz": _plain({"200": "The process answers."}),
            "/readyz": _plain({"200": "It has caught up once.", "503": "It is catching up."}),
            "/metrics": _plain({"200": "Metrics in Prometheus's text format."}),
            "/openapi.json": _plain({"200": "This document."}),
        },
        "components": {
            "schemas": _schemas(),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
    return orjson.dumps(document)


def _schemas() -> dict[str, Any]:
    schemas: dict[str, Any] = {}
    for kind in (Prediction, Path):
        schemas |= schema_components(kind, "#/components/schemas/{name}")
        schemas[kind.__name__]["properties"]["state_age"] = _AGE
    schemas["Event"] = {"oneOf": [_named("Prediction"), _named("Path")]}
    schemas["Features"] = _object(
        "The method decides which fields are needed, and `--field` may rename them.",
        key=_NAME,
        id=_NAME,
        variant=_NAME,
        time={"type": ["string", "number"]},
        prediction=_NUMBER,
        features={"type": ["array", "object"]},
        scale=_NUMBER,
        lower=_NUMBER,
        upper=_NUMBER,
        probabilities={"type": ["array", "object", "number"]},
    )
    schemas["KeyStatus"] = _object(
        "A key that has variants lists them, unless one is asked for.",
        key=_TEXT,
        variant=_TEXT,
        labels_seen=_COUNT,
        pending=_COUNT,
        levels={"type": "array", "items": {"type": "object"}},
        variants={"type": "array", "items": _named("KeyStatus")},
        state_age=_AGE,
    )
    schemas["Refusal"] = _object("Why there is no answer.", type=_TEXT, reason=_TEXT, detail=_TEXT)
    return schemas


def _object(description: str, **properties: Any) -> dict[str, Any]:
    return {"type": "object", "description": description, "properties": properties}


def _named(name: str) -> dict[str, Any]:
    return {"$ref": f"#/components/schemas/{name}"}


def _one_or_many(name: str, most: int | None = None) -> dict[str, Any]:
    many = {"type": "array", "items": _named(name)} | ({"maxItems": most} if most else {})
    return {"oneOf": [_named(name), many]}


def _json(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _plain(responses: dict[str, str]) -> dict[str, Any]:
    return {"get": {"responses": {code: {"description": text} for code, text in responses.items()}}}
