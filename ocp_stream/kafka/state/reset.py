"""Asks the service to forget a key or a variant, and waits until it has."""

import asyncio
import time
import uuid
from itertools import islice

import msgspec
from aiokafka import AIOKafkaClient, AIOKafkaProducer, TopicPartition

from ocp_stream.errors import InputError, OcpError, suggest
from ocp_stream.kafka.client.connection import connect, producer_options
from ocp_stream.kafka.client.log_reader import LogReader
from ocp_stream.kafka.service.inspection import as_stored, stored_partitions
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.service.recovery import read_tail
from ocp_stream.kafka.state.group import is_running
from ocp_stream.kafka.state.resets import ResetRequest, after, control_log, read_requests
from ocp_stream.kafka.topics import create_topic, partition_counts

MAX_REQUESTS = 1000
"""In the topic at one time, as every worker reads it whole."""

_WAIT_SECONDS, _LOOK_SECONDS = 30.0, 0.2
_SUGGESTIONS = 500


async def reset_key(plan: Plan, key: str | None, variant: str | None = None) -> bool:
    """False if the app is not running, so that the request waits for its start."""
    request = ResetRequest(key or "" if variant is None else (key, variant), uuid.uuid4().hex)
    holders, control = await _holders(plan, key, variant), control_log(plan.topics)
    async with connect(plan.connection) as client:
        await _send(client, plan, request)
        if not await is_running(client, plan.topics.app):
            return False
        await client.add_topic(plan.topics.name("state"))
        deadline = time.monotonic() + _WAIT_SECONDS
        while holders := [log for log in holders if not await _has(client, log, control, request)]:
            if time.monotonic() > deadline:
                raise OcpError(
                    f"the request is stored, but partition {holders[0].partition} has not applied "
                    f"it in {_WAIT_SECONDS:g}s; the service needs Read on topic {control.topic}, "
                    "and a version that knows such a reset"
                )
            await asyncio.sleep(_LOOK_SECONDS)
    return True


async def _holders(plan: Plan, key: str | None, variant: str | None) -> list[TopicPartition]:
    topic, holders, some_keys, variants = plan.topics.name("state"), [], list[str](), set[str]()
    rebuild = as_stored(plan.method.model)
    async for stored in stored_partitions(plan.connection, plan.topics, rebuild):
        keys = stored.engine.join.keys.values()
        own = [each for each in keys if key in (None, each.name)]
        if any(variant in (None, each.variant) for each in own):
            holders.append(TopicPartition(topic, stored.number))
        some_keys += (each.name for each in islice(keys, _SUGGESTIONS))
        variants.update(each.variant for each in own[:_SUGGESTIONS] if each.variant)
    if holders:
        return holders
    if key is not None and not variants and (variant is None or key not in some_keys):
        raise InputError(f'no key "{key}" in {topic}{suggest(key, some_keys)}')
    lacks = "no key has the" if key is None else f'key "{key}" has no'
    raise InputError(f'{lacks} variant "{variant}"{suggest(variant or "", variants)}')


async def _send(client: AIOKafkaClient, plan: Plan, request: ResetRequest) -> None:
    control = control_log(plan.topics)
    if not await partition_counts(client, [control.topic]):
        if not plan.topics.create_topics:
            raise InputError(f"missing topic: {control.topic}; create it, or allow --create-topics")
        await create_topic(client, plan.topics, control.topic, 1, {"cleanup.policy": "delete"})
    if len(await read_requests(client, control)) >= MAX_REQUESTS:
        raise InputError(
            f"{control.topic} holds {MAX_REQUESTS:,} requests, which is the most; once they are "
            "applied, delete its records"
        )
    async with AIOKafkaProducer(**producer_options(plan.connection), acks="all") as producer:
        value = msgspec.json.encode(request)
        await producer.send_and_wait(control.topic, value, request.token.encode(), partition=0)


async def _has(
    client: AIOKafkaClient, log: TopicPartition, control: TopicPartition, request: ResetRequest
) -> bool:
    checkpoint = (await read_tail(LogReader(client), log)).checkpoint()
    requests, last = await read_requests(client, control), checkpoint and checkpoint.last_reset
    return request in requests and request not in after(requests, last or None)
