"""Runs the checks on labels over the sampled messages."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from ocp_stream.engine.advice import check_labels
from ocp_stream.engine.advice.sample import Row, evidence_of
from ocp_stream.engine.messages import Features, Label
from ocp_stream.kafka.check.findings import Finding
from ocp_stream.kafka.check.sample import TopicSample
from ocp_stream.kafka.service.plan import Plan


def judge_labels(plan: Plan, features: TopicSample, labels: TopicSample) -> Iterator[Finding]:
    by_id, start = plan.limits.join_by == "id", _start(labels)

    def name(message: Features | Label) -> tuple[str, str]:
        return "" if by_id else message.key, str(message.id)

    told = sorted((m for m in labels.messages if isinstance(m, Label)), key=_time)
    asked = sorted((m for m in features.messages if isinstance(m, Features)), key=_time)
    found = {name(label): (arrival, label) for arrival, label in enumerate(told)}
    rows, classes = [], set[str]()
    for message in asked:
        row = Row(message.prediction, message.time, message.variant)
        row.excused = _time(message) < start or plan.limits.default_label is not None
        row.describe(message, classes)
        if name(message) in found:
            arrival, label = found[name(message)]
            row.settle(label.label, label.time, arrival)
        rows.append(row)
    seen = evidence_of(rows, [label.label for label in told], classes)
    late = sum(row.delay > (plan.limits.label_window or inf) for row in rows)
    seen = replace(seen, in_time=int(seen.labelled.sum()) - late, late=late)
    for caution in check_labels(seen, plan.method, plan.limits):
        yield Finding("fail" if caution.fatal else "warn", "messages", caution.text)


def _start(labels: TopicSample) -> float:
    """The time from which the sample has every partition's labels."""
    oldest: dict[object, float] = {}
    for taken, message in () if labels.whole else labels.accepted:
        oldest.setdefault(taken.log, message.time or -inf)
    return max(oldest.values(), default=-inf)


def _time(message: Features | Label) -> float:
    return -inf if message.time is None else message.time
