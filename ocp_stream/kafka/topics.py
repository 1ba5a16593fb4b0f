"""Looks at topics without creating them, and creates the missing ones on purpose."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaClient, errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.metadata import MetadataRequest

from ocp_stream.errors import InputError, OcpError
from ocp_stream.kafka.client.connection import ask_any, connect
from ocp_stream.kafka.client.rights import (
    missing_rights,
    publish_rights,
    service_rights,
    show_rights,
)
from ocp_stream.kafka.settings import INPUTS, ROLES, ConnectionSettings, TopicSettings

CREATE_SECONDS = 30

Described = dict[str, tuple[type, list[dict[str, Any]]]]
Wanted = Mapping[str, tuple[int, Mapping[str, str]]]
"""Topics to create, each with its partition count and settings."""


async def ensure_topics(
    connection: ConnectionSettings, topics: TopicSettings, roles: Sequence[str] = ROLES
) -> int:
    """Connect, check the rights, create what is missing, and return the features' partition count.

    All `ROLES` are for the service, and `INPUTS` alone for writing to them.
    """
    async with connect(connection) as client:
        await _require_rights(client, topics, roles)
        counts = await partition_counts(client, map(topics.name, roles))
        missing = [role for role in roles if topics.name(role) not in counts]
        if missing and not topics.create_topics:
            names = ", ".join(dict.fromkeys(map(topics.name, missing)))
            raise InputError(f"missing topics: {names}; create them, or allow --create-topics")
        if input_partitions(topics, counts) is None:
            # Create one topic first, so that two programs that start at once agree on its count.
            counts |= await _create(
                client, topics, _wanted(topics, ["features"], topics.partitions)
            )
        partitions = input_partitions(topics, counts) or topics.partitions
        missing = [role for role in missing if topics.name(role) not in counts]
        counts |= await _create(client, topics, _wanted(topics, missing, partitions))
        input_partitions(topics, counts)
        if "state" in roles:
            policy = await cleanup_policy(client, topics.name("state"))
            if fault := changelog_fault(topics, counts, policy):
                raise InputError(fault)
        return partitions


async def _require_rights(
    client: AIOKafkaClient, topics: TopicSettings, roles: Sequence[str]
) -> None:
    rights = publish_rights(topics)
    if "state" in roles:
        inputs = await describe(client, map(topics.name, INPUTS))
        partitions = max(len(found) for _, found in inputs.values()) or topics.partitions
        rights = service_rights(topics, partitions)
    if missing := await missing_rights(client, rights):
        raise OcpError(f"missing rights: {show_rights(missing)}")


async def partition_counts(client: AIOKafkaClient, names: Iterable[str]) -> dict[str, int]:
    """Of those topics that exist."""
    counts = {}
    for name, (error, partitions) in (await describe(client, names)).items():
        if error is errors.TopicAuthorizationFailedError:
            raise OcpError(f"missing rights: none on topic {name}, not even Describe")
        if partitions:
            counts[name] = len(partitions)
    return counts


async def describe(client: AIOKafkaClient, names: Iterable[str]) -> Described:
    """Each topic's error class and partitions. The admin client's version would create it."""
    request = MetadataRequest(list(dict.fromkeys(names)), allow_auto_topic_creation=False)
    answer = (await ask_any(client, request)).to_object()
    return {
        topic["topic"]: (errors.for_code(topic["error_code"]), topic["partitions"])
        for topic in answer["topics"]
    }


def input_partitions(topics: TopicSettings, counts: Mapping[str, int]) -> int | None:
    """The count that the inputs share, or None if neither exists. Gathered, the features' own."""
    features, labels = (counts.get(topics.name(role)) for role in INPUTS)
    if features and labels and features != labels and not topics.gather:
        raise InputError(
            f"{topics.name('features')} has {features} partitions and {topics.name('labels')} "
            f"has {labels}; they need the same count, so that a label meets its features, "
            "or else --gather"
        )
    return features or labels


async def topic_config(client: AIOKafkaClient, name: str, wanted: Sequence[str]) -> dict[str, str]:
    """Those of the settings that the cluster shows: none without the right DescribeConfigs."""
    resource = (ConfigResourceType.TOPIC, name, list(wanted))
    answer = await ask_any(client, DescribeConfigsRequest([resource], include_synonyms=False))
    *_, entries = answer.resources[0]
    return {setting: value for setting, value, *_ in entries or () if value is not None}


async def cleanup_policy(client: AIOKafkaClient, name: str) -> str | None:
    return (await topic_config(client, name, ["cleanup.policy"])).get("cleanup.policy")


def changelog_fault(
    topics: TopicSettings, counts: Mapping[str, int], policy: str | None
) -> str | None:
    """What makes an existing state topic unfit, if anything."""
    name, inputs = topics.name("state"), input_partitions(topics, counts)
    if inputs and counts[name] != inputs and not topics.gather:
        gathered = "give --gather if the app was built with it. Otherwise " * (counts[name] == 1)
        return (
            f"{name} has {counts[name]} partitions and the inputs have {inputs}; {gathered}keys "
            "move when that count changes, so start afresh under another --app, which can take "
            "the state over with `ocp-stream state export` and `state import`"
        )
    if policy not in (None, "compact"):
        return f"{name} has cleanup.policy={policy}, so retention would delete state; set compact"
    return None


async def request_creation(
    client: AIOKafkaClient,
    topics: TopicSettings,
    roles: Sequence[str],
    partitions: int,
    *,
    validate_only: bool = False,
) -> dict[str, str]:
    """Ask for the topics, and return the reason for each refusal."""
    return await _request(client, topics, _wanted(topics, roles, partitions), validate_only)


async def create_topic(
    client: AIOKafkaClient,
    topics: TopicSettings,
    name: str,
    partitions: int,
    config: Mapping[str, str],
) -> None:
    """One that has none of the `ROLES`. It may exist already."""
    await _create(client, topics, {name: (partitions, config)})


def _wanted(topics: TopicSettings, roles: Sequence[str], partitions: int) -> Wanted:
    wanted: dict[str, tuple[int, dict[str, str]]] = {}
    for role in roles:
        count = 1 if topics.gather and role not in INPUTS else partitions
        wanted.setdefault(topics.name(role), (count, {}))[1].update(topics.config(role))
    return wanted


async def _request(
    client: AIOKafkaClient, topics: TopicSettings, wanted: Wanted, validate_only: bool = False
) -> dict[str, str]:
    replicas = topics.replication_factor or -1
    new = [(name, n, replicas, (), list(config.items())) for name, (n, config) in wanted.items()]
    request = CreateTopicsRequest(new, CREATE_SECONDS * 1000, validate_only)
    controller = client.cluster.controller
    answer = await (
        client.send(controller.nodeId, request) if controller else ask_any(client, request)
    )
    refusals = {}
    for name, code, message in answer.topic_errors:
        error = errors.for_code(code)
        if error in (errors.TopicAuthorizationFailedError, errors.ClusterAuthorizationFailedError):
            refusals[name] = "the right Create on it is missing"
        elif error in (errors.PolicyViolationError, errors.InvalidConfigurationError):
            given = ", ".join(f"{setting}={value}" for setting, value in wanted[name][1].items())
            refusals[name] = (
                f"{(message or error.__name__).rstrip('.')}; it was asked for with "
                f"{given or 'no settings'}, which --topic-config can change or leave out"
            )
        elif error not in (errors.NoError, errors.TopicAlreadyExistsError):
            refusals[name] = message or error.__name__
    return refusals


async def _create(client: AIOKafkaClient, topics: TopicSettings, wanted: Wanted) -> dict[str, int]:
    if not wanted:
        return {}
    for name, cause in (await _request(client, topics, wanted)).items():
        raise OcpError(f"topic {name} doesn't exist and can't be created: {cause}")
    # Brokers learn of a new topic a moment after the controller has answered.
    names = set(wanted)
    for _ in range(CREATE_SECONDS * 20):
        if (counts := await partition_counts(client, names)).keys() == names:
            return counts
        await asyncio.sleep(0.05)
    raise OcpError(f"{', '.join(sorted(names))}: created, but not there after {CREATE_SECONDS}s")
