"""Is the cluster fit for the service? `check` prints the answer, and `run` obeys it."""

from collections.abc import Iterator
from dataclasses import dataclass

from aiokafka import AIOKafkaClient, errors

from ocp_stream import logs
from ocp_stream.errors import InputError, OcpError
from ocp_stream.kafka.check.findings import Finding, refusal
from ocp_stream.kafka.check.risks import judge_configs
from ocp_stream.kafka.client.connection import connect
from ocp_stream.kafka.client.rights import Right, missing_rights, service_rights, show_rights
from ocp_stream.kafka.releases import release_warning
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.settings import INPUTS, OUTPUTS, ROLES, ConnectionSettings, TopicSettings
from ocp_stream.kafka.topics import (
    Described,
    changelog_fault,
    cleanup_policy,
    describe,
    ensure_topics,
    input_partitions,
    request_creation,
)

log = logs.get_logger(__name__)


@dataclass(frozen=True)
class Preflight:
    findings: list[Finding]
    readable: dict[str, int]
    """The partition counts of the topics that exist and can be read just now."""


async def prepare(plan: Plan, *, quiet: bool = False) -> int:
    """Stop or warn as the preflight says, create what is missing, and count the partitions."""
    async with connect(plan.connection) as client:
        findings = (await preflight(client, plan)).findings
    for finding in findings:
        if finding.error:
            raise finding.error
    for finding in findings:
        if finding.cause and not quiet:
            log.warning(finding.cause, detail=finding.text)
    return await ensure_topics(plan.connection, plan.topics)


async def preflight(client: AIOKafkaClient, plan: Plan) -> Preflight:
    """Run the checks. This changes nothing in the cluster."""
    topics, findings = plan.topics, list(_connection(client, plan.connection))
    findings += await _release(client, topics)
    described = await describe(client, map(topics.name, ROLES))
    counts = {name: len(partitions) for name, (_, partitions) in described.items() if partitions}
    partitions = max(counts.get(name, 0) for name in topics.inputs) or topics.partitions
    if missing := await missing_rights(client, service_rights(topics, partitions)):
        shown = show_rights(missing)
        error = OcpError(f"missing rights: {shown}")
        findings.append(Finding("fail", "rights", f"missing: {shown}", error=error))
    else:
        findings.append(Finding("ok", "rights", "none that run needs is missing"))
    findings += await _existing(client, topics, counts)
    findings += await _absent(client, topics, described, partitions)
    readable = {
        name: n for name, n in counts.items() if Right("Read", "topic", name) not in missing
    }
    for name, (_, found) in sorted(described.items()):
        if leaderless := [each["partition"] for each in found if each["leader"] < 0]:
            text = f"partition {leaderless[0]} of {name} has no leader"
            findings.append(Finding("fail", "topics", text))
            readable.pop(name, None)
    return Preflight(findings + await judge_configs(client, plan, described), readable)


def _connection(client: AIOKafkaClient, settings: ConnectionSettings) -> Iterator[Finding]:
    how = ", ".join(filter(None, (settings.security_protocol, settings.sasl_mechanism)))
    text = f"{settings.bootstrap_servers} ({how}); brokers: {len(client.cluster.brokers())}"
    yield Finding("ok", "connection", text)
    cause = "the connection is not safe"
    if not settings.uses_tls and settings.sasl_mechanism in ("PLAIN", "OAUTHBEARER"):
        yield Finding("warn", "connection", "the secret is sent unencrypted; use SASL_SSL", cause)
    if settings.uses_tls and not settings.ssl_check_hostname:
        text = "host names are not checked, so any certificate of that CA can pose as a broker"
        yield Finding("warn", "connection", text, cause)


async def _release(client: AIOKafkaClient, topics: TopicSettings) -> list[Finding]:
    if not (text := await release_warning(client)):
        return []
    reading = [Right("Read", "topic", name) for name in dict.fromkeys(map(topics.name, OUTPUTS))]
    if missing := await missing_rights(client, reading):
        text += f"; to notice a torn commit, the service needs {show_rights(missing)}"
    return [Finding("warn", "connection", text, "the brokers may break exactly once")]


async def _existing(
    client: AIOKafkaClient, topics: TopicSettings, counts: dict[str, int]
) -> list[Finding]:
    try:
        input_partitions(topics, counts)
    except InputError as error:
        return [refusal("topics", error, ("--gather",))]
    findings = []
    if (state := topics.name("state")) in counts:
        policy = await cleanup_policy(client, state)
        if fault := changelog_fault(topics, counts, policy):
            return [refusal("topics", InputError(fault))]
        if policy is None:
            text = f"can't see whether {state} is compacted without the right DescribeConfigs on it"
            findings.append(Finding("warn", "topics", text))
    if counts:
        sizes = dict.fromkeys(str(counts[name]) for name in topics.inputs if name in counts)
        shared = f"; input partitions: {' and '.join(sizes)}" if sizes else ""
        findings.insert(0, Finding("ok", "topics", f"found {', '.join(sorted(counts))}{shared}"))
    return findings


async def _absent(
    client: AIOKafkaClient, topics: TopicSettings, described: Described, partitions: int
) -> list[Finding]:
    unknown = errors.UnknownTopicOrPartitionError
    roles = [role for role in ROLES if described[topics.name(role)][0] is unknown]
    if not roles:
        return []
    names = ", ".join(dict.fromkeys(map(topics.name, roles)))
    if not topics.create_topics:
        text = f"{names}; create them, or allow --create-topics"
        error = InputError(f"missing topics: {text}")
        return [Finding("fail", "topics", f"missing: {text}", error=error)]
    if refused := await request_creation(client, topics, roles, partitions, validate_only=True):
        return [
            refusal("topics", OcpError(f"topic {name} doesn't exist and can't be created: {cause}"))
            for name, cause in sorted(refused.items())
        ]
    inputs_missing = roles[0] in INPUTS
    count = 1 if topics.gather and not inputs_missing else partitions
    text = f"run will create {names}; partitions: {count}"
    if inputs_missing:
        return [Finding("warn", "topics", f"{text}; if the inputs exist, give their names")]
    return [Finding("ok", "topics", text)]
