"""Joins the sampled labels to their features, and finds the flags under which more would meet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import inf
from typing import NamedTuple

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.kafka.check.cures import (
    GATHER,
    JOIN_BY_ID,
    KEY_FROM_FIELD,
    TRIAL_RECORDS,
    ample,
    cured,
    try_paths,
)
from ocp_stream.kafka.check.findings import Finding, Flag, Status, quoted, show_flags
from ocp_stream.kafka.check.sample import (
    Accepted,
    Sampler,
    Taken,
    TopicSample,
    accepted,
    records_of,
)
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.settings import duration_text
from ocp_stream.tables.mismatch import Mismatch, diagnose

# Two partitioners agree on half the keys of two partitions, and on fewer of more.
_MANY_LOST = 0.1
_FEATURES_PER_LABEL = 30
_CAUSE = "labels can't meet their features"


class Stray(NamedTuple):
    """Features and a label with one id that did not meet."""

    features: Accepted
    label: Accepted

    @property
    def delay(self) -> float:
        return (self.label.message.time or 0.0) - (self.features.message.time or 0.0)

    def keys_differ(self, plan: Plan) -> bool:
        return plan.limits.join_by == "key" and self.features.message.key != self.label.message.key


class JoinAttempt(NamedTuple):
    met: int
    """Labels that settled a prediction."""
    strays: list[Stray]


async def judge_join(
    sampler: Sampler, plan: Plan, features: TopicSample, labels: TopicSample
) -> Finding:
    ids = {str(message.id) for message in labels.messages}
    theirs = [each for each in features.accepted if str(each.message.id) in ids]
    if not theirs:
        return await _no_id_in_common(sampler, plan, features, labels)
    # The list is cut to its end below, so put the features with a label's own key last.
    names = {(message.key, str(message.id)) for message in labels.messages}
    theirs.sort(key=lambda each: (each.message.key, str(each.message.id)) in names)
    records = records_of(theirs[-_FEATURES_PER_LABEL * len(labels.messages) :]), labels.records
    now = await _join(sampler, plan, *records)
    # A stray whose keys differ proves nothing: streams may share an id, such as the day.
    sure = [stray for stray in now.strays if not stray.keys_differ(plan)]
    best, flags = now, tuple[Flag, ...]()
    for tried in _choices(plan, features, sure) if now.strays else ():
        trial = await _join(sampler, cured(plan, tried), *records)
        if trial.met > best.met:
            best, flags = trial, tried
    if now.strays and (flags or sure or not now.met):
        lost = best.met - now.met or len(sure or now.strays)
        total, why = now.met + lost, _why(plan, (sure or now.strays)[-1])
        text = f"{lost:,} of {total:,} labels can't meet their features: {why}"
        status: Status = "fail" if lost >= _MANY_LOST * total else "warn"
        cure = f"; give {show_flags(flags)}" if flags else ""
        if (found := _mismatch(plan, features, labels)) and found.systematic:
            text += f"; {found.text}"
        return Finding(status, "join", text + cure, _CAUSE, flags)
    total = len({(m.key, m.id) for m in labels.messages if isinstance(m, Label)})
    text = f"{now.met:,} of the {total:,} sampled labels meet their features"
    if now.met < total and (found := _mismatch(plan, features, labels)) and found.systematic:
        return Finding("warn", "join", f"only {text}: {found.text}")
    if features.whole and 2 * now.met < total:
        return Finding("warn", "join", f"only {text}; the others have none in the topic")
    if now.met < total and not features.whole:
        text += "; those of the others may be older than the sample"
    return Finding("ok", "join", text)


def _mismatch(plan: Plan, features: TopicSample, labels: TopicSample) -> Mismatch | None:
    """How the names of the labels differ from those of the features, where they do."""
    by_id = plan.limits.join_by == "id"
    asked, told = (
        dict.fromkeys((m.key, str(m.id))[by_id:] for m in reversed(sample.messages))
        for sample in (features, labels)
    )
    lone_features, lone_labels = (
        (n for n in asked if n not in told),
        (n for n in told if n not in asked),
    )
    return diagnose(("key", "id")[by_id:], lone_features, lone_labels)


def _choices(plan: Plan, features: TopicSample, strays: list[Stray]) -> list[tuple[Flag, ...]]:
    """The sets of flags that aren't given yet and can be right, the smaller first."""
    ruled_out = {
        JOIN_BY_ID: plan.limits.join_by == "id" or features.keys_share_ids,
        GATHER: plan.topics.gather,
        # Without a mapped key, this flag would "join" by putting everything under one key.
        KEY_FROM_FIELD: plan.fields.key_from == "field" or not plan.fields.maps_key(labels=False),
    }
    flags = [flag for flag, is_out in ruled_out.items() if not is_out]
    delays = [0.0, *(stray.delay for stray in strays)]
    if -min(delays) > plan.limits.label_grace:
        flags.append(("--label-grace", ample(-min(delays))))
    if max(delays) > (plan.limits.pending_ttl or inf):
        flags.append(("--pending-ttl", ample(max(delays))))
    return [each for size in range(len(flags)) for each in combinations(flags, size + 1)]


async def _join(
    sampler: Sampler, plan: Plan, features: Sequence[Taken], labels: Sequence[Taken]
) -> JoinAttempt:
    """Join the records in time order, partitioned as in the service. The method doesn't matter."""
    asked = accepted(await sampler.parse(plan, features, labels=False))
    told = accepted(await sampler.parse(plan, labels, labels=True))
    queues: dict[int, list[Features | Label]] = defaultdict(list)
    for taken, m in sorted([*asked, *told], key=lambda each: each.message.time or -inf):
        queue = queues[0 if plan.topics.gather else taken.log.partition]
        if isinstance(m, Features):
            queue.append(Features(m.key, m.id, m.time, 0.0, variant=m.variant))
        elif isinstance(m, Label):
            queue.append(Label(m.key, m.id, m.time, 0.0))
    met = set[tuple[str, str]]()
    for queue in queues.values():
        # A window changes when a label is learnt, but not whether it meets its features.
        engine = Engine(
            MethodSettings(), replace(plan.limits, label_window=None, default_label=None)
        )
        events = []
        for count, message in enumerate(queue, 1):
            events += engine.process([message])
            await sampler.pause(count)
        events += engine.finish()
        met |= {(event.key, str(event.id)) for event in events if isinstance(event, Outcome)}
    return JoinAttempt(len(met), _strays(asked, told, met))


def _strays(asked: list[Accepted], told: list[Accepted], met: set[tuple[str, str]]) -> list[Stray]:
    waiting = [each for each in asked if (each.message.key, str(each.message.id)) not in met]
    by_name = {(each.message.key, str(each.message.id)): each for each in waiting}
    by_id, strays = {str(each.message.id): each for each in waiting}, {}
    for label in told:
        name = label.message.key, str(label.message.id)
        lonely = isinstance(label.message, Label) and name not in met
        if lonely and (found := by_name.get(name) or by_id.get(name[1])):
            strays[name] = Stray(found, label)
    return list(strays.values())


def _why(plan: Plan, stray: Stray) -> str:
    places, causes = [each.taken.log.partition for each in stray], []
    if stray.keys_differ(plan):
        keys = (quoted(each.message.key) for each in stray)
        causes.append("the features have the key {} and the label {}".format(*keys))
    if places[0] != places[1] and not plan.topics.gather:
        causes.append("the features lie in partition {} and the label in {}".format(*places))
    gap = duration_text(round(abs(stray.delay)))
    wait = (
        f"the label's time is {gap} before that of its features, so in a backlog it comes first, "
        "and waits longer than --label-grace or --max-held allows"
        if stray.delay < 0
        else f"the prediction waits {gap}, longer than --pending-ttl, --key-ttl or --max-pending "
        "allows"
    )
    return f"for the id {quoted(stray.label.message.id)}, {'; '.join(causes) or wait}"


async def _no_id_in_common(
    sampler: Sampler, plan: Plan, features: TopicSample, labels: TopicSample
) -> Finding:
    ids, flags = {str(message.id) for message in features.messages}, tuple[Flag, ...]()
    records = records_of(labels.accepted)[-TRIAL_RECORDS:]
    async for flag, found in try_paths(sampler, plan, records, "label_id", labels=True):
        if 2 * len(ids & {str(message.id) for _, message in found}) > len(found):
            flags = (flag,)
    among = "any features" if features.whole else f"the newest {len(features.messages):,} features"
    why = _mismatch(plan, features, labels)
    assert why is not None
    text = f"no sampled label has the id of {among}: {why.text}; "
    if flags or features.whole or why.systematic:
        cure = show_flags(flags) or "the same id in both, or map it with --field label_id=PATH"
        return Finding("fail", "join", f"{text}give {cure}", _CAUSE, flags)
    return Finding("warn", "join", f"{text}that is natural if labels come much later")
