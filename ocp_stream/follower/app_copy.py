"""All partitions of an app, and the choice of the one that answers a request."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from ocp_stream.conformal.scores import NO_ID
from ocp_stream.engine.events import Event, Prediction, Rejected
from ocp_stream.engine.messages import Features
from ocp_stream.engine.names import handle_of
from ocp_stream.engine.spelling import spelling
from ocp_stream.engine.status import KeyStatus
from ocp_stream.errors import OcpError
from ocp_stream.follower.partition import PartitionCopy
from ocp_stream.follower.routing import likeliest_rule
from ocp_stream.formats.limits import Invalid


class NotReady(OcpError):
    """There is no state to answer from yet."""


class AppCopy:
    """`settings` and `limits` are those that requests are read by.

    With `any_spelling`, `7.0` and `7` name one key, as in tables and Python calls. To the service
    they are two. `variant_fields` are those of the service's --variant, if known.
    """

    def __init__(
        self,
        partitions: Sequence[PartitionCopy],
        any_spelling: bool = False,
        variant_fields: tuple[str, ...] = (),
    ) -> None:
        self.variant_fields = variant_fields
        self.partitions, self._any_spelling = partitions, any_spelling
        self.settings, self.limits = partitions[0].engine.settings, partitions[0].engine.join.limits
        self.keys_share = partitions[0].engine.key_store.shared is not None
        self.review()

    def review(self) -> None:
        """Call it when the partitions have changed."""
        self.has_variants = any(partition.variants for partition in self.partitions)
        self._rule = likeliest_rule([partition.placement for partition in self.partitions])

    def peek_many(self, messages: Sequence[Features], paths: bool = True) -> list[Event]:
        """The events that the service would emit for these features now, in their order.

        Raises `Invalid` if one lacks its variant.
        """
        if self._any_spelling:
            for message in messages:
                message.key, message.variant = self._as_stored(message.key, message.variant)
        if self.has_variants and any(map(self._lacks_variant, messages)):
            some = self.variants()[0]
            raise Invalid(
                "missing_field",
                f'"variant" is missing; the keys of this app have variants, such as {some!r}',
            )
        if len(self.partitions) == 1:
            return self.partitions[0].peek_many(messages, paths)
        places: defaultdict[int, list[int]] = defaultdict(list)
        for place, message in enumerate(messages):
            places[self._partition_for(message.key, message.variant, message.id)].append(place)
        events: list[list[Event]] = [[] for _ in messages]
        for number, own in places.items():
            position, asked = -1, [messages[place] for place in own]
            for event in self.partitions[number].peek_many(asked, paths):
                # Any other event, such as a path, follows the prediction that completed it.
                position += type(event) is Prediction or type(event) is Rejected
                events[own[position]].append(event)
        return [event for of_message in events for event in of_message]

    def status(self, key: str, variant: str | None) -> KeyStatus | None:
        """Of a key that is spread over partitions, that of the one with the most labels."""
        if self._any_spelling:
            key, variant = self._as_stored(key, variant)
        number = self._partition_for(key, variant, NO_ID)
        return self.partitions[number].status(handle_of(key, variant))

    def variants(self) -> list[str]:
        """Shorter ones first, so that horizon 2 comes before horizon 10."""
        found = {variant for partition in self.partitions for variant in partition.variants}
        return sorted(found, key=lambda variant: (len(variant), variant))

    def _as_stored(self, key: str, variant: str | None) -> tuple[str, str | None]:
        """The state's spelling of a key and variant that it knows by another, as `7` for `7.0`."""
        handle = handle_of(key, variant)
        for partition in self.partitions:
            if handle in partition.engine.join.keys:
                return key, variant
        if variant is not None and variant not in (known := self.variants()):
            variant = next((each for each in known if spelling(each) == spelling(variant)), variant)
        usual = spelling(key)
        for name in (key, usual, *(each.spellings.get(usual, key) for each in self.partitions)):
            if self._holders(handle_of(name, variant)):
                return name, variant
        return key, variant

    def _lacks_variant(self, message: Features) -> bool:
        """Its answer would be that of a new key, whatever the real one has learnt."""
        return message.variant is None and not self._holders(message.key)

    def _holders(self, handle: str) -> dict[int, int]:
        """The partitions that have the key, each with its number of labels there."""
        return {
            number: labels
            for number, partition in enumerate(self.partitions)
            if (labels := partition.labels_seen(handle)) is not None
        }

    def _partition_for(self, key: str, variant: str | None, id: str | int) -> int:
        rule, count = self._rule, len(self.partitions)
        if rule and rule.field == "id" and id != NO_ID:
            return rule.partition(str(id), count)
        holders = self._holders(handle_of(key, variant))
        if len(holders) == 1:
            return next(iter(holders))
        if rule and rule.field == "key":
            return rule.partition(key, count)
        # Where the record would go can't be known, so the partition that has learnt most answers.
        sizes = holders or {n: len(each.engine.join.keys) for n, each in enumerate(self.partitions)}
        return max(sizes, key=sizes.__getitem__)


class Source(Protocol):
    """Keeps an `AppCopy` up to date, in a thread of its own."""

    kind: str
    """`changelog` or `file`."""
    loads: int
    """How often a whole file or partition was loaded."""

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def wait_until_ready(self, timeout: float | None) -> bool:
        """Whether it has caught up once. Raises if it never will."""

    def current(self) -> AppCopy:
        """Raises `NotReady`."""

    @property
    def state_age(self) -> float: ...
