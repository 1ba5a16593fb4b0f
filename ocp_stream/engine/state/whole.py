"""A whole engine as the commits of a new changelog. The engine is left as it is."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Protocol, TypeVar

import msgspec

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.state import entries
from ocp_stream.engine.state.format import HEAD_KEY, PART_BYTES, Head, Record, Section, split_page

T = TypeVar("T")

# A page of about this size is quick to commit, and to restore between two pauses.
_PAGE_BYTES = 1 << 20
_ENTRIES_IN_A_PAGE, _PATHS_IN_A_PAGE = 2000, 200


class Elsewhere(Protocol):
    """Pending predictions that are kept outside the engine's join, and the format they need."""

    format: int

    def sections(self) -> Iterable[Section]: ...


def whole_state(
    engine: Engine, part_bytes: int = PART_BYTES, elsewhere: Elsewhere | None = None
) -> Iterator[list[Record]]:
    """The records of each commit. Only after the last do they make up the state."""
    version = max(entries.lowest_format(engine), elsewhere.format if elsewhere else 1)
    sections = chain(_sections(engine, version), elsewhere.sections() if elsewhere else ())
    totals = entries.totals(engine.join)
    identity = entries.identity(engine.settings, engine.join.limits)
    for number, section in enumerate(sections, 1):
        page = msgspec.msgpack.encode((totals, section, Section()))
        head = Head(version, identity, 1, number, entries.options(engine))
        yield [*split_page(number, page, part_bytes), (HEAD_KEY, msgspec.json.encode(head))]


def _sections(engine: Engine, version: int) -> Iterator[Section]:
    join, store = engine.join, engine.key_store
    section, size = Section(shared=store.shared_state() if store.shared else None), 0
    for key in join.keys.values():
        section.keys.append(record := store.record(key))
        size += len(record.method) + len(record.shifts or b"")
        if size > _PAGE_BYTES or len(section.keys) >= _ENTRIES_IN_A_PAGE:
            yield section
            section, size = Section(), 0
    yield section
    if paths := engine.paths:
        for some in _pages(paths.names(), _PATHS_IN_A_PAGE):
            yield Section(paths=list(map(paths.stored, some)))
    for tickets in _pages(join.pending.items()):
        yield Section(pending=entries.pending_entries(tickets, version))
    for labels in _pages(join.held.items()):
        yield Section(held=[entries.held_entry(*each) for each in labels])
    for labels in _pages(join.revisable.items()):
        yield Section(revisable=[entries.held_entry(*each) for each in labels])
    first = join.settled.total - len(join.settled.order)
    for names in _pages(join.settled.order):
        labelled = entries.SettledRun(first, names, list(map(join.settled.get, names)))
        labelled.write(section := Section())
        first += len(names)
        yield section


def _pages(things: Iterable[T], size: int = _ENTRIES_IN_A_PAGE) -> Iterator[list[T]]:
    rest = iter(things)
    while page := list(islice(rest, size)):
        yield page
