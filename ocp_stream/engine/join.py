"""The join of late labels to their predictions.

An id passes through these states, and a repeat in any of them is ignored:

    features --> pending --label--> settled --> forgotten
    label -----> held --features--> settled

Each variant of an id is pending on its own; one that comes to a settled id is settled at once.

Under `label_revisions` a label is *revisable* first, and arrives as above when its wait is over.
`windows.py` has the join under `label_window`.

The join does only this bookkeeping, which never depends on a set. So a whole batch can be planned
first, and computed afterwards in any process.
"""

from collections.abc import Iterable, Sequence
from math import inf

from ocp_stream.engine.clock import MUCH, Clock, Jump
from ocp_stream.engine.counts import Counts as Counts
from ocp_stream.engine.counts import Sweep
from ocp_stream.engine.events import Message, Rejected, refused
from ocp_stream.engine.expiry import Deadlines
from ocp_stream.engine.key_store import KeyStore
from ocp_stream.engine.keys import Key
from ocp_stream.engine.messages import BLANK_CELL, Features, Label, Withdrawal
from ocp_stream.engine.methods.method import Request, Step, Ticket
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.names import Handle, Name, handle_of, variant_name
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.shapes import Shapes
from ocp_stream.engine.waiting import Changes, HeldLabels, Pending, Settled

Plan = list[Step | Rejected]
"""What to predict, learn and reject, in order."""


class Join:
    """`last_conflict`, `last_false_jump` and `last_sweep` are for warnings, and are not stored."""

    def __init__(self, settings: MethodSettings, limits: JoinSettings, store: KeyStore) -> None:
        self.limits, self.changes, self.counts = limits, Changes(), Counts()
        self.shapes = Shapes(settings)
        self.keys: dict[Handle, Key] = {}
        self.pending = Pending(limits.pending_wait, self.changes)
        self.held = HeldLabels(limits.label_grace, self.changes)
        revisions = inf if limits.label_window else limits.label_revisions or 0.0
        self.revisable = HeldLabels(revisions, self.changes, in_order=True)
        self.settled = Settled(limits.max_settled)
        # `in` is quicker on a view than on a subclass of dict.
        self._is_pending, self._is_settled = self.pending.keys(), self.settled.keys()
        waits = limits.waits or [limits.label_grace]
        self.clock = Clock(min(waits), max(waits))
        self.serial = 0
        self.delays: list[float] = []
        self.has_variants = self.has_served = False
        self.last_conflict: str | None = None
        self.last_false_jump: Jump | None = None
        self.last_sweep: Sweep | None = None
        self._store, self._has_waits = store, bool(limits.waits)
        self._default_label = limits.default_as(needs(settings).label)
        self._keeps_requests = bool(limits.label_window or limits.wide_outcomes)
        self._key_until: Deadlines[Handle] = Deadlines(limits.key_wait, self._key_stamp)
        self._pending_wait = limits.pending_wait
        # Nothing expires until a time is past this.
        self._due = inf

    def plan(self, messages: Iterable[Message]) -> Plan:
        plan: Plan = []
        by_id = self.limits.join_by == "id"
        take_features, take_label = self._take_features, self._take_label
        for message in messages:
            if type(message) is Rejected:
                plan.append(message)
                continue
            name = f"0:{message.id}" if by_id else f"{len(key := message.key)}:{key}{message.id}"
            if type(message) is Features:
                take_features(name, message, plan)
            elif type(message) is Label:
                take_label(name, message, plan)
            else:
                self._withdraw(name, message, plan)
        return plan

    def finish(self) -> Plan:
        """End the input: no label is revised any more, and no features come."""
        plan: Plan = []
        for name in list(self.revisable):
            self._end_revisions(name, plan)
        return plan + self._reject_held()

    def _reject_held(self) -> Plan:
        return [self._unmatched(name, "before the input ended") for name in list(self.held)]

    # Features

    def _take_features(self, of_id: Name, message: Features, plan: Plan) -> None:
        name, handle, variant = of_id, message.key, message.variant
        if variant is not None:
            name, handle = variant_name(of_id, variant), handle_of(handle, variant)
        if name in self._is_pending or name in self._is_settled:
            self.counts.duplicates += 1
            self.counts.repeated_features += 1
            return
        shape = None
        if message.features is not None:
            shape = self.shapes.of(message)
            if misfit := self.shapes.misfit(self.keys.get(handle), shape):
                plan.append(refused(message, "feature_count", misfit))
                return
        stamp = self._tick(of_id, message, plan)
        if self.limits.label_window and not self._admit(message, stamp, plan):
            return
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
        self.serial = serial = self.serial + 1
        ticket = Ticket(key, serial, stamp)
        if self._keeps_requests or message.served or (stamp != message.time and self._store.watch):
            self._keep_request(ticket, message)
        plan.append(Step(message, ticket, key.method))
        if self.held and of_id in self.held:
            self._meet_early_label(name, of_id, ticket, self.held.release(of_id), plan)
        elif variant is not None and (known := self.settled.get(of_id)) is not None:
            label = Label(message.key, message.id, message.time, known, message.source)
            self._meet_early_label(name, of_id, ticket, label, plan)
        else:
            self._open(name, of_id, ticket)

    def _admit(self, message: Features, stamp: float, plan: Plan) -> bool:
        """Whether features with this stamp get a set."""
        return True

    def _meet_early_label(
        self, name: Name, of_id: Name, ticket: Ticket, label: Label, plan: Plan
    ) -> None:
        if of_id not in self.settled:
            self.settled.add(of_id, label.label)
        if name != of_id:
            self.settled.add(name, None)
        plan.append(Step(label, ticket, ticket.key.method))

    def _keep_request(self, ticket: Ticket, message: Features) -> None:
        carried = message.carried if self.limits.wide_outcomes else None
        ticket.request = Request(message.id, message.time, carried, message.served)
        self.has_served |= bool(message.served)

    def _open(self, name: Name, of_id: Name, ticket: Ticket) -> None:
        pending = self.pending
        pending.add(name, ticket, of_id)
        if ticket.stamp + self._pending_wait < self._due:
            self._due = ticket.stamp + self._pending_wait
        while len(pending) > self.limits.max_pending:
            self._evict(pending.oldest())

    def _evict(self, name: Name) -> None:
        self.pending.remove(name)
        self.counts.evicted += 1

    def _time_out(self, name: Name, plan: Plan) -> None:
        self._evict(name)

    # Labels

    def _take_label(self, name: Name, message: Label, plan: Plan) -> None:
        awaited = name in self._is_pending or name in self.pending.variants
        if not awaited and self._is_repeat(name, message):
            return
        if not (self.revisable or self.limits.label_revisions):
            self._settle(name, message, self._tick(name, message, plan), plan)
            return
        had_revisable = bool(self.revisable)
        stamp = self._tick(name, message, plan)
        # The clock may have let the label go that this one would have revised.
        if had_revisable and not self.pending.of_id(name) and self._is_repeat(name, message):
            return
        if name in self.revisable:
            self.revisable.revise(name, message)
        elif self.limits.label_revisions:
            self._await_revisions(name, message, plan)
        else:
            self._settle(name, message, stamp, plan)

    def _is_repeat(self, name: Name, message: Label) -> bool:
        """Of a label that no prediction waits for."""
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
            self.last_conflict = _conflict(message, first, self.limits)
        return True

    def _settle(self, name: Name, label: Label, stamp: float, plan: Plan) -> None:
        """Give a label to all predictions of its id, or hold it."""
        pending, settled, time = self.pending, self.settled, label.time
        names: Sequence[Name] = pending.variants.pop(name, ())
        if name in self._is_pending:
            names = (name, *names) if names else (name,)
        elif not names:
            self._hold(name, label, plan)
            return
        if label.source is BLANK_CELL:
            for each in names:
                pending[each].defaulted = True
            self.counts.defaulted += len(names)
        # Before its variants, which are then remembered as long as the label is.
        if name not in self._is_settled:
            settled.add(name, label.label)
        for each in names:
            ticket = pending.close(each)
            self._touch(key := ticket.key, stamp)
            if time is not None and (delay := time - ticket.stamp) >= 0.0:
                self.delays.append(delay)
            if each is not name:
                settled.add(each, None)
            plan.append(Step(label, ticket, key.method))

    def _hold(self, name: Name, label: Label, plan: Plan) -> None:
        self._let_wait(self.held, name, label)
        while len(self.held) > self.limits.max_held:
            plan.append(self._unmatched(next(iter(self.held)), "before max_held was reached"))

    def _let_wait(self, table: HeldLabels, name: Name, label: Label) -> None:
        self.serial += 1
        table.begin(name, label, self.serial, self.clock.stamp(label.time))
        self._due = min(self._due, table.deadlines.due)

    def _unmatched(self, name: Name, when: str) -> Rejected:
        address = "key and id" if self.limits.join_by == "key" else "id"
        detail = f"no features with this {address} came {when}, or their prediction was evicted"
        return refused(self.held.release(name), "unmatched_label", detail)

    def _withdraw(self, name: Name, message: Withdrawal, plan: Plan) -> None:
        """A delete that finds nothing is routine: old rows are purged."""
        self._tick(name, message, plan)
        for labels in (self.revisable, self.held):
            if name in labels:
                labels.release(name)
                self.counts.withdrawn += 1

    # Labels that wait for revisions

    def _await_revisions(self, name: Name, message: Label, plan: Plan) -> None:
        if self.clock.stamp(message.time) == inf:
            plan.append(timeless(message, "label_revisions"))
            return
        self._let_wait(self.revisable, name, message)
        while len(self.revisable) > self.limits.max_pending:
            self._end_revisions(next(iter(self.revisable)), plan)

    def _end_revisions(self, name: Name, plan: Plan) -> None:
        label = self.revisable.release(name)
        self._settle(name, label, self.clock.stamp(label.time), plan)

    # Time

    def _tick(self, name: Name, message: Features | Label | Withdrawal, plan: Plan) -> float:
        """Move the clock to a message's time, and return the message's stamp."""
        time, clock = message.time, self.clock
        if time is None:
            return clock.stamp(time)
        recent = clock.recent
        # Nearly always, a message is a little later than those before it.
        if len(recent) > 1 and not clock.jump and 0.0 <= time - recent[-1] <= clock.shortest_wait:
            in_order = time >= recent[-2]
            recent.append(time)
        else:
            in_order = False
            self._weigh(time, name, message)
        if time > self._due:
            self._expire(plan)
        # A time that is past two of the other four is not before the median.
        return time if in_order or self._pending_wait == inf else clock.stamp(time)

    def _weigh(self, time: float, name: Name, message: Features | Label | Withdrawal) -> None:
        clock = self.clock
        at_stake = self._has_waits or self.held
        if not (clock.jump or (at_stake and clock.recent and time > clock.recent[-1])):
            clock.recent.append(time)
            return
        key: str | None = message.key
        if type(message) is not Features and self.limits.join_by == "id":
            key = next((ticket.key.name for ticket in self.pending.of_id(name)), None)
        alone = all(other.name == key for other in self.keys.values())
        # Not by the keys' labels: those are learnt after a batch is planned, wherever it was cut.
        taken = max(self.serial, self.settled.total) + len(self.keys)
        much = taken >= MUCH or bool(self._store.warm)
        if false := clock.weigh(time, key, message.source, 0 if alone else len(self.keys), much):
            self.counts.times_ahead += false.messages
            self.last_false_jump = false

    def _expire(self, plan: Plan) -> None:
        now, counts = self.clock.now(), self.counts
        keys, pending, evicted = len(self.keys), len(self.pending), counts.evicted
        for name in self.revisable.expired(now):
            self._end_revisions(name, plan)
        for name in self.held.expired(now):
            plan.append(self._unmatched(name, "within label_grace"))
        for name in self.pending.expired(now):
            self._time_out(name, plan)
        for handle in self._key_until.expired(now):
            self._drop_key(handle)
            counts.expired_keys += 1
        if len(self.keys) < keys or counts.evicted > evicted:
            sweep = Sweep(now, keys - len(self.keys), keys, counts.evicted - evicted, pending)
            self.last_sweep = sweep if sweep.is_large else self.last_sweep
        self.review_deadlines()

    def replace_pending(self, pending: Pending) -> None:
        """For a caller that keeps some of the predictions elsewhere."""
        self.pending, self._is_pending = pending, pending.keys()
        self.review_deadlines()

    def review_deadlines(self) -> None:
        """Call it after filling the tables from outside."""
        waits = self._key_until, self.pending, self.revisable.deadlines, self.held.deadlines
        self._due = min(each.due for each in waits)

    # Keys

    def _touch(self, key: Key, stamp: float) -> None:
        if key.method is None:
            self._store.wake(key)
        if stamp > key.stamp:
            key.stamp = stamp
        if key.lessons is None and self.changes.wanted:
            key.lessons = []
            self.changes.touched.append(key)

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


def timeless(message: Features | Label, setting: str) -> Rejected:
    detail = f"{setting} waits in event time, and no message has had a time"
    return refused(message, "missing_field", detail)


def _conflict(message: Label, first: float | str, limits: JoinSettings) -> str:
    whose = f" of key {message.key!r}" if limits.join_by == "key" else ""
    cure = "a longer" if limits.label_revisions else "if labels are corrected,"
    return (
        f"id {message.id!r}{whose} was labelled {first!r} and then {message.label!r}, which "
        f"was ignored; {cure} --label-revisions DURATION would wait for the last value"
    )
