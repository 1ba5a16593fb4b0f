"""Builds the methods of an engine's keys: new, from a warm start, or from what was stored."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from sys import intern

import msgspec

from ocp_stream.engine.keys import Key, KeyRecord, Lesson, Shape
from ocp_stream.engine.messages import DEFAULT_KEY, Label
from ocp_stream.engine.methods.method import LearningKey, Places, SharingMethod, Step, Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.names import handle_of
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.engine.shifts import ShiftWatch
from ocp_stream.engine.spelling import spelling
from ocp_stream.engine.work import Work
from ocp_stream.errors import LearnerError

Warm = Mapping[str, bytes]
"""The states that new keys start from, by handle. The default key's serves those without one."""

SHARED = ""
"""In a `Warm`, the entry of what the keys share. No key is empty."""

# A key wakes between two pauses, so only so many labels may wait for that.
_LONGEST_BACKLOG = 32
_LESSONS_BETWEEN_PAUSES = 1024

_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode
_read_record = msgspec.msgpack.Decoder(KeyRecord).decode


class KeyStore:
    """`shared` is the method if keys learn from each other; `watch` is there under `shifts`."""

    def __init__(self, settings: MethodSettings, warm: Warm | None = None) -> None:
        self.warm = warm or {}
        self.method = blueprint(settings).method()
        self.shared = self.method if isinstance(self.method, SharingMethod) else None
        self.watch = ShiftWatch(settings, pooled=bool(self.shared)) if settings.shifts else None
        self.sibling: Callable[[str, str, Shape], KeyRecord | None] | None = None
        """Finds what a new variant inherits, if variants do."""
        self._levels = len(settings.alphas)
        self._learns_alone = isinstance(self.method.new(None), LearningKey)
        if self.shared and SHARED in self.warm:
            self.load_shared(self.warm[SHARED])

    def new_key(self, name: str, variant: str | None, shape: Shape) -> Key:
        key = Key(name, variant, handle_of(name, variant), shape, None, [0] * self._levels)
        record = self._first_record(name, variant, shape) if self.warm or self.sibling else None
        # A model of other features would be no start at all.
        if record is not None and record.shape == shape:
            key.stored, key.unjudged = record, record.unjudged
            key.labels_seen, key.covered = record.labels_seen, record.covered
            self.wake(key)
        else:
            key.method = self.method.new(variant)
        return key

    def _first_record(self, name: str, variant: str | None, shape: Shape) -> KeyRecord | None:
        # A table gives the usual spelling, and a message its sender's.
        usual, of_variant = spelling(name), variant and spelling(variant)
        record = self.warm_record(handle_of(name, variant), handle_of(usual, of_variant))
        if record is None and self.sibling and variant is not None:
            record = self.sibling(name, variant, shape)
        return record or self.warm_record(
            handle_of(DEFAULT_KEY, of_variant), name, usual, DEFAULT_KEY
        )

    def warm_record(self, *handles: str) -> KeyRecord | None:
        """That of the first of these that the warm start has."""
        return next((_read_record(self.warm[at]) for at in handles if at in self.warm), None)

    def wake(self, key: Key) -> None:
        assert key.stored is not None
        key.method = self.method.new(key.variant)
        key.method.load(_unpack(key.stored.method))
        if self.watch and key.stored.shifts:
            key.shifts = self.watch.detector(_unpack(key.stored.shifts))
        backlog, key.stored, key.backlog = key.backlog, None, None
        if backlog:
            self._teach(key, backlog)

    def awake_copy(self, key: Key) -> Key:
        """Of a key that is asleep, and stays so."""
        copy = msgspec.structs.replace(key)
        self.wake(copy)
        return copy

    def record(self, key: Key) -> KeyRecord:
        if key.backlog:
            self.wake(key)
        if key.stored:
            method, shifts = key.stored.method, key.stored.shifts if self.watch else None
        else:
            method = msgspec.Raw(_pack(key.method.state()))
            shifts = None if key.shifts is None else _pack(key.shifts.state())
        counts = key.stamp, key.labels_seen, key.covered
        return KeyRecord(key.name, key.shape, *counts, method, key.variant, key.unjudged, shifts)

    def relearn(self, lessons: Iterable[tuple[Key, list[Lesson]]]) -> Work[None]:
        """Learn stored labels again, without events; where that can wait, when the key wakes."""
        steps, taught = [], 0
        for key, listed in lessons:
            for lesson in listed:
                key.count(lesson.covered)
            if key.method is None:
                backlog = key.backlog + listed if key.backlog else listed
                if not backlog or (self._learns_alone and len(backlog) <= _LONGEST_BACKLOG):
                    key.backlog = backlog
                    continue
                self.wake(key)
            if self._learns_alone:
                self._teach(key, listed)
            else:
                steps += [self._replayed(key, lesson) for lesson in listed]
                self._rewatch(key, listed)
            if (taught := taught + len(listed)) > _LESSONS_BETWEEN_PAUSES:
                taught = 0
                yield ()
        if steps:
            yield from self.method.work(steps)

    def _replayed(self, key: Key, lesson: Lesson) -> Step:
        ticket = Ticket(key, memo=self.method.read_memo(lesson.memo))
        return Step(Label(key.name, 0, None, lesson.label), ticket, key.method)

    def _teach(self, key: Key, lessons: Sequence[Lesson]) -> None:
        for lesson in lessons:
            # It failed when the label came, too, and was reported then.
            with suppress(LearnerError):
                key.method.learn(self.method.read_memo(lesson.memo), lesson.label)
        self._rewatch(key, lessons)

    def _rewatch(self, key: Key, lessons: Sequence[Lesson]) -> None:
        if self.watch:
            self.watch.relearn(key, lessons)

    def relearn_shared(self, lessons: Sequence[Lesson]) -> Work[None]:
        assert self.shared is not None
        read = self.method.read_memo
        yield from self.shared.relearn([(read(lesson.memo), lesson.label) for lesson in lessons])
        if self.watch:
            self.watch.relearn_pooled(lessons)

    def shared_state(self) -> bytes:
        assert self.shared is not None
        return _pack((self.shared.state(), self.watch and self.watch.pooled_state()))

    def load_shared(self, packed: bytes) -> None:
        assert self.shared is not None
        shared, pooled = _unpack(packed)
        self.shared.load(shared)
        if self.watch:
            self.watch.load_pooled(pooled)

    # Going on from `old`, which had other alphas.

    def adopt_key(self, old: "KeyStore", key: Key, places: Places) -> None:
        if key.method is None:
            old.wake(key)
        earlier, key.method = key.method, self.method.new(key.variant)
        key.method.adopt(earlier, places)
        unjudged = key.unjudged or [0] * len(key.covered)
        key.unjudged = [key.labels_seen if at is None else unjudged[at] for at in places]
        key.covered = [0 if at is None else key.covered[at] for at in places]

    def adopt_shared(self, old: "KeyStore", places: Places) -> None:
        assert self.shared is not None and old.shared is not None
        self.shared.adopt(old.shared, places)
        if self.watch and old.watch:
            self.watch.load_pooled(old.watch.pooled_state())


def asleep(record: KeyRecord, page: int = -1) -> Key:
    # Or the key would keep its whole page in memory.
    record.method = record.method.copy()
    name, variant = record.name, record.variant
    if variant is not None:
        # Each of these texts comes many times.
        record.name, record.variant = name, variant = intern(name), intern(variant)
    return Key(
        name,
        variant,
        name if variant is None else record.handle,
        record.shape,
        None,
        record.covered,
        record.labels_seen,
        record.stamp,
        page,
        record,
        record.unjudged,
    )
