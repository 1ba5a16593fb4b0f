"""Notices features and labels that are placed by different rules, and so seldom meet.

A few keys fit any rule by chance, and keys that were placed before a topic gained partitions fit
none. So a partitioner is blamed only when both topics have shown theirs beyond doubt.
"""

import time
from collections.abc import Iterable

from ocp_stream import logs
from ocp_stream.engine.events import Rejected
from ocp_stream.kafka.partitioners import CLIENTS, partition_of

MURMUR2, CRC32, UNKEYED, OTHER = "murmur2", "crc32", "no key", "other"

_MOST_RECORDS, _MOST_KEYS, _LONGEST_KEY = 1024, 64, 256
_LEAST_ODDS = 1000
"""Against keys that fit a rule by chance."""
_LONELY_SECONDS = 2.0
_HOW = {
    MURMUR2: f"by murmur2 ({CLIENTS['murmur2']})",
    CRC32: f"by CRC32 ({CLIENTS['crc32']})",
    UNKEYED: "without a record key",
    OTHER: "by no known rule (as when the topic has gained partitions since)",
}
_GATHER = "--gather, which joins across partitions"
_CURE = "give both producers the same partitioner (in librdkafka, partitioner=murmur2_random)"
_KEY_CURE = "give features and labels the same record key"

log = logs.get_logger(__name__)


class KeySample:
    """The rules that would have sent all of one topic's sampled keys to this partition."""

    def __init__(self, partition: int, partitions: int, known: str | None = None) -> None:
        self.rule = known
        """None while it is in doubt."""
        self.wanted = _MOST_RECORDS if partitions > 1 else 0
        self.possible = {MURMUR2, CRC32, UNKEYED}
        self.keys: set[bytes] = set()
        self._partition, self._partitions = partition, partitions

    def add(self, keys: Iterable[bytes | None]) -> None:
        for key in (key or b"" for key in keys if self.wanted):
            self.wanted -= 1
            if key not in self.keys and len(key) <= _LONGEST_KEY:
                self.keys.add(key)
                self.possible &= self._rules(key)
            if len(self.keys) == _MOST_KEYS:
                self.wanted = 0
        beyond_chance = self._partitions ** len(self.keys) >= _LEAST_ODDS
        if self.possible <= {UNKEYED} or (len(self.possible) == 1 and beyond_chance):
            self.rule = next(iter(self.possible), OTHER)

    def _rules(self, key: bytes) -> set[str]:
        if not key:
            return {UNKEYED}
        return {r for r in CLIENTS if partition_of(key, self._partitions, r) == self._partition}


class Placement:
    """What one partition has seen of how the two producers place their keys."""

    def __init__(self, partition: int, partitions: int, features_rule: str | None) -> None:
        self.features = KeySample(partition, partitions, features_rule)
        self.labels = KeySample(partition, partitions)
        self._partition, self._partitions = partition, partitions
        self._warned = False
        self._lonely_since = 0.0

    def warn(self, has_features: bool) -> None:
        """Warn once, as soon as the mismatch shows. Rejections come only after --label-grace."""
        if self._warned or not self.labels.keys:
            return
        if not (has_features or self.features.keys):
            self._lonely_since = self._lonely_since or time.monotonic()
            if time.monotonic() - self._lonely_since > _LONELY_SECONDS:
                self._warn("labels reach a partition that has no features", self._guess())
        elif OTHER not in (self.features.rule, self.labels.rule) and (cause := self._mismatch()):
            self._warn("features and labels are partitioned differently", cause)

    def explain(self, rejection: Rejected, key_is_known: bool) -> None:
        """Add the likely cause to the rejection of a label whose key has no features here."""
        if key_is_known or self._partitions == 1:
            return
        if cause := self._mismatch():
            rejection.detail += f"; {cause}"
        elif self.features.rule is None or self.labels.rule is None:
            rejection.detail += f"; if its features are in another partition, run with {_GATHER}"

    def _warn(self, event: str, detail: str) -> None:
        self._warned = True
        log.warning(event, partition=self._partition, detail=detail)

    def _mismatch(self) -> str | None:
        features, labels = self.features.rule, self.labels.rule
        if features is None or labels is None or features == labels != UNKEYED:
            return None
        seen = f"features are placed {_HOW.get(features, features)}, labels {_HOW[labels]}"
        if UNKEYED in (features, labels):
            return f"{seen}; {_KEY_CURE}, or run with {_GATHER}"
        return f"{seen}; {'' if OTHER in (features, labels) else f'{_CURE}, or '}run with {_GATHER}"

    def _guess(self) -> str:
        rules = self.labels.possible or {OTHER}
        seen = f"labels are placed {' or '.join(_HOW[rule] for rule in sorted(rules))}"
        cure = _KEY_CURE if UNKEYED in rules else _CURE
        return (
            f"{seen}; if features are placed otherwise, {cure}; if the topics have gained "
            f"partitions, or in any case, run with {_GATHER}"
        )
