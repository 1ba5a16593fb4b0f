"""The engine that every command and `Stream` drive."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from ocp_stream.engine.answers import Answers
from ocp_stream.engine.events import Event, Message, refused
from ocp_stream.engine.join import Counts, Join, Plan
from ocp_stream.engine.key_store import SHARED, KeyStore
from ocp_stream.engine.key_store import Warm as Warm
from ocp_stream.engine.keys import Key
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods.method import Step, Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.names import Handle, handle_of
from ocp_stream.engine.planning.paths import PathTable
from ocp_stream.engine.planning.planner import Planner
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.siblings import Siblings
from ocp_stream.engine.status import KeyStatus as KeyStatus
from ocp_stream.engine.status import LevelStatus as LevelStatus
from ocp_stream.engine.status import status_of
from ocp_stream.engine.windows import WindowJoin
from ocp_stream.engine.work import Work, run_inline


class Engine:
    """One method over the keys of one partition.

    A batch passes three stages: the join plans its steps, the method takes them, and `Answers`
    turns them into events. Under the settings for planning, a `Planner` wraps the first and last.

    The events depend on the messages and their order alone: not on how they are cut into batches,
    where jobs run, or whether the state was restored in between. One work runs at a time, and an
    engine whose work failed or was abandoned must be dropped.
    """

    def __init__(
        self, settings: MethodSettings, limits: JoinSettings | None = None, warm: Warm | None = None
    ) -> None:
        self.settings = settings
        self.blueprint = blueprint(settings)
        self.key_store = KeyStore(settings, warm)
        limits = limits or JoinSettings()
        self.join = (WindowJoin if limits.label_window else Join)(settings, limits, self.key_store)
        self.had_faults = self.changed_alphas = False
        self._answers = Answers(settings, self.key_store, self.join)
        self.paths = self.planner = self._siblings = None
        if (start := self.join.limits.variant_start) != "own":
            self._siblings = Siblings(self.key_store, self.join.keys, live=start == "sibling")
            self.key_store.sibling = self._siblings.record
        if settings.path_length:
            store, join = self.key_store, self.join
            pooled = store.shared is not None
            self.paths = PathTable(settings, join.limits, store.warm, join.changes, pooled=pooled)
        if settings.plans:
            self.planner = Planner(settings, self.join, self._answers, self.paths)

    @property
    def counts(self) -> Counts:
        return self.join.counts

    @property
    def delays(self) -> list[float]:
        """Seconds from features to label, for the labels of the last work."""
        return self.join.delays

    def process(self, messages: Iterable[Message]) -> list[Event]:
        return run_inline(self.work(messages))

    def work(self, messages: Iterable[Message]) -> Work[list[Event]]:
        """As `process`, but it pauses often and hands out its jobs."""
        events: list[Event] = []
        rest, size = iter(messages), self.key_store.method.batch_size
        self.join.delays = []
        while True:
            batch = list(islice(rest, size))
            for part in self._siblings.parts(batch) if self._siblings else [batch]:
                events += yield from self._carry_out((self.planner or self.join).plan(part))
            if len(batch) < size:
                return events
            yield ()

    def finish(self) -> list[Event]:
        """End the input: learn the labels that wait for revisions, and reject those held."""
        return run_inline(self._carry_out(self.join.finish()))

    def _carry_out(self, plan: Plan) -> Work[list[Event]]:
        yield from self.key_store.method.work(_steps(plan))
        events, had_faults = (self.planner or self._answers).events(plan)
        self.had_faults |= had_faults
        return events

    def peek(self, message: Features) -> Event:
        """What `process` would answer to these features now, whatever their id. Changes nothing."""
        return self.peek_many([message])[0]

    def peek_many(self, messages: Iterable[Features], *, paths: bool = False) -> list[Event]:
        """`peek` for each message: one prediction or rejection each, in their order.

        With `paths`, the last prediction of each whole path among them is followed by its event.
        """
        join, store = self.join, self.key_store
        plan: Plan = []
        # Keys that are new or asleep are built for this call alone.
        built: dict[Handle, Key] = {}
        for message in messages:
            handle, shape = handle_of(message.key, message.variant), join.shapes.of(message)
            key = built.get(handle) or join.keys.get(handle)
            if misfit := join.shapes.misfit(key, shape):
                plan.append(refused(message, "feature_count", misfit))
                continue
            if key is None:
                key = built[handle] = store.new_key(message.key, message.variant, shape)
            elif key.method is None:
                key = built[handle] = store.awake_copy(key)
            plan.append(Step(message, Ticket(key), key.method))
        run_inline(store.method.work(_steps(plan)))
        if self.planner:
            return self.planner.peek(plan, paths=paths)
        return self._answers.events(plan)[0]

    def reset(self, name: str | None, variant: str | None = None) -> int:
        """Forget a key or every key, in one variant or in all, with the pending predictions.

        Returns how many keys and variants that were.
        """
        named = self.join.keys.values() if name is None else self._keys_named([name])
        keys = [key for key in named if variant in (None, key.variant)]
        self.join.forget(keys)
        if self.paths:
            for each in {key.name: None for key in keys}:
                self.counts.expired_paths += self.paths.forget(each)
        return len(keys)

    def export(self) -> dict[str, bytes]:
        """What each key has learnt, as the `warm` start of another engine."""
        pack, store = msgspec.msgpack.encode, self.key_store
        states = {handle: pack(store.record(key)) for handle, key in self.join.keys.items()}
        states |= self.paths.export() if self.paths else {}
        return states | {SHARED: store.shared_state()} if store.shared else states

    def status(self, names: Iterable[str] | None = None) -> Iterator[KeyStatus]:
        """Each variant of the named keys, or of all in sorted order. Changes nothing."""
        pending = Counter(ticket.key for ticket in self.join.pending.values())
        keys = _in_order(self.join.keys.values()) if names is None else self._keys_named(names)
        for key in keys:
            awake = self.key_store.awake_copy(key) if key.method is None else key
            yield status_of(awake, self.key_store.method, self.settings.alphas, pending[key])

    def _keys_named(self, names: Iterable[str]) -> list[Key]:
        keys = self.join.keys
        if not self.join.has_variants:
            return [keys[name] for name in names if name in keys]
        found: dict[str, list[Key]] = {name: [] for name in names}
        for key in keys.values():
            if key.name in found:
                found[key.name].append(key)
        return [key for variants in found.values() for key in _in_order(variants)]


def _steps(plan: Plan) -> list[Step]:
    """The label of a prediction that got no set has nothing to teach."""
    return [step for step in plan if type(step) is Step and not step.ticket.failed]


def _in_order(keys: Iterable[Key]) -> list[Key]:
    """Shorter variants first, so that horizon 2 comes before horizon 10."""
    return sorted(keys, key=lambda key: (key.name, len(key.handle), key.handle))
