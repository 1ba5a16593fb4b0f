"""The join's tables: predictions that wait for labels, labels that wait, and ids that are done.

New predictions and settled ids are found at the ends of their tables. All else that the next
commit must write is noted in `changes`.
"""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from itertools import islice, takewhile
from math import inf
from typing import Any

import msgspec

from ocp_stream.engine.events import MAX_RAW_BYTES
from ocp_stream.engine.expiry import Deadlines
from ocp_stream.engine.keys import Key
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.names import Handle, Name, id_name


@dataclass(slots=True)
class Changes:
    """What has happened since the last commit. Nothing is noted unless `wanted`.

    `closed` holds serials that were stored. `labels` is filled where keys learn from each other,
    since the order across keys matters there.
    """

    wanted: bool = False
    touched: list[Key] = field(default_factory=list)
    dropped: list[Handle] = field(default_factory=list)
    held: list[Name] = field(default_factory=list)
    closed: list[int] = field(default_factory=list)
    labels: list[tuple[Handle, Any]] = field(default_factory=list)

    def take(self) -> "Changes":
        """What was noted; this one starts again."""
        taken = Changes()
        for name in [each.name for each in fields(self) if each.name != "wanted"]:
            setattr(taken, name, getattr(self, name))
            setattr(self, name, [])
        return taken


class Pending(dict[Name, Ticket]):
    """Predictions, oldest first. `variants` lists those of each id that has some, as issued.

    Most get their label long before they could expire. So a prediction is listed in the deadlines
    only when the oldest of the unlisted ones is due.
    """

    __slots__ = ("_changes", "_deadlines", "_last_listed", "_oldest", "_unlisted_since", "variants")

    def __init__(self, ttl: float, changes: Changes) -> None:
        self.variants: dict[Name, list[Name]] = {}
        self._deadlines: Deadlines[tuple[int, Name]] = Deadlines(ttl, self._stamp)
        self._changes = changes
        self._oldest: list[tuple[Name, int]] = []
        self._last_listed, self._unlisted_since = 0, inf

    def _stamp(self, entry: tuple[int, Name]) -> float | None:
        serial, name = entry
        ticket = self.get(name)
        return ticket.stamp if ticket and ticket.serial == serial else None

    def of_id(self, name: Name) -> list[Ticket]:
        """The predictions of an id, with and without a variant."""
        return [self[each] for each in (name, *self.variants.get(name, ())) if each in self]

    def add(self, name: Name, ticket: Ticket, of_id: Name | None = None) -> None:
        """Serials must rise. `of_id` is `id_name(name)`, if the caller has it at hand."""
        self[name] = ticket
        if ticket.key.variant is not None:
            self.variants.setdefault(of_id or id_name(name), []).append(name)
        if ticket.stamp < self._unlisted_since:
            self._unlisted_since = ticket.stamp

    @property
    def due(self) -> float:
        return min(self._deadlines.due, self._unlisted_since + self._deadlines.ttl)

    def expired(self, now: float) -> Iterator[Name]:
        """By stamp, then as issued. The caller must remove each before it takes the next."""
        self._list_due(now)
        return (name for _, name in self._deadlines.expired(now))

    def more_expire_than(self, count: int, now: float) -> bool:
        self._list_due(now)
        return self._deadlines.more_expire_than(count, now)

    def _list_due(self, now: float) -> None:
        if self._unlisted_since + self._deadlines.ttl < now:
            unlisted = self._newest(lambda ticket: ticket.serial > self._last_listed)
            for name, ticket in unlisted:
                self._deadlines.add((ticket.serial, name), ticket.stamp, len(self))
                self._last_listed = ticket.serial
            self._unlisted_since = inf

    def unstored(self) -> list[tuple[Name, Ticket]]:
        """Those that no page of the changelog holds yet."""
        return self._newest(lambda ticket: ticket.page < 0)

    def _newest(self, wanted: Callable[[Ticket], bool]) -> list[tuple[Name, Ticket]]:
        tickets = takewhile(wanted, reversed(self.values()))
        return list(zip(reversed(self), tickets, strict=False))[::-1]

    def close(self, name: Name) -> Ticket:
        """As `remove`, where the caller has taken all of the id's `variants` away."""
        ticket = self.pop(name)
        if ticket.page >= 0:
            self._changes.closed.append(ticket.serial)
        return ticket

    def remove(self, name: Name) -> Ticket:
        if (ticket := self.close(name)).key.variant is not None:
            siblings = self.variants[of_id := id_name(name)]
            siblings.remove(name)
            if not siblings:
                del self.variants[of_id]
        return ticket

    def oldest(self) -> Name:
        """The caller must remove it."""
        while True:
            # Listed in bulk, since a dict finds its first item by passing all the deleted ones.
            if not self._oldest:
                first = islice(self.items(), 4096)
                self._oldest = [(name, ticket.serial) for name, ticket in first][::-1]
            name, serial = self._oldest.pop()
            if name in self and self[name].serial == serial:
                return name


class Held(msgspec.Struct, gc=False):
    """A label that waits: for its features, or for corrections."""

    label: Label
    serial: int
    stamp: float
    page: int = -1
    revised: bool = False


class HeldLabels(OrderedDict[Name, Held]):
    """Oldest first. Of those with one deadline, `in_order` lets the earlier come first."""

    def __init__(self, wait: float, changes: Changes, *, in_order: bool = False) -> None:
        super().__init__()
        self.deadlines: Deadlines[tuple[int, Name]] = Deadlines(wait, self._stamp)
        self._changes, self._in_order = changes, in_order

    def _stamp(self, entry: tuple[int, Name]) -> float | None:
        serial, name = entry
        held = self.get(name)
        return held.stamp if held and serial in (0, held.serial) else None

    def begin(self, name: Name, label: Label, serial: int, stamp: float) -> None:
        self.add(name, Held(_cut(label), serial, stamp))

    def revise(self, name: Name, label: Label) -> None:
        """The new value keeps the place and the deadline of the old one."""
        self._put(name, Held(_cut(label), self[name].serial, self[name].stamp, revised=True))

    def add(self, name: Name, held: Held) -> None:
        self._put(name, held)
        self.deadlines.add((held.serial if self._in_order else 0, name), held.stamp, len(self))

    def _put(self, name: Name, held: Held) -> None:
        self[name] = held
        if self._changes.wanted:
            self._changes.held.append(name)

    def release(self, name: Name) -> Label:
        held = self.pop(name)
        # Also if it is not stored as it is now: an earlier value of it may be.
        if self._changes.wanted and (held.page >= 0 or held.revised or self._in_order):
            self._changes.closed.append(held.serial)
        return held.label

    def expired(self, now: float) -> Iterator[Name]:
        return (name for _, name in self.deadlines.expired(now))


def _cut(label: Label) -> Label:
    """A rejection shows no more of its text."""
    return msgspec.structs.replace(label, raw=label.raw[:MAX_RAW_BYTES])


class Settled(dict[Name, float | str | None]):
    """The latest labelled ids with their labels, and their variants. None is a label not known.

    `order` lists them, and `total` counts all that ever were.
    """

    __slots__ = ("_most", "order", "total")

    def __init__(self, most: int) -> None:
        self.order: deque[Name] = deque()
        self.total = 0
        self._most = most

    def add(self, name: Name, label: float | str | None) -> None:
        self[name] = label
        self.total += 1
        order = self.order
        order.append(name)
        if len(order) > self._most:
            self.pop(order.popleft(), None)

    def since(self, total: int) -> list[Name]:
        """Those that are still remembered, of all but the first `total`."""
        return list(islice(reversed(self.order), self.total - total))[::-1]

    def restore(self, names: list[Name], labels: list[float | str | None]) -> None:
        """Add ids that are stored already."""
        self.update(zip(names, labels, strict=True))
        self.order += names
        while len(self.order) > self._most:
            self.pop(self.order.popleft(), None)
