"""One partition's engine, as of one commit, for any number of threads to ask."""

import threading
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain

from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.events import Event
from ocp_stream.engine.keys import Key, KeyRecord
from ocp_stream.engine.messages import Features
from ocp_stream.engine.names import Handle, Name, handle_of, id_name, key_and_id
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.spelling import spelling
from ocp_stream.engine.state.format import Page, StoredPage
from ocp_stream.engine.state.replica import Replica
from ocp_stream.engine.status import KeyStatus, status_of
from ocp_stream.engine.work import Work
from ocp_stream.follower.routing import PlacementSample


class PartitionCopy:
    """`variants` holds every variant that the partition has had.

    `spellings` has the keys that are not spelt the usual way, such as `7.0`, under that way.
    """

    def __init__(self, engine: Engine, number: int, partitions: int) -> None:
        join = engine.join
        self.engine = engine
        self.variants: set[str] = set()
        self.spellings: dict[str, str] = {}
        self.placement = PlacementSample(number, partitions)
        self._note_keys(join.keys.values())
        self.placement.add("id", map(_id_of, chain(join.pending, join.settled.order)))
        self._pending = Counter(ticket.key.handle for ticket in join.pending.values())
        self._lock = threading.Lock()

    def labels_seen(self, handle: Handle) -> int | None:
        """None for a key that is not here."""
        key = self.engine.join.keys.get(handle)
        return None if key is None else key.labels_seen

    def peek_many(self, messages: Sequence[Features], paths: bool = True) -> list[Event]:
        with self._lock:
            for message in messages:
                self._loaded(handle_of(message.key, message.variant))
            return self.engine.peek_many(messages, paths=paths and len(messages) > 1)

    def status(self, handle: Handle) -> KeyStatus | None:
        with self._lock:
            if (key := self._loaded(handle)) is None:
                return None
            method, alphas = self.engine.key_store.method, self.engine.settings.alphas
            return status_of(key, method, alphas, self._pending[handle])

    def _note_keys(self, keys: Collection[Key] | Collection[KeyRecord]) -> None:
        variants = {key.variant for key in keys if key.variant is not None}
        if not variants <= self.variants:
            # A new set, since another thread may be going through the old one.
            self.variants = self.variants | variants
        self.placement.add("key", (key.name for key in keys))
        self.spellings |= _unusual_spellings(keys)

    def _loaded(self, handle: Handle) -> Key | None:
        """A stored key is built once, where `peek` alone would build it for each request."""
        key = self.engine.join.keys.get(handle)
        if key is not None and key.method is None:
            self.engine.key_store.wake(key)
        return key


class FollowedPartition(PartitionCopy):
    """Keeps two replicas: one answers while the other learns, and then they change places.

    So a request never waits for learning, and never sees half a commit. The price is that each
    key is in memory twice, and each label is learnt twice.
    """

    def __init__(
        self,
        settings: MethodSettings,
        limits: JoinSettings,
        warm: Warm | None,
        number: int,
        partitions: int,
    ) -> None:
        self._answering, self._spare = (Replica(settings, limits, warm) for _ in range(2))
        super().__init__(self._answering.engine, number, partitions)
        self._key_of_pending: dict[int, Handle] = {}

    def advance(self, pages: Sequence[StoredPage]) -> Work[None]:
        """Learn these pages, and answer from the last of them. Then call `catch_up_spare`."""
        for stored in pages:
            self._note((yield from self._spare.apply(stored)))
        yield from self._spare.finish()
        with self._lock:
            self._answering, self._spare = self._spare, self._answering
            self.engine = self._answering.engine
        # Those of keys that have expired would pile up.
        if len(self.spellings) > 2 * len(keys := self.engine.join.keys):
            self.spellings = _unusual_spellings(keys.values())

    def catch_up_spare(self, pages: Sequence[StoredPage]) -> Work[None]:
        for stored in pages:
            yield from self._spare.apply(stored)
        yield from self._spare.finish()

    def _note(self, page: Page) -> None:
        """Keep what `status` and routing need of a page. Its pending sets are not kept."""
        owners, counts = self._key_of_pending, self._pending
        for section in (page.new, page.carried):
            for serial in section.closed:
                if (handle := owners.pop(serial, None)) is not None:
                    counts[handle] -= 1
                    if not counts[handle]:
                        del counts[handle]
            for entry in section.pending:
                if entry.serial not in owners:
                    owners[entry.serial] = handle = entry.key_handle
                    counts[handle] += 1
            self._note_keys(section.keys)
            self.placement.add("id", (_id_of(entry.name) for entry in section.pending))
            self.placement.add("id", (_id_of(name) for _, run in section.settled for name in run))


def _unusual_spellings(keys: Collection[Key] | Collection[KeyRecord]) -> dict[str, str]:
    return {usual: key.name for key in keys if (usual := spelling(key.name)) != key.name}


def _id_of(name: Name) -> str:
    return key_and_id(id_name(name))[1]
