"""Lets a new version of a model start from what another version has learnt.

The version is the first field of a variant. Siblings have the same key, and differ in that field
alone: with `--variant model,horizon`, `v2|3` may start from `v1|3`, and never from `v2|1`.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator

import msgspec

from ocp_stream.engine.events import Message
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.keys import Key, KeyRecord, Shape
from ocp_stream.engine.messages import DEFAULT_KEY, Features
from ocp_stream.engine.names import Handle, handle_of
from ocp_stream.engine.spelling import spelling

_VERSION = re.compile(r"(?:[^|\\]|\\.)*", re.DOTALL)
_HANDLE = re.compile(r"([0-9]{1,9})\0")


class Siblings:
    """`keys` are the engine's own. Without `live`, only the warm start has siblings."""

    def __init__(self, store: KeyStore, keys: dict[Handle, Key], *, live: bool) -> None:
        self._store, self._keys, self._live = store, keys, live
        heads = filter(None, map(_HANDLE.match, store.warm))
        self._warm_versions = _versions(head.string[head.end() + int(head[1]) :] for head in heads)
        self._versions: set[str] = set()
        self._last_seen: Key | None = None
        self._up_to_date = True
        """Whether the keys have learnt every label that the join has planned."""

    def parts(self, batch: list[Message]) -> Iterator[Iterable[Message]]:
        """Cuts a batch before each message that would copy a live sibling.

        The caller plans and carries out each part before it takes the next. So the copy has learnt
        exactly the labels before that message, wherever the batches begin.
        """
        rest = deque(batch)
        while rest:
            yield self._part(rest)

    def _part(self, rest: deque[Message]) -> Iterator[Message]:
        first = True
        while rest:
            self._up_to_date = copies = self._copies(rest[0])
            if copies and not first:
                break
            yield rest.popleft()
            first = False
        self._up_to_date = True

    def _copies(self, message: Message) -> bool:
        if not self._live or type(message) is not Features or message.variant is None:
            return False
        is_new = handle_of(message.key, message.variant) not in self._keys
        return is_new and bool(self._alive(message.key, message.variant))

    def record(self, name: str, variant: str, shape: Shape) -> KeyRecord | None:
        """What a new variant starts from: the sibling that was last active, if one has learnt."""
        alive = self._alive(name, variant) if self._live and self._up_to_date else []
        if key := max((k for k in alive if _fits(k, shape)), key=_recency, default=None):
            return _inherited(
                self._store.record(self._store.awake_copy(key) if key.backlog else key)
            )
        for owner in (name, spelling(name), DEFAULT_KEY):
            records = map(self._store.warm_record, _handles(owner, variant, self._warm_versions))
            fitting = (record for record in records if record and _fits(record, shape))
            if record := max(fitting, key=_recency, default=None):
                return _inherited(record)
        return None

    def _alive(self, name: str, variant: str) -> list[Key]:
        # New keys stand at the end, also those that a follower has added.
        newest = next(reversed(self._keys.values()), None)
        for key in reversed(self._keys.values()):
            if key is self._last_seen:
                break
            self._versions |= _versions([key.variant])
        self._last_seen = newest
        handles = [name, *_handles(name, variant, self._versions)]
        return [self._keys[handle] for handle in handles if handle in self._keys]


def _version(variant: str) -> str:
    return _VERSION.match(variant)[0]  # type: ignore[index]


def _versions(variants: Iterable[str | None]) -> set[str]:
    return {_version(variant) for variant in variants if variant is not None}


def _handles(name: str, variant: str, versions: Iterable[str]) -> list[Handle]:
    rest = variant[len(_version(variant)) :]
    return [handle_of(name, version + rest) for version in versions]


def _fits(sibling: Key | KeyRecord, shape: Shape) -> bool:
    return sibling.labels_seen > 0 and sibling.shape == shape


def _recency(sibling: Key | KeyRecord) -> tuple[float, int, str]:
    return sibling.stamp, sibling.labels_seen, sibling.variant or ""


def _inherited(record: KeyRecord) -> KeyRecord:
    """The new variant's coverage counts only its own sets."""
    levels = len(record.covered)
    unjudged = [record.labels_seen] * levels
    return msgspec.structs.replace(record, covered=[0] * levels, unjudged=unjudged)
