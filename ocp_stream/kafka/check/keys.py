"""Judges which streams the keys of a sample would make."""

from collections.abc import Sequence

from ocp_stream.kafka.check.contents import paths_of
from ocp_stream.kafka.check.cures import (
    JOIN_BY_ID,
    KEY_FROM_FIELD,
    TRIAL_RECORDS,
    cured,
    field_flag,
    respelled,
    try_paths,
)
from ocp_stream.kafka.check.findings import Finding, Flag, Status, quoted, show_flags
from ocp_stream.kafka.check.sample import (
    Accepted,
    Sampler,
    TopicSample,
    Usable,
    accepted,
    records_of,
)
from ocp_stream.kafka.service.plan import Plan

_NEARLY_ALL = 0.95
# Fewer distinct keys than this may be the first messages of as many streams.
_ENOUGH_OWN_KEYS = 100
_SHOWN_CHOICES = 4


async def judge_mapped_keys(
    sampler: Sampler, plan: Plan, features: TopicSample, labels: TopicSample
) -> list[Finding]:
    found = await _judge_mapped_key(sampler, plan, features, features)
    return found + await _judge_mapped_key(sampler, plan, labels, features)


async def _judge_mapped_key(
    sampler: Sampler, plan: Plan, sample: TopicSample, features: TopicSample
) -> list[Finding]:
    """Judge a mapped key that the record's key overrides, or that is never found.

    Under --key-from field there is nothing to do: a missing key is reported as a rejection.
    """
    fields, labels = plan.fields, sample.labels
    field = "label_key" if labels else "key"
    if not (
        field in dict(fields.field) and sample.accepted and fields.keyed_by_record(labels=labels)
    ):
        return []
    records, path = records_of(sample.accepted), quoted(fields.paths(labels=labels)["key"])
    strict = cured(plan, [KEY_FROM_FIELD])
    by_field = accepted(await sampler.parse(strict, records, labels=labels))
    if not by_field:
        paths = await paths_of(sampler, plan, records[-1], labels=labels)
        text = f"{sample.topic}: the mapped key {path} is never found; {paths}"
        if meant := await respelled(sampler, strict, records, field, labels=labels):
            text += f"; give {show_flags(meant)}"
        return [Finding("fail", "join", text, "the mapped key is never found", meant)]
    used = {(id(taken), message.id): message.key for taken, message in sample.accepted}
    pairs = [(used.get((id(taken), m.id), m.key), m.key) for taken, m in by_field]
    if not (lost := [(ours, theirs) for ours, theirs in pairs if ours != theirs]):
        return []
    # --key-from field applies to features too. Without a mapped key they would become one stream.
    keyed = any(record.key for record, _ in features.records)
    kept = () if fields.maps_key(labels=False) or not keyed else (field_flag("key", "record:key"),)
    flags = (KEY_FROM_FIELD, *kept)
    text = (
        f"{sample.topic}: in {len(lost):,} of {len(pairs):,}, the record's key "
        f"({quoted(lost[-1][0])}) overrides the mapped key {path} ({quoted(lost[-1][1])}); "
        f"give {show_flags(flags)}"
    )
    return [Finding("fail", "join", text, "the mapped key is overridden", flags)]


async def judge_label_keys(
    sampler: Sampler, plan: Plan, features: TopicSample, labels: TopicSample
) -> list[Finding]:
    """Labels that are rejected for nothing but their key."""
    if plan.limits.join_by == "id" or 2 * len(labels.accepted) >= len(labels.parsed):
        return []
    by_id = await sampler.again(cured(plan, [JOIN_BY_ID]), labels)
    if 2 * len(by_id.accepted) < len(labels.parsed):
        return []
    text = f"{labels.topic}: labels lack the key of their features; give "
    flags = () if features.keys_share_ids else (JOIN_BY_ID,)
    cure = show_flags(flags) or "--field label_key=PATH"
    return [Finding("fail", "join", text + cure, "labels can't meet their features", flags)]


async def judge_own_keys(
    sampler: Sampler, plan: Plan, features: TopicSample, _: TopicSample
) -> list[Finding]:
    """Notice when nearly every record has its own key, which then names a request.

    Many keys that share ids, such as the day, are taken for real streams.
    """
    firsts = list({id(taken): message for taken, message in features.accepted}.values())
    firsts = list({(message.key, message.id): message for message in firsts}.values())
    keys, ids = len({m.key for m in firsts}), len({m.id for m in firsts})
    if len(firsts) < 2 or min(keys, ids) < _NEARLY_ALL * len(firsts):
        return []
    of_requests = all(map(_key_holds_id, firsts))
    if not of_requests and len(firsts) < _ENOUGH_OWN_KEYS:
        return []
    flags, advice = await _stream_key(sampler, plan, features)
    text = (
        f"{features.topic}: nearly every record is a key of its own ({keys:,} keys in "
        f"{len(firsts):,}, such as {quoted(firsts[-1].key)}), so no key gathers labels to be "
        f"calibrated on; {'' if of_requests else 'unless these keys come again, '}give {advice}"
    )
    # Otherwise only warn: the keys may recur further back, and `contextual` can serve new keys.
    certain = of_requests or (features.whole and not plan.method.method.startswith("contextual"))
    status: Status = "fail" if certain else "warn"
    return [Finding(status, "join", text, "nearly every record is a key of its own", flags)]


def _key_holds_id(message: Usable) -> bool:
    """Whether the key spells the id: `req-17` for the id `req-17/0`, or `0.model.req-17`."""
    id = str(message.id)
    return message.key in (id, id.rpartition("/")[0]) or (len(id) > 3 and id in message.key)


async def _stream_key(
    sampler: Sampler, plan: Plan, features: TopicSample
) -> tuple[tuple[Flag, ...], str]:
    """The key field, or else the one field that looks as if it names streams; and that in words."""
    flags = (KEY_FROM_FIELD,) if plan.fields.keyed_by_record() else ()
    plan, records = cured(plan, flags), records_of(features.accepted)[-TRIAL_RECORDS:]
    if _are_streams(accepted(await sampler.parse(plan, records, labels=False))):
        return flags, show_flags(flags)
    trials = try_paths(sampler, plan, records, "key", labels=False)
    fitting = [flag async for flag, found in trials if _are_streams(found)]
    if len(fitting) == 1:
        return (*flags, *fitting), show_flags([*flags, *fitting])
    choice = " or ".join(show_flags([flag]) for flag in fitting[:_SHOWN_CHOICES])
    advice = f"{choice or '--field key=PATH'} to name the streams"
    if flags and not plan.fields.maps_key(labels=False):
        advice += ", without which all records are one stream"
    return flags, f"{show_flags(flags)}, and {advice}" if flags else advice


def _are_streams(found: Sequence[Accepted]) -> bool:
    return 1 < len({message.key for _, message in found}) <= len(found) / 2
