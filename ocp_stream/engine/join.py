"""The join of late labels to their predictions.

An id passes through these states, and a repeat in any of them is ignored:

    features --> pending --label--> settled --> forgotten
    label -----> held --features--> settled

Under `label_revisions` a label is *revisable* first, and arrives as above when its wait is over.
Each variant of an id is pending on its own; one that comes to a settled id is settled at once.

The join does only this bookkeeping, which never depends on a set. So a whole batch can be planned
first, and computed afterwards in any process.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import msgspec

from ocp_stream.engine.events import MAX_RAW_BYTES, Message, Rejected, refused
from ocp_stream.engine.expiry import Clock, Deadlines
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.keys import Key, Shape, feature_count
from ocp_stream.engine.messages import Features, Label, Withdrawal
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.names import Handle, Name, handle_of, variant_name
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.waiting import Changes, Held, HeldLabels, Pending, Settled

Plan = list[Step | Rejected]
"""What to predict, learn and reject, in order."""


@dataclass(slots=True)
class Counts:
    """What the join dropped without an event, since the state began.

    `repeated_features` are among the `duplicates`. `conflicts` are not: they are repeated labels
    with another value.
    """

    duplicates: int = 0
    evicted: int = 0
    expired_keys: int = 0
    repeated_features: int = 0
    conflicts: int = 0
    withdrawn: int = 0


class Join:
    """Nothing expires until a time is past `_due`."""

    def __init__(self, settings: MethodSettings, limits: JoinSettings, store: KeyStore) -> None:
        key_ttl = inf if limits.key_ttl is None else limits.key_ttl
        # No longer than its key, so that a label never finds its key gone.
        pending_ttl = min(key_ttl, inf if limits.pending_ttl is None else limits.pending_ttl)
        self.limits = limits
        self.changes = Changes()
        self.keys: dict[Handle, Key] = {}
        self.pending = Pending(pending_ttl, self.changes)
        self.held = HeldLabels(limits.label_grace, self.changes)
        self.revisable = HeldLabels(limits.label_revisions or 0.0, self.changes, in_order=True)
        self.settled = Settled(limits.max_settled)
        self.serial = 0
        self.clock = Clock()
        self.counts = Counts()
        self.delays: list[float] = []
        self.has_variants = False
        self.last_conflict: str | None = None
        self._store, self._feature_count = store, settings.feature_count
        # A key keeps the shape of its first features, unless the method can do without them.
        self._shaped = "features" in needs(settings).fields or not needs(settings).optional
        self._pending_ttl = pending_ttl
        self._key_until: Deadlines[Handle] = Deadlines(key_ttl, self._key_stamp)
        self._due = inf

    def plan(self, messages: Iterable[Message]) -> Plan:
        plan: Plan = []
        by_id = self.limits.join_by == "id"
        for message in messages:
            if type(message) is Rejected:
                plan.append(message)
                continue
            key = "" if by_id else message.key
            name = f"{len(key)}:{key}{message.id}"
            if type(message) is Features:
                self._take_features(name, message, plan)
            elif type(message) is Label:
                self._take_label(name, message, plan)
            else:
                self._withdraw(name, message, plan)
        return plan

    def _take_features(self, of_id: Name, message: Features, plan: Plan) -> None:
        name, handle, variant = of_id, message.key, message.variant
        if variant is not None:
            name, handle = variant_name(of_id, variant), handle_of(handle, variant)
        if name in self.pending or name in self.settled:
            self.counts.duplicates += 1
            self.counts.repeated_features += 1
            return
        shape = None
        if message.features is not None:
            shape = self.shape_of(message)
            if misfit := self.misfit(self.keys.get(handle), shape):
                plan.append(refused(message, "feature_count", misfit))
                return
        stamp = self._tick(message.time, plan)
        key = self.keys.get(handle)
        if key is None:
            # After the clock has moved, or a full engine with only new keys would never expire one.
            if len(self.keys) >= self.limits.max_keys:
                detail = f"max_keys ({self.limits.max_keys}) is reached; raise it or set key_ttl"
                plan.append(refused(message, "too_many_keys", detail))
                return
            key = self._store.new_key(message.key, variant, shape)
            key.stamp = stamp
            self.add_keys({handle: key})
        self._touch(key, stamp)
        self.serial += 1
        ticket = Ticket(key, self.serial, stamp)
        plan.append(Step(message, ticket, key.method))
        if self.held and of_id in self.held:
            label = self.held.release(of_id)
            self.settled.add(of_id, label.label)
        elif variant is not None and (known := self.settled.get(of_id)) is not None:
            label = Label(message.key, message.id, message.time, known, message.source)
        else:
            self._open(name, of_id, ticket)
            return
        plan.append(Step(label, ticket, key.method))
        if variant is not None:
            self.settled.add(name, None)

    def _open(self, name: Name, of_id: Name, ticket: Ticket) -> None:
        pending = self.pending
        pending.add(name, ticket, of_id)
        if ticket.stamp + self._pending_ttl < self._due:
            self._due = ticket.stamp + self._pending_ttl
        while len(pending) > self.limits.max_pending:
            self._evict(pending.oldest())

    def _take_label(self, name: Name, message: Label, plan: Plan) -> None:
        if self._is_repeat(name, message):
            return
        had_revisable = bool(self.revisable)
        stamp = self._tick(message.time, plan)
        # The clock may have let the label go that this one would have revised.
        if had_revisable and self._is_repeat(name, message):
            return
        if name in self.revisable:
            earlier = self.revisable[name]
            self.revisable.put(name, Held(_cut(message), earlier.serial, earlier.stamp))
        elif self.limits.label_revisions:
            self._await_revisions(name, message, plan)
        else:
            self._settle(name, message, stamp, plan)

    def _is_repeat(self, name: Name, message: Label) -> bool:
        if name in self.pending or name in self.pending.variants:
            return False
        if name in self.held:
            first: float | str | None = self.held[name].label.label
        elif name in self.settled:
            first = self.settled[name]
        else:
            return False
        if first is None or first == message.label:
            self.counts.duplicates += 1
        else:
            self.counts.conflicts += 1
            self.last_conflict = self._conflict(message, first)
        return True

    def _conflict(self, message: Label, first: float | str) -> str:
        whose = f" of key {message.key!r}" if self.limits.join_by == "key" else ""
        cure = "a longer" if self.limits.label_revisions else "if labels are corrected,"
        return (
            f"id {message.id!r}{whose} was labelled {first!r} and then {message.label!r}, which "
            f"was ignored; {cure} --label-revisions DURATION would wait for the last value"
        )

    def _await_revisions(self, name: Name, message: Label, plan: Plan) -> None:
        stamp = self.clock.stamp(message.time)
        if stamp == inf:
            detail = "label_revisions waits in event time, and no message has had a time"
            plan.append(refused(message, "missing_field", detail))
            return
        self.serial += 1
        self.revisable.add(name, Held(_cut(message), self.serial, stamp))
        self._due = min(self._due, self.revisable.deadlines.due)
        while len(self.revisable) > self.limits.max_pending:
            self._end_revisions(next(iter(self.revisable)), plan)

    def _end_revisions(self, name: Name, plan: Plan) -> None:
        label = self.revisable.release(name)
        self._settle(name, label, self.clock.stamp(label.time), plan)

    def _settle(self, name: Name, label: Label, stamp: float, plan: Plan) -> None:
        """Give a label to all predictions of its id, or hold it."""
        pending, time = self.pending, label.time
        names = [name] if name in pending else []
        names += pending.variants.pop(name, ())
        if not names:
            self._hold(name, label, plan)
            return
        # Before its variants, which are then remembered as long as the label is.
        if name not in self.settled:
            self.settled.add(name, label.label)
        for each in names:
            ticket = pending.close(each)
            self._touch(ticket.key, stamp)
            if time is not None and time >= ticket.stamp:
                self.delays.append(time - ticket.stamp)
            if each is not name:
                self.settled.add(each, None)
            plan.append(Step(label, ticket, ticket.key.method))

    def _hold(self, name: Name, label: Label, plan: Plan) -> None:
        self.serial += 1
        self.held.add(name, Held(_cut(label), self.serial, self.clock.stamp(label.time)))
        self._due = min(self._due, self.held.deadlines.due)
        while len(self.held) > self.limits.max_held:
            plan.append(self._unmatched(next(iter(self.held)), "before max_held was reached"))

    def _withdraw(self, name: Name, message: Withdrawal, plan: Plan) -> None:
        """A delete that finds nothing is routine: old rows are purged."""
        self._tick(message.time, plan)
        for labels in (self.revisable, self.held):
            if name in labels:
                labels.release(name)
                self.counts.withdrawn += 1

    def shape_of(self, message: Features) -> Shape:
        if message.features is None or not self._shaped:
            return None
        return message.names or len(message.features)

    def misfit(self, key: Key | None, shape: Shape) -> str | None:
        """Why features of this shape can't be taken, if they can't."""
        if shape is None:
            return None
        if key is not None and key.shape != shape:
            return f"this key has {_describe(key.shape)}, not {_describe(shape)}"
        if self._feature_count not in (None, feature_count(shape)):
            return f"feature_count is {self._feature_count}, but got {_describe(shape)}"
        return None

    def _touch(self, key: Key, stamp: float) -> None:
        if key.method is None:
            self._store.wake(key)
        if stamp > key.stamp:
            key.stamp = stamp
        if key.lessons is None and self.changes.wanted:
            key.lessons = []
            self.changes.touched.append(key)

    def _unmatched(self, name: Name, when: str) -> Rejected:
        address = "key and id" if self.limits.join_by == "key" else "id"
        detail = f"no features with this {address} came {when}, or their prediction was evicted"
        return refused(self.held.release(name), "unmatched_label", detail)

    def _evict(self, name: Name) -> None:
        self.pending.evict(name)
        self.counts.evicted += 1

    def _tick(self, time: float | None, plan: Plan) -> float:
        """Move the clock to a message's time, and return the message's stamp."""
        if time is not None:
            self.clock.recent.append(time)
            if time > self._due:
                self._expire(plan)
            if self._pending_ttl == inf:
                return time
        return self.clock.stamp(time)

    def _expire(self, plan: Plan) -> None:
        now = self.clock.now()
        for name in self.revisable.expired(now):
            self._end_revisions(name, plan)
        for name in self.held.expired(now):
            plan.append(self._unmatched(name, "within label_grace"))
        for name in self.pending.expired(now):
            self._evict(name)
        for handle in self._key_until.expired(now):
            self._drop_key(handle)
            self.counts.expired_keys += 1
        self.review_deadlines()

    def review_deadlines(self) -> None:
        """Call it after filling the tables from outside."""
        waits = self._key_until, self.pending, self.revisable.deadlines, self.held.deadlines
        self._due = min(each.due for each in waits)

    def _key_stamp(self, handle: Handle) -> float | None:
        return self.keys[handle].stamp if handle in self.keys else None

    def add_keys(self, keys: dict[Handle, Key]) -> None:
        self.keys.update(keys)
        self.has_variants = self.has_variants or any(k.variant is not None for k in keys.values())
        if self._key_until.ttl < inf:
            for handle, key in keys.items():
                self._key_until.add(handle, key.stamp, len(self.keys))
            self._due = min(self._due, self._key_until.due)

    def _drop_key(self, handle: Handle) -> None:
        del self.keys[handle]
        if self.changes.wanted:
            self.changes.dropped.append(handle)

    def forget(self, keys: list[Key]) -> None:
        """Drop these keys, and evict their predictions, whose memos only they could read."""
        gone = set(keys)
        for name in [name for name, ticket in self.pending.items() if ticket.key in gone]:
            self._evict(name)
        for key in keys:
            self._drop_key(key.handle)

    def finish(self) -> Plan:
        """End the input: no label is revised any more, and no features come."""
        plan: Plan = []
        for name in list(self.revisable):
            self._end_revisions(name, plan)
        return plan + [self._unmatched(name, "before the input ended") for name in list(self.held)]


def _cut(label: Label) -> Label:
    return msgspec.structs.replace(label, raw=label.raw[:MAX_RAW_BYTES])


def _describe(shape: Shape) -> str:
    return f"the features {', '.join(shape)}" if isinstance(shape, tuple) else f"{shape} features"
