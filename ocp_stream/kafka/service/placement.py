"""Notices features and labels that are placed by different rules, and so seldom meet."""

import time
from collections.abc import Iterable

from ocp_stream import logs
from ocp_stream.engine.events import Rejected
from ocp_stream.kafka.partitioners import CLIENTS, partition_of

MURMUR2, CRC32, UNKEYED, OTHER = "murmur2", "crc32", "no key", "other"

_SAMPLE = 64
_LONGEST_KEY = 256
_LONELY_SECONDS = 2.0
_HOW = {
    MURMUR2: f"by murmur2 ({CLIENTS['murmur2']})",
    CRC32: f"by CRC32 ({CLIENTS['crc32']})",
    UNKEYED: "at random, as they have no record key",
    OTHER: "by an unknown partitioner",
}
_CURE = "give both producers the same partitioner: in librdkafka, set partitioner=murmur2_random"
_KEY_CURE = "give features and labels the same record key"

log = logs.get_logger(__name__)


class Sample:
    """The rules that would have sent all of one topic's sampled keys to this partition."""

    def __init__(self, partition: int, partitions: int, known: str | None = None) -> None:
        self.rule = known
        self.wanted = _SAMPLE if partitions > 1 else 0
        self._at = partition, partitions
        self._possible = {MURMUR2, CRC32, UNKEYED}

    def add(self, keys: Iterable[bytes | None]) -> None:
        for key in keys:
            if not self.wanted:
                break
            self.wanted -= 1
            if len(key or b"") <= _LONGEST_KEY:
                self._possible &= _rules(key, *self._at)
        if len(self._possible) <= 1:
            self.rule = next(iter(self._possible), OTHER)


class Placement:
    """What one partition has seen of both producers."""

    def __init__(self, partition: int, partitions: int, features_rule: str | None) -> None:
        self.features = Sample(partition, partitions, features_rule)
        self.labels = Sample(partition, partitions)
        self._partition, self._partitions = partition, partitions
        self._warned = False
        self._lonely_since = 0.0

    def warn(self, has_features: bool) -> None:
        """Say it once, as soon as it shows: a label is rejected only after its grace period."""
        features, labels = self.features.rule, self.labels.rule
        if self._warned or labels is None or OTHER in (features, labels):
            return
        if features is None and not has_features:
            self._lonely_since = self._lonely_since or time.monotonic()
            if time.monotonic() - self._lonely_since > _LONELY_SECONDS:
                self._warn("labels reach a partition that has no features", None, labels)
        elif features is not None and (features != labels or labels == UNKEYED):
            self._warn("features and labels are partitioned differently", features, labels)

    def _warn(self, event: str, features: str | None, labels: str) -> None:
        self._warned = True
        log.warning(event, partition=self._partition, detail=_diagnosis(features, labels))

    def explain(self, rejection: Rejected, key_is_known: bool) -> None:
        """Add the likely cause to the rejection of a label whose key has no features here."""
        if key_is_known or self._partitions == 1 or rejection.key is None:
            return
        features, labels = self.features.rule, self.labels.rule
        if labels not in (UNKEYED, OTHER):
            fitting = _rules(rejection.key.encode(), self._partition, self._partitions)
            if len(fitting) == 2 and features != UNKEYED:
                return
            labels = min(fitting, default=OTHER)
        if features != labels or labels == UNKEYED:
            rejection.detail += f"; {_diagnosis(features, labels)}"


def _diagnosis(features: str | None, labels: str) -> str:
    cure = _KEY_CURE if UNKEYED in (features, labels) else _CURE
    if features is None:
        return f"labels are placed {_HOW[labels]}; if features are placed otherwise, {cure}"
    return f"features are placed {_HOW.get(features, features)}, labels {_HOW[labels]}; {cure}"


def _rules(key: bytes | None, partition: int, partitions: int) -> set[str]:
    if not key:
        return {UNKEYED}
    return {rule for rule in CLIENTS if partition_of(key, partitions, rule) == partition}
