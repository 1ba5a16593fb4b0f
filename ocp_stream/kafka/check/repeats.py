"""Judges the messages of a sample that the join would take for repeats of others."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ocp_stream.engine.messages import Features, Label
from ocp_stream.kafka.check.cures import TRIAL_RECORDS, ample, cured, field_flag, try_paths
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

# A smaller share of repeats is an accident, not the shape of the data.
_MANY_REPEATS = 0.1
_FEW_LEFT = 0.05
_MOST_VARIANT_FIELDS = 3


async def judge_repeats(
    sampler: Sampler, plan: Plan, features: TopicSample, labels: TopicSample
) -> list[Finding]:
    groups = _repeats(plan, features.accepted)
    if not groups:
        return []
    repeats, total = _surplus(groups), len(features.accepted)
    address = "an id" if plan.limits.join_by == "id" else "a key and id"
    text = f"{features.topic}: {repeats:,} of {total:,} repeat {address}, and would get no set"
    differing = [group for group in groups if len({_forecast(m) for _, m in group}) > 1]
    flags = await _variant_fields(sampler, plan, groups)
    if any(len({message.key for _, message in group}) > 1 for group in groups):
        flags = ()
        text += "; --join-by id needs ids that are unique over all keys"
    elif flags and (longer := await _longer_id(sampler, plan, labels, flags)):
        flags = longer
        text += f"; each has a label of its own, so give {show_flags(flags)}"
    elif flags:
        text += f"; give {show_flags(flags)}, so that one label settles them all"
    elif differing:
        text += (
            f", though the predictions for the id {quoted(differing[-1][0].message.id)} differ; "
            "name what tells them apart in --variant PATH, or in --field id=PATH,PATH"
        )
    else:
        return [Finding("warn", "join", f"{text}; they are copies, as from a producer's retries")]
    status: Status = "fail" if repeats >= _MANY_REPEATS * total else "warn"
    return [Finding(status, "join", text, "predictions are dropped as repeats", flags)]


async def _variant_fields(
    sampler: Sampler, plan: Plan, groups: list[list[Accepted]]
) -> tuple[Flag, ...]:
    """Fields with few values that together tell nearly all the repeats apart, if there are such."""
    records = records_of(each for group in groups for each in group)[-TRIAL_RECORDS:]
    groups = _repeats(plan, accepted(await sampler.parse(plan, records, labels=False)))
    most, flags = 2 * max(map(len, groups), default=0), list[Flag]()
    left = at_first = _surplus(groups)
    while left and len(flags) < _MOST_VARIANT_FIELDS:
        ranked = [
            (_surplus(_repeats(plan, found)), variants, flag)
            async for flag, found in try_paths(
                sampler, cured(plan, flags), records, "variant", labels=False
            )
            if (variants := len({_variant(message) for _, message in found})) <= most
        ]
        if not ranked or min(ranked)[0] >= left:
            break
        left, _, best = min(ranked)
        flags.append(best)
    return tuple(flags) if left <= _FEW_LEFT * at_first else ()


async def _longer_id(
    sampler: Sampler, plan: Plan, labels: TopicSample, variants: tuple[Flag, ...]
) -> tuple[Flag, ...]:
    """Flags that add those fields to the id, if they tell differing labels apart too.

    The repeats are then rows of a batch, each with its own label, and not variants.
    """
    more = ",".join(path for _, path in variants)
    flags = tuple(
        field_flag(field, f"{plan.fields.paths(labels=field != 'id')['id']},{more}")
        for field in ("id", "label_id")
        if field == "id" or field in dict(plan.fields.field)
    )
    if not _changed(_repeats(plan, labels.accepted)):
        return ()
    found = (await sampler.again(cured(plan, flags), labels)).accepted
    return (
        flags if len(found) == len(labels.accepted) and not _changed(_repeats(plan, found)) else ()
    )


def _changed(groups: list[list[Accepted]]) -> list[list[Accepted]]:
    return [group for group in groups if len({_value(message) for _, message in group}) > 1]


def judge_revisions(plan: Plan, labels: TopicSample) -> list[Finding]:
    if plan.limits.revisable:
        return []
    groups, total = _repeats(plan, labels.accepted), len(labels.accepted)
    changed = _changed(groups)
    if not changed:
        text = f"{labels.topic}: {_surplus(groups):,} of {total:,} repeat a key and id"
        return [Finding("warn", "join", f"{text}, and would be ignored")] if groups else []
    first, *_, last = (message for _, message in changed[-1])
    times = ([message.time or 0.0 for _, message in group] for group in changed)
    flags = (("--label-revisions", ample(max(max(each) - min(each) for each in times))),)
    text = (
        f"{labels.topic}: {len(changed):,} of {total - _surplus(groups):,} labels are changed "
        f"later, as that of the id {quoted(first.id)} from {_value(first)} to {_value(last)}, and "
        f"the first value would be learnt; give {show_flags(flags)}, or more if they can take "
        "longer to become final"
    )
    many = len(changed) >= _MANY_REPEATS * (total - _surplus(groups))
    return [Finding("fail" if many else "warn", "join", text, "labels are revised", flags)]


def _repeats(plan: Plan, found: Iterable[Accepted]) -> list[list[Accepted]]:
    """The groups of messages that the join takes for one."""
    by_name, by_key = defaultdict(list), plan.limits.join_by == "key"
    for each in found:
        message = each.message
        by_name[by_key and message.key, str(message.id), _variant(message)].append(each)
    return [group for group in by_name.values() if len(group) > 1]


def _surplus(groups: Sequence[Sequence[Accepted]]) -> int:
    return sum(map(len, groups)) - len(groups)


def _variant(message: Usable) -> str | None:
    return message.variant if isinstance(message, Features) else None


def _forecast(message: Usable) -> str:
    assert isinstance(message, Features)
    bounds = message.scale, message.lower, message.upper
    return repr((message.prediction, message.features, bounds, message.probabilities))


def _value(message: Usable) -> str:
    return repr(message.label) if isinstance(message, Label) else "deleted"
