"""Flags that may mend an input. Each is tried on the sample before it is proposed."""

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import chain
from math import ceil

from ocp_stream.errors import InputError
from ocp_stream.kafka.check.findings import Flag
from ocp_stream.kafka.check.sample import Accepted, Sampler, Taken, accepted
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.settings import duration, duration_text

KEY_FROM_FIELD: Flag = ("--key-from", "field")
JOIN_BY_ID: Flag = ("--join-by", "id")
GATHER: Flag = ("--gather",)

TRIAL_RECORDS = 200
_MOST_PATHS = 40


def field_flag(field: str, path: str) -> Flag:
    return "--field", f"{field}={path}"


def ample(seconds: float) -> str:
    """Twice the longest wait seen, in whole minutes: a sample seldom holds the longest of all."""
    return duration_text(60 * max(ceil(2 * seconds / 60), 1))


def cured(plan: Plan, flags: Iterable[Flag]) -> Plan:
    fields, limits, topics = plan.fields, plan.limits, plan.topics
    for flag in flags:
        match flag:
            case ("--key-from", _):
                fields = replace(fields, key_from="field")
            case ("--variant", path):
                fields = replace(fields, variant=(*fields.variant, path))
            case ("--field", mapping):
                field, _, path = mapping.partition("=")
                fields = replace(fields, field=tuple((dict(fields.field) | {field: path}).items()))
            case ("--join-by", _):
                limits = replace(limits, join_by="id")
            case ("--label-grace", wait):
                limits = replace(limits, label_grace=duration(wait))
            case ("--pending-ttl", wait):
                limits = replace(limits, pending_ttl=duration(wait))
            case ("--gather",):
                topics = replace(topics, gather=True)
    return replace(plan, fields=fields, limits=limits, topics=topics)


async def try_paths(
    sampler: Sampler, plan: Plan, records: Sequence[Taken], field: str, *, labels: bool
) -> AsyncIterator[tuple[Flag, list[Accepted]]]:
    """Read the records again with `field` mapped to each of their unused paths in turn."""
    used = set(chain(plan.fields.paths(labels=labels).values(), plan.fields.variants))
    paths = (await sampler.explain(plan, records[-1], labels=labels)).paths
    for path in [path for path in paths if path not in used][:_MOST_PATHS]:
        flag = ("--variant", path) if field == "variant" else field_flag(field, path)
        try:
            parsed = await sampler.parse(cured(plan, [flag]), records, labels=labels)
        except InputError:
            continue
        if parsed and len(found := accepted(parsed)) == len(parsed):
            yield flag, found


async def respelled(
    sampler: Sampler, plan: Plan, records: Sequence[Taken], field: str, *, labels: bool
) -> tuple[Flag, ...]:
    """Of the paths that read well as `field`, the one spelt most like its present path."""
    trials = try_paths(sampler, plan, records[-TRIAL_RECORDS:], field, labels=labels)
    by_path = {flag[1].partition("=")[2].lower(): flag async for flag, _ in trials}
    near = get_close_matches(dict(plan.fields.field)[field].lower(), by_path, n=1)
    return tuple(by_path[path] for path in near)
