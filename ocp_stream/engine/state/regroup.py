"""Redistributes engines' state over another number of partitions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, replace
from heapq import merge
from typing import Any

import msgspec

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.join import Counts
from ocp_stream.engine.key_store import asleep
from ocp_stream.engine.keys import Key, KeyRecord
from ocp_stream.engine.messages import DEFAULT_KEY
from ocp_stream.engine.names import Handle, Name, id_name, key_and_id
from ocp_stream.engine.planning.paths import is_calibrator
from ocp_stream.engine.settings import JoinBy
from ocp_stream.engine.waiting import Held
from ocp_stream.errors import InputError


def regroup(
    engines: Sequence[Engine],
    count: int = 1,
    place: Callable[[str], int] = lambda text: 0,
    by: JoinBy = "key",
) -> list[Engine]:
    """`count` engines that go on from these. `place` gives the partition of a key, or of an id.

    If records are placed by id, each new engine gets a copy of every key. Calibrations can't be
    merged, so where several engines had a key, the copy with the most labels is kept. The same
    goes for the state that keys share.
    """
    first, limits = engines[0], engines[0].join.limits
    bounds = ("max_held", "max_pending", "max_settled", "max_keys")
    roomy: dict[str, Any] = {name: getattr(limits, name) * len(engines) for name in bounds}
    new = [
        Engine(first.settings, replace(limits, **roomy), first.key_store.warm) for _ in range(count)
    ]
    where = _Places(new, place, by)
    _move_keys(engines, where)
    _move_pending(engines, where)
    _move_held(engines, where)
    _move_settled(engines, where)
    _move_paths(engines, where)
    if first.key_store.shared:
        wisest = max(engines, key=lambda old: sum(k.labels_seen for k in old.join.keys.values()))
        for engine in new:
            engine.key_store.load_shared(wisest.key_store.shared_state())
    # The slowest clock, so that nothing expires before its own partition has caught up.
    clocks = [old.join.clock for old in engines if old.join.clock.recent]
    for engine in new:
        engine.join.clock.recent.extend(min(clocks, key=lambda c: c.now()).recent if clocks else ())
        engine.join.review_deadlines()
    new[0].join.counts = Counts(*map(sum, zip(*(astuple(e.counts) for e in engines), strict=True)))
    return new


class _Places:
    def __init__(self, engines: list[Engine], place: Callable[[str], int], by: JoinBy) -> None:
        self.engines, self.by, self._place = engines, by, place

    def __call__(self, key: str, id: str) -> list[Engine]:
        """The engines that get this key and id: all of them, if the placing part is missing."""
        text = key if self.by == "key" else id
        return [self.engines[self._place(text)]] if text else self.engines


def _move_keys(engines: Sequence[Engine], where: _Places) -> None:
    best: dict[Handle, tuple[Key, Engine]] = {}
    stamps: dict[Handle, float] = {}
    for old in engines:
        for handle, key in old.join.keys.items():
            if handle not in best or key.labels_seen > best[handle][0].labels_seen:
                best[handle] = key, old
            stamps[handle] = max(stamps.get(handle, key.stamp), key.stamp)
    for handle, (key, old) in best.items():
        record = msgspec.structs.replace(old.key_store.record(key), stamp=stamps[handle])
        packed = msgspec.msgpack.encode(record)
        for engine in where(key.name, ""):
            engine.join.add_keys({handle: asleep(msgspec.msgpack.decode(packed, type=KeyRecord))})


def _move_paths(engines: Sequence[Engine], where: _Places) -> None:
    """Where several engines had a calibrator, the copy with the most paths goes last and wins."""
    entries = [
        (table.calibrator(name[0]).settled if is_calibrator(name) else 0, table.stored(name))
        for table in filter(None, (old.paths for old in engines))
        for name in table.names()
    ]
    for _, entry in sorted(entries, key=lambda each: each[0]):
        for engine in where(entry[0], "")[: None if is_calibrator(entry) else 1]:
            assert engine.paths is not None
            engine.paths.apply([entry])


def _oldest_first(tables: list[Any]) -> Iterator[tuple[Name, Any]]:
    return merge(*(table.items() for table in tables), key=lambda item: item[1].stamp)


def _move_pending(engines: Sequence[Engine], where: _Places) -> None:
    for name, ticket in _oldest_first([old.join.pending for old in engines]):
        (engine,) = where(ticket.key.name, key_and_id(id_name(name))[1])
        join = engine.join
        if name not in join.pending:
            join.serial += 1
            key = join.keys[ticket.key.handle]
            join.pending.add(
                name, msgspec.structs.replace(ticket, serial=join.serial, key=key, page=-1)
            )
            join.has_served |= bool(ticket.request and ticket.request.served)
            engine.had_faults |= ticket.failed
            engine.changed_alphas |= ticket.other_alphas


def _move_held(engines: Sequence[Engine], where: _Places) -> None:
    for table in ("held", "revisable"):
        for name, held in _oldest_first([getattr(old.join, table) for old in engines]):
            key, id = key_and_id(name)
            key = key or _key_of_label(name, held, engines, where)
            for engine in where(key, id)[:1]:
                engine.join.serial += 1
                getattr(engine.join, table).add(
                    name, Held(held.label, engine.join.serial, held.stamp)
                )


def _key_of_label(name: Name, held: Held, engines: Sequence[Engine], where: _Places) -> str:
    """The key of a label that is joined by id alone: its prediction's, if one is pending."""
    for old in engines:
        for each in (name, *old.join.pending.variants.get(name, ())):
            if each in old.join.pending:
                return str(old.join.pending[each].key.name)
    if held.label.key == DEFAULT_KEY and where.by == "key" and len(where.engines) > 1:
        raise InputError(
            f"the label of id {held.label.id!r} waits for its features and has no key, so the "
            "state can't be placed by key; place it by id, or use --gather"
        )
    return held.label.key


def _move_settled(engines: Sequence[Engine], where: _Places) -> None:
    """Move each engine's newest ids last, so that they are remembered the longest."""

    def aged(old: Engine) -> Iterator[tuple[int, Name, Engine]]:
        order = old.join.settled.order
        return ((age, name, old) for age, name in enumerate(order, -len(order)))

    for _, name, old in merge(*map(aged, engines), key=lambda item: item[0]):
        for engine in where(*key_and_id(id_name(name))):
            if name not in engine.join.settled:
                engine.join.settled.add(name, old.join.settled.get(name))
