"""From a schema's id to its decoder, through a registry's API. These calls block."""

import re
from contextlib import suppress
from typing import Any
from urllib.parse import quote
from uuid import UUID

from ocp_stream.formats.framing import Decode, SchemaId, UnusableSchema
from ocp_stream.formats.text import from_json
from ocp_stream.kafka.schemas.api import Answer, Outage, Refused, RegistryApi

MAX_REFERENCES = 100
MAX_VERSIONS = 20

_CONTEXT = re.compile(r":\.[^:]+:")
"""How a subject outside the default context begins. A reference is within its schema's context."""


class NoSuchSchema(Exception):
    """The registry doesn't have it."""


def decoder(api: RegistryApi, id: SchemaId, subject: str) -> Decode:
    """Raises `NoSuchSchema`, `UnusableSchema` or `Outage`."""
    answer = _find(api, id, subject)
    if answer.status in (400, 404):
        raise NoSuchSchema
    if answer.status != 200:
        raise UnusableSchema(f"the registry says {answer.message}")
    schema = _checked(answer.data)
    kind = schema.get("schemaType") or _kind_of(schema["schema"])
    if kind == "JSON":
        return from_json
    references: dict[str, str] = {}
    _gather(api, schema, references, set())
    # Imported late: an app that reads JSON needs neither library.
    if kind == "AVRO":
        from ocp_stream.formats import avro

        return avro.decoder(schema["schema"], list(references.values()))
    if kind == "PROTOBUF":
        from ocp_stream.formats import protobuf
        from ocp_stream.kafka.schemas import protoc

        try:
            files = protoc.from_registry([*references.items(), (f"{id}.proto", schema["schema"])])
        except OSError as error:
            raise Outage(f"protoc can't be run, or has no temporary folder: {error}") from None
        return protobuf.framed_decoder(files)
    raise UnusableSchema(f"its type {kind!r:.40} is none of AVRO, PROTOBUF and JSON")


def _find(api: RegistryApi, id: SchemaId, subject: str) -> Answer:
    if isinstance(id, UUID):
        return api.ask(f"/schemas/guids/{id}")
    # The subject lets the registry choose among its contexts, each of which counts its own ids.
    # It is only a guess, as a producer may name its subjects after its records.
    with suppress(Refused):
        answer = api.ask(f"/schemas/ids/{id}?subject={quote(subject, safe='')}")
        if answer.status not in (400, 404):
            return answer
    return api.ask(f"/schemas/ids/{id}")


def _checked(schema: Any) -> dict[str, Any]:
    if type(schema) is not dict or type(schema.get("schema")) is not str:
        raise Outage("its answer holds no schema; check the URL")
    return schema


def _kind_of(text: str) -> str:
    """Confluent leaves the type out for Avro, and some other registries for every schema."""
    if not text.lstrip().startswith(("{", "[", '"')):
        return "PROTOBUF"
    is_avro = '"fields"' in text or not ('"properties"' in text or '"$schema"' in text)
    return "AVRO" if is_avro else "JSON"


def _gather(
    api: RegistryApi, schema: dict[str, Any], found: dict[str, str], seen: set[str]
) -> None:
    """Add the texts of a schema's references by name, each after its own."""
    for reference in schema.get("references") or ():
        try:
            name, subject, version = (str(reference[k]) for k in ("name", "subject", "version"))
        except (KeyError, TypeError):
            raise UnusableSchema("a reference lacks its name, subject or version") from None
        if name in seen:
            continue
        seen.add(name)
        if not subject.startswith(":") and (context := _CONTEXT.match(str(schema.get("subject")))):
            subject = context[0] + subject
        if len(seen) > MAX_REFERENCES:
            raise UnusableSchema(f"it has more than {MAX_REFERENCES} references")
        answer = api.ask(f"{subject_path(subject)}/versions/{quote(version, safe='')}?deleted=true")
        if answer.status != 200:
            raise UnusableSchema(f'version {version} of "{subject}", which it refers to, is gone')
        _gather(api, _checked(answer.data), found, seen)
        found[name] = answer.data["schema"]


def versions(api: RegistryApi, subject: str, known: dict[int, list[SchemaId]]) -> None:
    """Add the ids of a subject's latest versions to those `known`, by version."""
    listed = api.ask(f"{subject_path(subject)}/versions").data
    numbers = [n for n in listed if type(n) is int][-MAX_VERSIONS:] if type(listed) is list else []
    for gone in known.keys() - numbers:
        del known[gone]
    for number in numbers:
        if number not in known:
            data = api.ask(f"{subject_path(subject)}/versions/{number}").data
            known[number] = _ids(data) if type(data) is dict else []


def _ids(version: dict[str, Any]) -> list[SchemaId]:
    ids: list[SchemaId] = [version["id"]] if type(version.get("id")) is int else []
    try:
        return [*ids, UUID(str(version.get("guid")))]
    except ValueError:
        return ids


def subject_path(subject: str) -> str:
    return f"/subjects/{quote(subject, safe='')}"
