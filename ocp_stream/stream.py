"""Predictions and late labels by id, from Python."""

import io
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import msgspec

from ocp_stream.arguments import Ends as Ends
from ocp_stream.arguments import method_settings as method_settings
from ocp_stream.arguments import plain, shift_settings
from ocp_stream.engine import values
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine, KeyStatus, Warm
from ocp_stream.engine.events import Drift, Event, Outcome, Prediction, Rejected, Shift
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.messages import DEFAULT_KEY, Features
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings, Side
from ocp_stream.engine.state.regroup import regroup
from ocp_stream.engine.work import run_inline
from ocp_stream.errors import InputError
from ocp_stream.formats.limits import Invalid
from ocp_stream.settings import from_keywords
from ocp_stream.state_file import SavedState, StateWriter, read_frames, read_state, state_writer

T = TypeVar("T")

Time = Any
"""A datetime or date, ISO 8601 text, epoch seconds, or a numpy or pandas time or period."""
LabelEvent = Outcome | Drift | Shift | Rejected


class Stream:
    """The service's engine, in your own process.

    >>> stream = Stream(alpha=0.1)
    >>> for id, label in enumerate([9.0, 12.0, 10.5]):
    ...     _ = stream.predict(id, 10.0)
    ...     _ = stream.label(id, label)
    >>> issued = stream.predict("next", 20.0).sets[0]
    >>> issued.lower, issued.upper
    (18.0, 22.0)

    The arguments read as the flags do, and `limits` are the fields of `JoinSettings`. `support` is
    (low, high), with None for an open end. `warm_start` is a table or its path, and `warm_table`
    names its columns as the keywords of `run_backtest` do.
    """

    def __init__(
        self,
        method: str = "driftocp",
        *,
        alpha: float | Iterable[float] = 0.1,
        model: str | None = None,
        score: str = "absolute",
        support: Ends = None,
        side: Side = "both",
        shifts: bool = False,
        labels_per_false_alarm: float = ShiftSettings.labels_per_false_alarm,
        min_shift: float = ShiftSettings.min_shift,
        warm_start: Any = None,
        warm_table: Mapping[str, Any] | None = None,
        **limits: Any,
    ) -> None:
        watched = shift_settings(shifts, labels_per_false_alarm, min_shift)
        settings = method_settings(method, model, score, alpha, support, side, watched)
        join = from_keywords(JoinSettings, limits, "Stream")
        self._follow(Engine(settings, join, _learn_table(warm_start, warm_table, settings, join)))

    def _follow(self, engine: Engine, unread: Iterable[LabelEvent] = ()) -> None:
        limits = engine.join.limits
        self._engine, self._unread = engine, list(unread)
        revisions = limits.label_revisions is not None
        self._parser = Parser(
            engine.settings, FieldSettings(), join_by=limits.join_by, revisions=revisions
        )
        self._advisor = Advisor(engine)
        self._warned_of_conflict = False

    def predict(
        self,
        id: str | int,
        prediction: float | None = None,
        *,
        key: Hashable = DEFAULT_KEY,
        time: Time = None,
        variant: Hashable = None,
        features: Sequence[float] | Mapping[str, float] | None = None,
        scale: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        probabilities: Sequence[float] | Mapping[Any, float] | float | None = None,
    ) -> Prediction:
        """The sets for one id. Bad input or a repeated id raises `InputError`.

        Outcomes that it brings about, as of a label that came first, are among the events of the
        next `label` call.
        """
        message = self._features(
            variant,
            key=key,
            id=id,
            time=time,
            prediction=prediction,
            features=features,
            scale=scale,
            lower=lower,
            upper=upper,
            probabilities=probabilities,
        )
        answer: Event | None = None
        for event in self._process(message):
            if isinstance(event, Prediction) or (answer is None and _refuses(event, message)):
                answer = event
            else:
                self._unread.append(event)
        if isinstance(answer, Prediction):
            return answer
        repeat = f"id {id!r} of key {key!r} has been predicted already"
        raise InputError(answer.detail if isinstance(answer, Rejected) else repeat)

    def peek(
        self, id: str | int = "peek", prediction: float | None = None, **fields: Any
    ) -> Prediction:
        """What `predict` would return, with the same arguments. Nothing changes or is kept."""
        if unknown := fields.keys() - {*Features.__struct_fields__}:
            raise InputError(f'peek has no argument "{min(unknown)}"')
        message = self._features(
            fields.pop("variant", None), id=id, prediction=prediction, **fields
        )
        answer = self._engine.peek(message)
        if isinstance(answer, Rejected):
            raise InputError(answer.detail)
        assert isinstance(answer, Prediction)
        return answer

    def label(
        self, id: str | int, label: Any, *, key: Hashable = DEFAULT_KEY, time: Time = None
    ) -> list[LabelEvent]:
        """Learn the truth about an id (with the score `given`, its score).

        Returns the outcomes, and any drift or shift. Nothing comes for a repeat, or for a label
        that waits; one that waits for its prediction in vain comes back later as `Rejected`.
        """
        fields = {"key": key, "id": id, "time": time, "label": label, "score": label}
        return self._with_unread(self._process(_read(self._parser.read_label, fields)))

    def withdraw(
        self, id: str | int, *, key: Hashable = DEFAULT_KEY, time: Time = None
    ) -> list[LabelEvent]:
        """Take back a label that still waits, as under `label_revisions`."""
        fields = {"key": key, "id": id, "time": time}
        return self._with_unread(self._process(_read(self._parser.read_withdrawal, fields)))

    def finish(self) -> list[LabelEvent]:
        """Wait no longer: learn the labels that could be revised, and reject those held."""
        return self._with_unread(self._engine.finish())

    def status(self, key: Hashable = DEFAULT_KEY, variant: Hashable = None) -> KeyStatus | None:
        """Stage, round, threshold, coverage and pending count of a key, if it is known."""
        try:
            known_as = DEFAULT_KEY if key is None else str(values.name(plain(key), "key"))
            wanted = _variant_text(variant)
        except Invalid:
            return None
        return next((s for s in self._engine.status([known_as]) if s.variant == wanted), None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state. If that fails, an earlier file stays as it was."""
        with state_writer(_path(path)) as writer:
            self._write(writer)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, model: str | None = None) -> Self:
        """Go on from `save`, a backtest's final state or `ocp-stream state export`.

        No code comes from the file: if it was saved with a learner of your own, name it in `model`.
        """
        stream = cls.__new__(cls)
        stream._restore(read_state(_path(path), model))
        return stream

    @classmethod
    def from_engine(cls, engine: Engine) -> Self:
        stream = cls.__new__(cls)
        stream._follow(engine)
        return stream

    def __getstate__(self) -> tuple[bytes, str | None]:
        writer = StateWriter(file := io.BytesIO())
        self._write(writer)
        writer.close()
        return file.getvalue(), self._engine.settings.model

    def __setstate__(self, state: tuple[bytes, str | None]) -> None:
        packed, model = state
        self._restore(read_frames(io.BytesIO(packed), model))

    def __repr__(self) -> str:
        settings, join = self._engine.settings, self._engine.join
        labels = sum(key.labels_seen for key in join.keys.values())
        return (
            f"<Stream {settings.method} at alpha {', '.join(map(str, settings.alphas))}: "
            f"{len(join.keys):,} keys, {labels:,} labels, {len(join.pending):,} pending>"
        )

    def _write(self, writer: StateWriter) -> None:
        writer.add(self._engine, {"unread": self._unread})

    def _restore(self, saved: SavedState) -> None:
        (engine,) = regroup(saved.engines) if len(saved.engines) > 1 else saved.engines
        notes = saved.notes[0]
        unread = notes.get("unread", []) if isinstance(notes, dict) else []
        self._follow(engine, msgspec.convert(unread, list[LabelEvent]))

    def _features(self, variant: Hashable, **fields: Any) -> Features:
        message = _read(self._parser.read_features, fields)
        try:
            message.variant = _variant_text(variant)
        except Invalid as error:
            raise InputError(error.detail) from None
        return message

    def _process(self, message: Any) -> list[Event]:
        events = self._engine.process([message])
        notes = [caution.for_python() for caution in self._advisor.read([message], events)]
        if (conflict := self._engine.join.last_conflict) and not self._warned_of_conflict:
            self._warned_of_conflict = True
            notes.append(conflict.replace("--label-revisions DURATION", "label_revisions"))
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return events

    def _with_unread(self, events: list[Event]) -> list[LabelEvent]:
        unread, self._unread = self._unread, []
        return unread + [event for event in events if not isinstance(event, Prediction)]


def _read(read: Callable[[dict[str, Any]], T], fields: dict[str, Any]) -> T:
    try:
        return read({name: plain(value) for name, value in fields.items()})
    except Invalid as error:
        raise InputError(error.detail) from None


def _refuses(event: Event, message: Features) -> bool:
    """Whether it rejects these features, and not a label whose wait they have ended."""
    return (
        isinstance(event, Rejected)
        and event.reason != "unmatched_label"
        and (event.key, event.id) == (message.key, message.id)
    )


def _variant_text(variant: Hashable) -> str | None:
    if variant is None:
        return None
    parts = plain(variant)
    return values.joined(parts if isinstance(parts, list) else [parts], "variant")


def _path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not {path!r:.60}")
    return os.fsdecode(path)


def _learn_table(
    table: Any, columns: Mapping[str, Any] | None, settings: MethodSettings, join: JoinSettings
) -> Warm | None:
    if table is None:
        if columns:
            raise InputError("warm_table says how to read warm_start, which is not given")
        return None
    # Only here, because polars is slow to load.
    from ocp_stream.tables.history import learn_history, read_history
    from ocp_stream.tables.settings import TableSettings

    if not isinstance(columns or {}, Mapping):
        raise InputError(f'warm_table must be a dict such as {{"key": "shop"}}, not {columns!r}')
    if unknown := (columns or {}).keys() - TableSettings.__dataclass_fields__.keys():
        raise InputError(f'warm_table has no setting "{min(unknown)}"')
    history = read_history(table, columns or {}, None, [needs(settings)], ["variant"], join)
    return run_inline(learn_history(history.table, settings, join))
