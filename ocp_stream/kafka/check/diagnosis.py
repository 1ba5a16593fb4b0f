"""Would these inputs give useful sets? `check` asks once, and `run` now and then."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from ocp_stream import logs
from ocp_stream.engine.advice.youth import driftocp_coverage, youth_note
from ocp_stream.engine.methods.registry import needs
from ocp_stream.errors import OcpError
from ocp_stream.kafka.check.contents import judge_contents
from ocp_stream.kafka.check.cures import cured
from ocp_stream.kafka.check.findings import Finding
from ocp_stream.kafka.check.joining import judge_join
from ocp_stream.kafka.check.keys import judge_label_keys, judge_mapped_keys, judge_own_keys
from ocp_stream.kafka.check.labels import judge_labels
from ocp_stream.kafka.check.placement import judge_placement
from ocp_stream.kafka.check.repeats import judge_repeats, judge_revisions
from ocp_stream.kafka.check.sample import Sampler, Taken, TopicSample
from ocp_stream.kafka.check.stored import Headway, input_positions
from ocp_stream.kafka.client.log_reader import OutOfRange
from ocp_stream.kafka.replay.reading import open_logs
from ocp_stream.kafka.schemas import Registry
from ocp_stream.kafka.service.plan import Plan
from ocp_stream.kafka.topics import partition_counts

SAMPLE = 500

# Labels come late, so their features are looked for among this many times as many records.
_LOOK_BACK = 10, 40
_OLDEST_RECORDS = 32
_FEWEST_LABELS = 100
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 1800.0
_GIVE_WAY_SECONDS = 0.005

log = logs.get_logger(__name__)


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    sampled: int
    """The number of records sampled from the input that has fewer."""


async def diagnose(
    sampler: Sampler,
    plan: Plan,
    counts: Mapping[str, int],
    size: int,
    headway: Headway,
    *,
    of_labels: bool = True,
) -> Diagnosis:
    """`counts` has the partitions of those inputs that can be read.

    `run` turns `of_labels` off, since its engines make those checks themselves.
    """

    async def newest(plan: Plan, role: str, size: int) -> TopicSample:
        partitions = counts.get(plan.topics.name(role), 0)
        return await sampler.newest(plan, partitions, size, labels=role == "labels")

    # Labels first, so that their features have been written by the time those are read.
    labels = await newest(plan, "labels", size)
    features = await newest(plan, "features", size)
    findings = []
    for sample in (features, labels):
        if sample.topic in counts:
            findings += await judge_contents(sampler, plan, sample)
    for times in _LOOK_BACK:
        if _too_short(features, labels):
            features = await newest(plan, "features", times * size)
    keying: list[Finding] = []
    # Mapped keys are judged twice: once a misspelt path is corrected, the record's key may
    # turn out to override it.
    for judge in (judge_mapped_keys, judge_mapped_keys, judge_own_keys, judge_label_keys):
        found = [f for f in await judge(sampler, plan, features, labels) if f not in keying]
        plan, features, labels = await _as_if_mended(sampler, found, plan, features, labels)
        keying += found
    repeats = await judge_repeats(sampler, plan, features, labels)
    plan, features, labels = await _as_if_mended(sampler, repeats, plan, features, labels)
    findings += keying + repeats + judge_revisions(plan, labels)
    if not plan.topics.gather:
        oldest = {s.topic: await _oldest(sampler, s, headway) for s in (features, labels)}
        findings += judge_placement([features, labels], oldest, headway.positions)
    if features.messages and labels.messages:
        await sampler.pause()
        findings.append(await judge_join(sampler, plan, features, labels))
        findings += judge_labels(plan, features, labels) if of_labels else ()
        # Don't warn of young keys if the keys themselves are wrong and no flag mends them.
        if all(each.status == "fail" and each.flags for each in keying):
            findings += _youth(plan, features, labels, headway)
    return Diagnosis(findings, min(len(features.records), len(labels.records)))


async def _as_if_mended(
    sampler: Sampler,
    findings: list[Finding],
    plan: Plan,
    features: TopicSample,
    labels: TopicSample,
) -> tuple[Plan, TopicSample, TopicSample]:
    """Apply the findings' flags, so that the faults behind them show in the same run."""
    await sampler.pause()
    if not (flags := [flag for each in findings if each.status == "fail" for flag in each.flags]):
        return plan, features, labels
    plan = cured(plan, flags)
    return plan, await sampler.again(plan, features), await sampler.again(plan, labels)


def _too_short(features: TopicSample, labels: TopicSample) -> bool:
    """Whether the features' sample is too short for keys to recur, or for labels to find theirs."""
    ids, keys = {m.id for m in features.messages}, {m.key for m in features.messages}
    unmet = sum(message.id not in ids for message in labels.messages)
    few = 4 * len(keys) > len(features.messages) or 2 * unmet > len(labels.messages)
    return few and bool(features.messages) and not features.whole


async def _oldest(sampler: Sampler, sample: TopicSample, headway: Headway) -> list[Taken]:
    unread = {
        source: range(max(held.start, headway.positions.get(source, 0)), held.stop)
        for source, held in sample.held.items()
        if sample.partitions > 1
    }
    records, _ = await sampler.read({each: rest[:_OLDEST_RECORDS] for each, rest in unread.items()})
    return records


def _youth(
    plan: Plan, features: TopicSample, labels: TopicSample, headway: Headway
) -> Iterator[Finding]:
    """Warn if keys have too few labels for DriftOCP, in the state and in the topic alike."""
    total = sum(map(len, labels.held.values())) * len(labels.messages) / len(labels.records)
    if plan.method.method.partition(":")[0] != "driftocp" or plan.warm or total < _FEWEST_LABELS:
        return
    keys = len({message.key for message in features.messages})
    age, size = max(total / keys, headway.labels_per_key), 3
    # Rounds of 3, 9, ..., size labels take (3 size - 3) / 2 in all.
    while (9 * size - 3) / 2 <= age:
        size *= 3
    can_share = needs(plan.method).label != "score"
    for alpha in plan.method.alphas:
        if note := youth_note(driftocp_coverage(size, alpha), alpha, keys, can_share=can_share):
            yield Finding("warn", "messages", f"a key has about {age:,.0f} labels, so {note}")
            return


async def keep_diagnosing(plan: Plan, registry: Registry) -> None:
    """Log each cause once. The pause grows each time, and is longest once the sample suffices."""
    said: set[str] = set()
    pause, positions = _FIRST_PAUSE, None
    while True:
        try:
            # An outage is not reported here: the partitions' owners do that.
            with suppress(OcpError, OSError, OutOfRange):
                async with open_logs(plan.connection) as opened:
                    counts = await partition_counts(opened.client, plan.topics.inputs)
                    if positions is None:
                        positions = await input_positions(opened.client, plan, counts)
                    sampler = Sampler(opened, registry, _GIVE_WAY_SECONDS)
                    headway = Headway(positions)
                    found = await diagnose(sampler, plan, counts, SAMPLE, headway, of_labels=False)
                for finding in found.findings:
                    if finding.cause and finding.cause not in said:
                        said.add(finding.cause)
                        log.warning(finding.cause, detail=finding.text)
                pause = _LONGEST_PAUSE if found.sampled >= SAMPLE // 2 else pause
        except Exception:
            log.exception("the inputs could not be diagnosed")
            return
        await asyncio.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_PAUSE)
