"""Which rights a command needs, and which of them are missing, found without changing anything.

Without this check, a missing Write on the drift topic would show only at the first drift.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

from aiokafka import AIOKafkaClient, errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import AddOffsetsToTxnRequest
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from ocp_stream.kafka.client.connection import ask_any
from ocp_stream.kafka.settings import INPUTS, OUTPUTS, TopicSettings

_BITS = {"Read": 1 << 3, "Write": 1 << 4, "Describe": 1 << 8}
_TEXT = String("utf-8")


class Right(NamedTuple):
    operation: Literal["Read", "Write"]
    resource: Literal["topic", "group", "transactional id"]
    name: str


def service_rights(topics: TopicSettings, partitions: int) -> list[Right]:
    rights = [
        *(Right("Read", "topic", topics.name(role)) for role in (*INPUTS, "state")),
        *(Right("Write", "topic", topics.name(role)) for role in (*OUTPUTS, "state")),
        Right("Read", "group", topics.app),
        *(
            Right("Write", "transactional id", topics.transactional_id(p))
            for p in range(1 if topics.gather else partitions)
        ),
    ]
    return list(dict.fromkeys(rights))


def publish_rights(topics: TopicSettings) -> list[Right]:
    return [Right("Write", "topic", topics.name(role)) for role in INPUTS]


async def missing_rights(client: AIOKafkaClient, rights: Sequence[Right]) -> list[Right]:
    """Those that the cluster is known to withhold."""
    granted = await _topic_operations(client, [r.name for r in rights if r.resource == "topic"])
    missing = []
    for right in rights:
        if right.resource == "topic":
            denied = not granted.get(right.name, -1) & _BITS[right.operation]
        else:
            denied = await _is_denied(client, right)
        if denied:
            missing.append(right)
    return missing


def show_rights(rights: Sequence[Right]) -> str:
    """As in `Read on topic a, b; Write on transactional id a-0 to a-3`."""
    shown = []
    for (operation, resource), alike in groupby(rights, key=lambda right: right[:2]):
        names = [right.name for right in alike]
        if resource == "transactional id" and len(names) > 2:
            names = [f"{names[0]} to {names[-1]}"]
        shown.append(f"{operation} on {resource} {', '.join(names)}")
    return "; ".join(shown)


async def _is_denied(client: AIOKafkaClient, right: Right) -> bool:
    # A broker checks the right first, and only then refuses a member or producer that isn't real.
    # Starting a real producer would fence a running service.
    if right.resource == "group":
        request, denial = (
            HeartbeatRequest(right.name, -1, "-"),
            errors.GroupAuthorizationFailedError,
        )
    else:
        request = AddOffsetsToTxnRequest(right.name, -1, -1, "-")
        denial = errors.TransactionalIdAuthorizationFailed
    return bool((await ask_any(client, request)).error_code == denial.errno)


async def _topic_operations(client: AIOKafkaClient, names: list[str]) -> dict[str, int]:
    """The allowed operations as bits, for each topic for which the cluster reports them."""
    try:
        answer = await ask_any(client, _OperationsRequest(list(dict.fromkeys(names))))
    except NotImplementedError:
        return {}
    granted = {}
    for code, name, _, _, operations in answer.topics:
        if code == errors.TopicAuthorizationFailedError.errno:
            granted[name] = 0
        # Any answer implies Describe. If that bit is unset, the broker didn't fill in the field.
        elif operations & _BITS["Describe"]:
            granted[name] = operations
    return granted


class _MetadataResponse8(Response):  # type: ignore[misc]
    """aiokafka stops at version 5; version 8 is the first to list the allowed operations."""

    API_KEY, API_VERSION = 3, 8
    _PARTITION = Array(
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
        *((name, Array(Int32)) for name in ("replicas", "isr", "offline_replicas")),
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            Array(
                ("error_code", Int16),
                ("topic", _TEXT),
                ("is_internal", Boolean),
                ("partitions", _PARTITION),
                ("operations", Int32),
            ),
        ),
        ("cluster_operations", Int32),
    )


class _MetadataRequest8(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 8, _MetadataResponse8
    SCHEMA = Schema(
        ("topics", Array(_TEXT)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
    )


class _OperationsRequest(Request[_MetadataRequest8]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._names, False, False, True)
