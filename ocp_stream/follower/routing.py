"""Which partition a request's record would go to, inferred from where earlier records went.

The changelog doesn't say how producers place records. But each partition holds keys and ids, and
only the true rule sends them all there.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Literal, NamedTuple, get_args

from ocp_stream.kafka.partitioners import CLIENTS, Partitioner, partition_of

Field = Literal["key", "id"]

_SAMPLE_SIZE = 64
_LEAST_FIT = 0.9
"""Below 1, because a few records may have been written to a partition by hand."""


class Rule(NamedTuple):
    field: Field
    partitioner: Partitioner

    def partition(self, text: str, partitions: int) -> int:
        return partition_of(text.encode(), partitions, self.partitioner)


_RULES = [Rule(field, partitioner) for field in get_args(Field) for partitioner in CLIENTS]


class PlacementSample:
    """How many of one partition's first keys and ids each rule would have sent there."""

    def __init__(self, partition: int, partitions: int) -> None:
        self.seen: dict[Field, set[str]] = {"key": set(), "id": set()}
        self.fits = Counter[Rule]()
        self.partition, self.partitions = partition, partitions

    def add(self, field: Field, texts: Iterable[str]) -> None:
        seen = self.seen[field]
        for text in set(islice(texts, _SAMPLE_SIZE - len(seen))) - seen:
            seen.add(text)
            for rule in (Rule(field, partitioner) for partitioner in CLIENTS):
                self.fits[rule] += rule.partition(text, self.partitions) == self.partition


def likeliest_rule(samples: list[PlacementSample]) -> Rule | None:
    """None if no rule fits. Of rules that fit equally, the commonest: by key, and murmur2."""

    def fit(rule: Rule) -> float:
        seen = sum(len(sample.seen[rule.field]) for sample in samples)
        return sum(sample.fits[rule] for sample in samples) / max(seen, 1)

    best = max(_RULES, key=fit)
    return best if fit(best) >= _LEAST_FIT else None
