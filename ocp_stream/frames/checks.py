"""Which messages of a batch an engine would ignore or refuse, or could not match."""

from collections.abc import Sequence
from itertools import islice

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Rejected
from ocp_stream.engine.join import Join
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.names import handle_of, id_name, key_and_id, name_of
from ocp_stream.tables.mismatch import Mismatch, diagnose

NAMES_TO_COMPARE = 20_000


def first_repeat(join: Join, messages: Sequence[Features]) -> int | None:
    """The position of the first message whose id the engine has predicted before."""
    by_id = join.limits.join_by == "id"
    names = [name_of(message.key, message.id, message.variant, by_id) for message in messages]
    known = (join.pending.keys() & names) | (join.settled.keys() & names)
    return next(at for at, name in enumerate(names) if name in known) if known else None


def may_refuse(engine: Engine, messages: Sequence[Features]) -> bool:
    """Whether a model may fail on one, its features may not fit, or there may be too many keys."""
    join, settings = engine.join, engine.settings
    if settings.model or settings.feature_count:
        return True
    room = join.limits.max_keys - len(join.keys)
    if len(messages) <= room:
        return False
    return len({handle_of(m.key, m.variant) for m in messages} - join.keys.keys()) > room


def without_prediction(join: Join, labels: Sequence[Label]) -> list[Label]:
    """Those whose id neither waits for a label nor is known to have had one."""
    by_id, pending = join.limits.join_by == "id", join.pending
    named = ((name_of(label.key, label.id, None, by_id), label) for label in labels)
    return [
        label
        for name, label in named
        if not (name in pending or name in pending.variants or name in join.settled)
    ]


def unmatched_warning(join: Join, strays: Sequence[Label], events: Sequence[Event]) -> list[str]:
    """What a frame of outcomes would not show: labels that met nothing, and those refused."""
    notes = []
    if strays:
        why = why_unmatched(join, strays) or f"such as {strays[0].key!r}, {strays[0].id!r}"
        notes.append(f"labels that matched no prediction: {len(strays):,}; {why}")
    if refused := [e for e in events if type(e) is Rejected and e.reason != "unmatched_label"]:
        notes.append(f"labels that were not learnt: {len(refused):,}; {refused[0].detail}")
    return notes


def why_unmatched(join: Join, labels: Sequence[Label]) -> Mismatch | None:
    """How the names of these labels differ from those of the predictions that wait."""
    pending = islice(join.pending.items(), NAMES_TO_COMPARE)
    waiting = [(ticket.key.name, key_and_id(id_name(name))[1]) for name, ticket in pending]
    strays = [(label.key, str(label.id)) for label in labels[-NAMES_TO_COMPARE:]]
    return diagnose(("key", "id"), waiting, strays) if waiting and strays else None
