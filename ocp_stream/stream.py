"""Predictions and late labels by id, from Python."""

import io
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import msgspec

from ocp_stream.arguments import Ends as Ends
from ocp_stream.arguments import Levels, plain_sets, shift_settings, with_planning
from ocp_stream.arguments import method_settings as method_settings
from ocp_stream.collector import rare_collections
from ocp_stream.engine.advice import Advisor
from ocp_stream.engine.engine import Engine, KeyStatus, Warm
from ocp_stream.engine.events import (
    Drift,
    Event,
    Message,
    Outcome,
    Path,
    PathOutcome,
    Prediction,
    Rejected,
    Shift,
)
from ocp_stream.engine.known_spellings import KnownSpellings, known_variants
from ocp_stream.engine.messages import DEFAULT_KEY, Features, Label, Withdrawal
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings, ShiftSettings, Side
from ocp_stream.engine.work import run_inline
from ocp_stream.errors import InputError
from ocp_stream.peeking import Column, Peeking, read_call, warn
from ocp_stream.settings import from_keywords
from ocp_stream.state_file import StateWriter, read_frames, read_state, state_writer

M = TypeVar("M", Features, Label)

Time = Any
"""A datetime or date, ISO 8601 text, epoch seconds, or a numpy or pandas time or period."""
LabelEvent = Outcome | Path | PathOutcome | Drift | Shift | Rejected


class Stream(Peeking):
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
        class_alpha: Mapping[Any, float] | None = None,
        model: str | None = None,
        score: str = "absolute",
        support: Ends = None,
        side: Side = "both",
        quantiles: Levels = None,
        path_length: int | None = None,
        whole_numbers: bool = False,
        shifts: bool = False,
        labels_per_false_alarm: float = ShiftSettings.labels_per_false_alarm,
        min_shift: float = ShiftSettings.min_shift,
        warm_start: Any = None,
        warm_table: Mapping[str, Any] | None = None,
        **limits: Any,
    ) -> None:
        watched = shift_settings(shifts, labels_per_false_alarm, min_shift)
        settings = method_settings(method, model, score, alpha, support, side, watched, class_alpha)
        settings = with_planning(settings, quantiles, path_length, whole_numbers)
        join = from_keywords(JoinSettings, limits, "Stream")
        join.check_for_messages()
        warm = learn_table(warm_start, warm_table, settings, join)
        self._follow(Engine(settings, join, warm), {})

    def _follow(self, engine: Engine, notes: Mapping[str, Any]) -> None:
        """`notes` are those of a state file. What `update` keeps there is written back as it is."""
        self._engine, self._notes = engine, notes
        self._settings, self._limits = engine.settings, engine.join.limits
        self._unread = msgspec.convert(notes.get("unread", []), list[LabelEvent])
        self._parser = Parser.of(engine.settings, self._limits)
        self._spellings = KnownSpellings(engine.join)
        self._advisor = Advisor(engine)
        self._warned_of_conflict = False

    def predict(
        self,
        id: Hashable,
        prediction: float | None = None,
        *,
        key: Hashable = DEFAULT_KEY,
        time: Time = None,
        variant: Hashable = None,
        features: Sequence[Any] | Mapping[str, Any] | None = None,
        scale: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        probabilities: Sequence[float] | Mapping[Any, float] | float | None = None,
        served: Any = None,
    ) -> Prediction:
        """The sets for one id. Bad input or a repeated id raises `InputError`.

        `served` is an earlier answer that the caller used, or its sets. The outcome judges it too.

        Other events that it brings about, such as its path or the outcome of a label that came
        first, are among those of the next `label` call.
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
            served=plain_sets(served),
        )
        if message.variant is not None:
            self._spellings.keep_variant(message.variant, self._engine.join)
        answer: Event | None = None
        for event in self._process(message):
            if isinstance(event, Prediction) or (answer is None and _refuses(event, message)):
                answer = event
            else:
                self._unread.append(event)
        if isinstance(answer, Prediction):
            return answer
        raise InputError(answer.detail if isinstance(answer, Rejected) else _repeated(message))

    def predict_many(
        self,
        frame: Any,
        *,
        prediction: Column = None,
        key: Column = None,
        id: Column = None,
        time: Column = None,
        target_time: Column = None,
        variant: Column = None,
        features: Column = None,
        served: Column = None,
        **columns: Any,
    ) -> Any:
        """`predict` for each row of a pandas or polars frame, in turn.

        The keywords name its columns, as for `run_backtest`. Returns the frame with the columns
        that `--output` adds. A bad row raises `InputError`, and then no row has been taken.

        >>> stream = Stream()
        >>> _ = stream.predict_many({"id": [1, 2, 3], "prediction": [10.0, 10.0, 10.0]})
        >>> _ = stream.label_many({"id": [1, 2, 3], "label": [9.0, 12.0, 10.5]})
        >>> stream.predict_many({"id": [4], "prediction": [20.0]}).select("lower", "upper").row(0)
        (18.0, 22.0)
        """
        # Only here, because polars is slow to load.
        from ocp_stream.frames.checks import first_repeat, may_refuse

        columns |= {"prediction": prediction, "key": key, "id": id, "time": time}
        columns |= {"target_time": target_time, "variant": variant, "features": features}
        with rare_collections():
            rows = self._frame_requests(frame, columns, needs_id=True)
            if served is not None:
                rows.add_served(served)
            messages = self._respelt(rows.messages)
            if (position := first_repeat(self._engine.join, messages)) is not None:
                raise rows.refusal(position, _repeated(messages[position]))
            before = self.__getstate__() if may_refuse(self._engine, messages) else None
            events = self._engine.process(messages)
            predictions = [event for event in events if type(event) is Prediction]
            if before and len(predictions) < len(messages):
                self.__setstate__(before)
                raise rows.refusal(*_first_refusal(messages, events))
            self._unread += [event for event in events if not isinstance(event, Prediction)]
            self._advise(messages, events, whole_frame=True)
            return rows.with_sets(events)

    def path(self, key: Hashable = DEFAULT_KEY, *, time: Time) -> Path | None:
        """The total and the band of a path, from its last prediction until its last label."""
        if not (planner := self._engine.planner) or not planner.paths:
            raise InputError("this stream has no paths; make it with path_length=")
        # Read as a message's are, so that any spelling of the two finds the path.
        named = read_call(self._parser.read_withdrawal, {"key": key, "id": 0, "time": time})
        if named.time is None:
            raise InputError("a path is known by its key and the time of its predictions")
        return planner.paths.issued(self._spellings.key(named.key), named.time)

    def label(
        self, id: Hashable, label: Any, *, key: Hashable = DEFAULT_KEY, time: Time = None
    ) -> list[LabelEvent]:
        """Learn the truth about an id (with the score `given`, its score).

        Returns the outcomes, and any drift or shift. Nothing comes for a repeat, or for a label
        that waits; one that waits for its prediction in vain comes back later as `Rejected`.
        """
        fields = {"key": key, "id": id, "time": time, "label": label, "score": label}
        message = read_call(self._parser.read_label, fields)
        return self._with_unread([] if message is None else self._process(message))

    def label_many(
        self,
        frame: Any,
        *,
        label: Column = None,
        key: Column = None,
        id: Column = None,
        time: Column = None,
        target_time: Column = None,
        **columns: Any,
    ) -> Any:
        """`label` for each row of a frame, in turn. The keywords are those of `predict_many`.

        Returns a frame with a row for each outcome, and warns of labels that matched nothing. A
        bad row raises `InputError`, and then no row has been taken.
        """
        from ocp_stream.frames.checks import unmatched_warning, without_prediction
        from ocp_stream.frames.columns import outcome_frame
        from ocp_stream.frames.libraries import like
        from ocp_stream.frames.rows import frame_labels

        columns |= {"label": label, "key": key, "id": id, "time": time, "target_time": target_time}
        with rare_collections():
            labels = self._respelt(frame_labels(frame, columns, self._engine))
            strays = without_prediction(self._engine.join, labels)
            events = self._engine.process(labels)
            self._advise(labels, events, whole_frame=True)
            events = [*self._with_unread(events)]
            warn(unmatched_warning(self._engine.join, strays, events), stacklevel=3)
            return like(frame, outcome_frame(self._settings, events))

    def withdraw(
        self, id: Hashable, *, key: Hashable = DEFAULT_KEY, time: Time = None
    ) -> list[LabelEvent]:
        """Take back a label that still waits, as under `label_revisions`."""
        fields = {"key": key, "id": id, "time": time}
        return self._with_unread(self._process(read_call(self._parser.read_withdrawal, fields)))

    def finish(self) -> list[LabelEvent]:
        """Wait no longer: learn the labels that could be revised, and reject those held."""
        events = self._engine.finish()
        self._advise((), events, whole_frame=True)
        return self._with_unread(events)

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
        stream._follow(*read_state(_path(path), model).as_one())
        return stream

    @classmethod
    def from_engine(cls, engine: Engine) -> Self:
        stream = cls.__new__(cls)
        stream._follow(engine, {})
        return stream

    def __getstate__(self) -> tuple[bytes, str | None]:
        writer = StateWriter(file := io.BytesIO())
        self._write(writer)
        writer.close()
        return file.getvalue(), self._engine.settings.model

    def __setstate__(self, state: tuple[bytes, str | None]) -> None:
        packed, model = state
        self._follow(*read_frames(io.BytesIO(packed), model).as_one())

    def __repr__(self) -> str:
        settings, join = self._engine.settings, self._engine.join
        labels = sum(key.labels_seen for key in join.keys.values())
        return (
            f"<Stream {settings.method} at alpha {', '.join(map(str, settings.alphas))}: "
            f"{len(join.keys):,} keys, {labels:,} labels, {len(join.pending):,} pending>"
        )

    def _write(self, writer: StateWriter) -> None:
        writer.add(self._engine, {**self._notes, "unread": self._unread})

    def _peek(self, messages: list[Features]) -> list[Event]:
        return self._engine.peek_many(self._respelt(messages), paths=True)

    def _status(self, key: str, variant: str | None) -> KeyStatus | None:
        found = self._engine.status([self._spellings.key(key)])
        wanted = self._spellings.variant(variant)
        return next((status for status in found if status.variant == wanted), None)

    def _variants(self) -> set[str]:
        return known_variants(self._engine.join)

    def _respelt(self, messages: list[M]) -> list[M]:
        """A frame's messages have the usual spellings already, but one call's text may not."""
        if self._spellings or len(messages) == 1:
            for message in messages:
                self._spellings.respell(message)
        return messages

    def _process(self, message: Features | Label | Withdrawal) -> list[Event]:
        given = message.key, message.id
        self._spellings.respell(message)
        events = self._engine.process([message])
        self._advise([message], events, whole_frame=False)
        if given != (known := (message.key, message.id)):
            # A caller looks for the text that they gave.
            for event in events:
                if not isinstance(event, Path | PathOutcome) and (event.key, event.id) == known:
                    event.key, event.id = given
            message.key, message.id = given
        return events

    def _advise(
        self, messages: Sequence[Message], events: list[Event], *, whole_frame: bool
    ) -> None:
        cautions = self._advisor.read(messages, events)
        notes = [c.for_python() for c in cautions + (self._advisor.finish() if whole_frame else [])]
        if (conflict := self._engine.join.last_conflict) and not self._warned_of_conflict:
            self._warned_of_conflict = True
            notes.append(conflict.replace("--label-revisions DURATION", "label_revisions"))
        warn(notes, stacklevel=4 if whole_frame else 5)

    def _with_unread(self, events: list[Event]) -> list[LabelEvent]:
        unread, self._unread = self._unread, []
        return unread + [event for event in events if not isinstance(event, Prediction)]


def _repeated(message: Features) -> str:
    return f"id {message.id!r} of key {message.key!r} has been predicted already"


def _first_refusal(messages: Sequence[Features], events: Sequence[Event]) -> tuple[int, str]:
    """Each message before it has one prediction."""
    position = 0
    for event in events:
        if isinstance(event, Rejected) and _refuses(event, messages[position]):
            return position, event.detail
        position += isinstance(event, Prediction)
    return position, "it got no sets"


def _refuses(event: Event, message: Features) -> bool:
    """Whether it rejects these features, and not a label whose wait they have ended."""
    return (
        isinstance(event, Rejected)
        and event.reason != "unmatched_label"
        and (event.key, event.id) == (message.key, message.id)
    )


def _path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not {path!r:.60}")
    return os.fsdecode(path)


def learn_table(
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
