"""Settings of topics and brokers that risk the state, or that the service can't work under."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaClient, errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import DescribeConfigsRequest

from ocp_stream.errors import InputError
from ocp_stream.kafka.check.findings import Finding, refusal
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.settings import OUTPUTS, ROLES, TopicSettings
from ocp_stream.kafka.topics import Described, topic_config

_MIN_ISR, _UNCLEAN = "min.insync.replicas", "unclean.leader.election.enable"
_POLICY, _REPLICAS = "cleanup.policy", "default.replication.factor"
_SESSION = "group.min.session.timeout.ms", "group.max.session.timeout.ms"
_AT_RISK = "data is at risk"


class Durability(NamedTuple):
    """A topic's settings, as they are or would be created. Hidden ones are left out."""

    replicas: int | None
    config: Mapping[str, str]
    exists: bool


async def judge_configs(client: AIOKafkaClient, plan: Plan, described: Described) -> list[Finding]:
    topics, broker = plan.topics, await _broker_config(client)
    found = {}
    for role in ROLES:
        name = topics.name(role)
        if partitions := described[name][1]:
            config = await topic_config(client, name, [_MIN_ISR, _UNCLEAN, _POLICY])
            found[name] = Durability(min(len(p["replicas"]) for p in partitions), config, True)
        else:
            replicas = topics.replication_factor or int(broker.get(_REPLICAS, 0)) or None
            found[name] = Durability(replicas, broker | topics.config(role), False)
    findings = [*_session_timeout(plan.service.session_timeout, broker), *_outputs(topics, found)]
    # On one broker there is nothing to choose.
    if len(client.cluster.brokers()) > 1:
        state = topics.name("state")
        findings += [*_replicas(state, found[state]), *_elections(found)]
    return findings


async def _broker_config(client: AIOKafkaClient) -> dict[str, str]:
    """One broker's settings. Empty without the right DescribeConfigs on the cluster."""
    wanted = [_MIN_ISR, _UNCLEAN, _REPLICAS, *_SESSION]
    for broker in client.cluster.brokers():
        resource = (ConfigResourceType.BROKER, str(broker.nodeId), wanted)
        with suppress(errors.KafkaError):
            request = DescribeConfigsRequest([resource], include_synonyms=False)
            *_, entries = (await client.send(broker.nodeId, request)).resources[0]
            return {name: value for name, value, *_ in entries or () if value is not None}
    return {}


def _session_timeout(seconds: float, broker: Mapping[str, str]) -> Iterator[Finding]:
    if all(name in broker for name in _SESSION):
        least, most = (int(broker[name]) / 1000 for name in _SESSION)
        if not least <= seconds <= most:
            text = (
                f"the broker refuses this --session-timeout; it must lie between {least:g}s and "
                f"{most:g}s, the broker's {' and '.join(_SESSION)}"
            )
            yield refusal("settings", InputError(text))


def _outputs(topics: TopicSettings, found: Mapping[str, Durability]) -> Iterator[Finding]:
    names = dict.fromkeys(map(topics.name, OUTPUTS))
    if compacted := [name for name in names if "compact" in found[name].config.get(_POLICY, "")]:
        text = (
            f"{', '.join(compacted)}: compaction keeps only the last event of each key, so a "
            "consumer that lags loses the others; set cleanup.policy=delete"
        )
        yield Finding("warn", "topics", text, _AT_RISK)


def _replicas(name: str, state: Durability) -> Iterator[Finding]:
    has = f"{name} {'has' if state.exists else 'will have'}"
    if state.replicas is None:
        text = f"can't see how many replicas {has}; give --replication-factor 3"
        yield Finding("warn", "topics", text)
    elif state.replicas == 1:
        cure = "add replicas" if state.exists else "give --replication-factor 3"
        text = f"{has} one replica: a lost disk loses the state; {cure}"
        yield Finding("warn", "topics", text, _AT_RISK)
    elif state.config.get(_MIN_ISR) == "1":
        cure = f"{'set' if state.exists else 'give --topic-config'} {_MIN_ISR}=2"
        text = f"{has} {_MIN_ISR}=1: a commit may rest on one disk; {cure}, with three replicas"
        yield Finding("warn", "topics", text, _AT_RISK)


def _elections(found: Mapping[str, Durability]) -> Iterator[Finding]:
    unclean = {
        name: topic
        for name, topic in found.items()
        if topic.replicas != 1 and topic.config.get(_UNCLEAN) == "true"
    }
    if unclean:
        cure = "set" if any(topic.exists for topic in unclean.values()) else "give --topic-config"
        text = (
            f"{', '.join(unclean)}: an unclean leader election can lose committed records, and "
            f"the service then stops; {cure} {_UNCLEAN}=false"
        )
        yield Finding("warn", "topics", text, _AT_RISK)
