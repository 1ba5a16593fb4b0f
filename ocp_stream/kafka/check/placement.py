"""Checks that features and labels lie in matching partitions, as needed without --gather."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from aiokafka import TopicPartition

from ocp_stream.kafka.check.cures import GATHER
from ocp_stream.kafka.check.findings import Finding, Status, quoted
from ocp_stream.kafka.check.sample import Accepted, Taken, TopicSample, records_of
from ocp_stream.kafka.partitioners import CLIENTS, Partitioner, partition_of

_ONE_PARTITIONER = (
    "give both producers one partitioner (in librdkafka, set partitioner=murmur2_random), "
    "or --gather"
)
_APART = "features and labels are partitioned differently"
# Fewer keys may fit a smaller partition count by chance.
_ENOUGH_KEYS = 8


def judge_placement(
    samples: Sequence[TopicSample],
    oldest: Mapping[str, list[Taken]],
    positions: Mapping[TopicPartition, int],
) -> list[Finding]:
    """`oldest` are the first records of each topic that the app has yet to read."""
    findings = []
    for sample in {sample.topic: sample for sample in samples if sample.partitions > 1}.values():
        grown = _growth(sample, oldest.get(sample.topic, []), positions)
        if finding := grown or _keyless(sample) or _split(sample):
            findings.append(finding)
    if findings or len(samples) < 2 or samples[0].partitions != samples[1].partitions:
        return findings
    return _pair(*samples) if samples[0].partitions > 1 else []


def partitioners(records: Iterable[Taken], partitions: int) -> set[Partitioner]:
    """The partitioners that would have put every key where it is."""
    placed = _placed(records)
    return {
        rule
        for rule in CLIENTS
        if all(partition_of(key, partitions, rule) == at for key, at in placed)
    }


def placed_by(found: Sequence[Accepted]) -> Literal["key", "id"] | None:
    """Which of a message's fields its record's key spells, if all agree."""
    if all(taken.record.key == str(message.id).encode() for taken, message in found):
        return "id"
    return "key" if all(taken.record.key == m.key.encode() for taken, m in found) else None


def _placed(records: Iterable[Taken]) -> set[tuple[bytes, int]]:
    return {(record.key, log.partition) for record, log in records if record.key}


def _split_key(records: Iterable[Taken]) -> str | None:
    places = Counter(key for key, _ in _placed(records))
    split = min((key for key, count in places.items() if count > 1), default=None)
    return None if split is None else quoted(split.decode(errors="replace"))


def _keyless(sample: TopicSample) -> Finding | None:
    records = records_of(sample.accepted)
    if not (keyless := sum(not record.key for record, _ in records)):
        return None
    text = (
        f"{sample.topic}: {keyless:,} of {len(records):,} have no record key, so they go to any "
        "partition; give features and labels the same record key, or --gather"
    )
    status: Status = "fail" if 2 * keyless > len(records) else "warn"
    return Finding(status, "join", text, "records have no key", (GATHER,))


def _split(sample: TopicSample) -> Finding | None:
    if not (key := _split_key(records_of(sample.accepted))):
        return None
    text = (
        f"{sample.topic}: the record key {key} is in several partitions, as when producers place "
        "keys by different rules or a topic gains partitions; give --gather"
    )
    return Finding("fail", "join", text, "a key is in several partitions", (GATHER,))


def _growth(
    sample: TopicSample, oldest: list[Taken], positions: Mapping[TopicPartition, int]
) -> Finding | None:
    records = [taken for taken in (*oldest, *sample.records) if taken.record.key]
    if partitioners(records, sample.partitions):
        return None
    if len({record.key for record, _ in records}) < _ENOUGH_KEYS and not _split_key(records):
        return None
    for rule in CLIENTS:
        if found := _placed_for_fewer(records, sample.partitions, rule):
            before, old = found
            text = (
                f"{sample.topic} has grown from {before} to {sample.partitions} partitions, so a "
                "key's older records lie in another partition than its newer ones"
            )
            if all(record.offset < positions.get(log, 0) for record, log in old):
                return Finding("warn", "join", f"{text}; this app is past the older ones")
            text += "; give --gather, or begin after the change with --start-from"
            return Finding("fail", "join", text, "an input has gained partitions", (GATHER,))
    return None


def _placed_for_fewer(
    records: list[Taken], partitions: int, rule: Partitioner
) -> tuple[int, list[Taken]] | None:
    """The smaller partition count that explains the misplaced records, if they are the oldest."""

    def fits(taken: Taken, count: int) -> bool:
        return bool(partition_of(taken.record.key or b"", count, rule) == taken.log.partition)

    old = [taken for taken in records if not fits(taken, partitions)]
    # A producer that sends all to partition 0 may well mean to.
    least = max(taken.log.partition for taken in old) + 1
    least += not any(taken.log.partition for taken in records)
    stamp, counts = max(taken.record.timestamp or 0 for taken in old), []
    for count in range(least, partitions):
        if all(fits(taken, count) for taken in old):
            new = [taken.record.timestamp or 0 for taken in records if not fits(taken, count)]
            if min(new, default=stamp) >= stamp:
                counts.append((len(new), count))
    return (min(counts)[1], old) if counts else None


def _pair(features: TopicSample, labels: TopicSample) -> list[Finding]:
    if not (features.accepted and labels.accepted):
        return []
    records = [records_of(sample.accepted) for sample in (features, labels)]
    first, second = (partitioners(each, features.partitions) for each in records)
    keyed = placed_by(features.accepted), placed_by(labels.accepted)
    if set(keyed) == {"key", "id"}:
        text = "features are keyed by their {} and labels by their {}".format(*keyed)
        text += ", so most never meet; give --gather"
    elif first and second and not first & second:
        rules = (f"{rule} ({CLIENTS[rule]})" for rule in (*first, *second))
        text = "features are placed by {} and labels by {}, so most never meet".format(*rules)
        text += f"; {_ONE_PARTITIONER}"
    elif key := _split_key([*records[0], *records[1]]):
        text = f"the features and labels of the key {key} are in different partitions"
        text += f"; {_ONE_PARTITIONER}"
    else:
        return []
    return [Finding("fail", "join", text, _APART, (GATHER,))]
