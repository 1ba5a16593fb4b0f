"""The join under `label_window`: each prediction is settled when its own wait ends.

Until then its label is revisable, so the last value counts, and labels are learnt in the order of
their predictions. The wait is the one after which the plain join would evict the prediction.
"""

from math import inf

from ocp_stream.engine.join import Join, Plan, timeless
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.names import Name, id_name, key_and_id

_MOST_ENDED_BY_ONE = 100


class WindowJoin(Join):
    def finish(self) -> Plan:
        """A window that is still open settles nothing."""
        return self._reject_held()

    def _admit(self, message: Features, stamp: float, plan: Plan) -> bool:
        if stamp == inf:
            plan.append(timeless(message, "label_window"))
            return False
        # The clock lags by two messages, so other keys' traffic would decide what this set knows.
        # A request's own time therefore ends windows too. If it would end many, it may be wrong,
        # and they are left to the clock.
        trusted = stamp > self._due and not self.clock.jump
        if trusted and not self.pending.more_expire_than(_MOST_ENDED_BY_ONE, stamp):
            for name in self.pending.expired(stamp):
                self._time_out(name, plan)
            self.review_deadlines()
        return True

    def _meet_early_label(
        self, name: Name, of_id: Name, ticket: Ticket, label: Label, plan: Plan
    ) -> None:
        self._open(name, of_id, ticket)
        if of_id not in self.revisable:
            self._keep(of_id, label)

    def _take_label(self, name: Name, message: Label, plan: Plan) -> None:
        self._tick(name, message, plan)
        if self.pending.of_id(name):
            self._keep(name, message)
        elif name in self.held:
            self.held.revise(name, message)
        elif name not in self.settled:
            self._hold(name, message, plan)
        elif self.settled[name] == message.label:
            self.counts.duplicates += 1
        else:
            self.counts.late += 1

    def _keep(self, name: Name, label: Label) -> None:
        """The label's own time decides whether it is late, since the clock lags a little."""
        ends = [ticket.stamp + self._pending_wait for ticket in self.pending.of_id(name)]
        if not ends or (label.time is not None and label.time > max(ends)):
            self.counts.late += 1
        elif name in self.revisable:
            self.revisable.revise(name, label)
        else:
            self._let_wait(self.revisable, name, label)

    def _time_out(self, name: Name, plan: Plan) -> None:
        ticket, of_id = self.pending.remove(name), id_name(name)
        held = self.revisable.get(of_id)
        label = held.label if held else None
        # Also without a label, so that one that comes now is known to be late.
        if of_id not in self.settled and (name == of_id or not self.pending.of_id(of_id)):
            self.settled.add(of_id, label.label if label else None)
        if name != of_id:
            self.settled.add(name, None)
        self._release_label(of_id)
        if label is None:
            if self._default_label is None:
                self.counts.evicted += 1
                return
            id = ticket.request.id if ticket.request else key_and_id(of_id)[1]
            end = ticket.stamp + self._pending_wait
            label, ticket.defaulted = Label(ticket.key.name, id, end, self._default_label), True
            self.counts.defaulted += 1
        elif label.time is not None and label.time >= ticket.stamp:
            self.delays.append(label.time - ticket.stamp)
        self._touch(ticket.key, ticket.stamp)
        plan.append(Step(label, ticket, ticket.key.method))

    def _evict(self, name: Name) -> None:
        super()._evict(name)
        self._release_label(id_name(name))

    def _release_label(self, of_id: Name) -> None:
        if of_id in self.revisable and not self.pending.of_id(of_id):
            self.revisable.release(of_id)
