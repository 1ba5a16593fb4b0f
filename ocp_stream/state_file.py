"""A state file: the changelog records of one or more engines. See docs/internals/state-format.md"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Restore
from ocp_stream.engine.state.regroup import regroup
from ocp_stream.engine.state.restore import check_learner
from ocp_stream.engine.state.whole import Elsewhere, whole_state
from ocp_stream.engine.work import run_inline
from ocp_stream.errors import StateError
from ocp_stream.files import replacing

MAGIC = b"ocp-stream state\n"
FILE_VERSION = 1

_FRAME = struct.Struct("<II")
_MOST_FRAME_BYTES = 256 << 20


class _Settings(msgspec.Struct, tag="settings"):
    version: int
    method: dict[str, Any]
    limits: dict[str, Any]


class _WarmKey(msgspec.Struct, tag="warm"):
    handle: str
    record: bytes


class _RecordFrame(msgspec.Struct, tag="record"):
    key: bytes
    value: bytes | None


class _EndOfEngine(msgspec.Struct, tag="engine"):
    notes: Any


class _End(msgspec.Struct, tag="end"):
    engines: int


_Frame = _Settings | _WarmKey | _RecordFrame | _EndOfEngine | _End
_read_frame = msgspec.msgpack.Decoder(_Frame).decode


@dataclass(frozen=True)
class SavedState:
    """`engines` and `notes` have an entry for each partition that was saved."""

    settings: MethodSettings
    limits: JoinSettings
    engines: list[Engine]
    notes: list[Any]

    def as_one(self) -> tuple[Engine, dict[str, Any]]:
        """One engine for all partitions, and the notes that still hold once it takes more input."""
        (engine,) = regroup(self.engines) if len(self.engines) > 1 else self.engines
        notes = self.notes[0] if isinstance(self.notes[0], dict) else {}
        return engine, {name: notes[name] for name in ("unread", "update") if name in notes}


class StateWriter:
    """The first engine's settings and warm start stand for all."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._engines = file, 0
        file.write(MAGIC)

    def add(self, engine: Engine, notes: Any = None, elsewhere: Elsewhere | None = None) -> None:
        """`notes` is plain data that comes back with the engine, such as its input offsets."""
        if not self._engines:
            plain = msgspec.to_builtins
            self._write(_Settings(FILE_VERSION, plain(engine.settings), plain(engine.join.limits)))
            for handle, record in engine.key_store.warm.items():
                self._write(_WarmKey(handle, record))
        for records in whole_state(engine, elsewhere=elsewhere):
            for key, value in records:
                self._write(_RecordFrame(key, value))
        self._write(_EndOfEngine(notes))
        self._engines += 1

    def close(self) -> None:
        self._write(_End(self._engines))

    def _write(self, frame: _Frame) -> None:
        body = msgspec.msgpack.encode(frame)
        self._file.writelines([_FRAME.pack(len(body), zlib.crc32(body)), body])


@contextmanager
def state_writer(path: str | os.PathLike[str]) -> Iterator[StateWriter]:
    """The file appears whole or not at all, and an earlier one stays until then."""
    with replacing(Path(path)) as file:
        writer = StateWriter(file)
        yield writer
        writer.close()


def read_state(
    path: str | os.PathLike[str],
    model: str | None = None,
    settings: MethodSettings | None = None,
    limits: JoinSettings | None = None,
    first: Restore | None = None,
) -> SavedState:
    """Open a file under its own settings, or under others that fit it as they would a topic.

    A file never decides what is imported: a user's learner must be named in `model` or `settings`.
    `first` takes the records of the first engine, in place of a plain `Restore`.
    """
    with _reading(path) as file:
        return read_frames(file, model, settings, limits, first)


def read_settings(path: str | os.PathLike[str]) -> tuple[MethodSettings, JoinSettings]:
    with _reading(path) as file:
        return _read_settings(next(_frames(file)))


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    with open(path, "rb") as file:
        try:
            yield file
        except StateError as error:
            # The ways out that a topic has don't apply.
            cause = str(error).partition("; put the changelog")[0].partition(", or start afresh")[0]
            raise StateError(f"{os.fspath(path)}: {cause}") from None


def read_frames(
    file: BinaryIO,
    model: str | None = None,
    settings: MethodSettings | None = None,
    limits: JoinSettings | None = None,
    first: Restore | None = None,
) -> SavedState:
    frames = _frames(file)
    own_settings, own_limits = _read_settings(next(frames))
    if settings is None:
        check_learner(own_settings, model)
    saved = SavedState(settings or own_settings, limits or own_limits, [], [])
    warm, restore = {}, first or Restore()
    while not isinstance(frame := next(frames), _End):
        if isinstance(frame, _WarmKey):
            warm[frame.handle] = frame.record
        elif isinstance(frame, _RecordFrame):
            restore.add(frame.key, frame.value)
        elif isinstance(frame, _EndOfEngine):
            usable = warm if saved.settings.alphas == own_settings.alphas else None
            engine = run_inline(restore.rebuild(saved.settings, saved.limits, usable)).engine
            engine.join.changes.wanted = False
            saved.engines.append(engine)
            saved.notes.append(frame.notes)
            restore = Restore()
    if frame.engines != len(saved.engines) or not saved.engines:
        raise _damaged("a part of it is missing")
    return saved


def _read_settings(frame: _Frame) -> tuple[MethodSettings, JoinSettings]:
    if not isinstance(frame, _Settings):
        raise _damaged("it holds no state")
    if frame.version > FILE_VERSION:
        raise StateError("a newer release wrote this file; upgrade ocp-stream")
    try:
        return msgspec.convert(frame.method, MethodSettings), msgspec.convert(
            frame.limits, JoinSettings
        )
    except ValueError as error:
        raise _damaged(f"its settings can't be read ({error})") from None


def _frames(file: BinaryIO) -> Iterator[_Frame]:
    if file.read(len(MAGIC)) != MAGIC:
        raise StateError("this is no state file; Stream.save and `state export` write one")
    while len(header := file.read(_FRAME.size)) == _FRAME.size:
        size, checksum = _FRAME.unpack(header)
        body = file.read(size) if size <= _MOST_FRAME_BYTES else b""
        if len(body) < size or zlib.crc32(body) != checksum:
            raise _damaged("it was cut short or altered")
        try:
            yield _read_frame(body)
        except (ValueError, RecursionError) as error:
            raise _damaged(f"a part of it can't be read ({error})") from None
    raise _damaged("it was cut short")


def _damaged(cause: str) -> StateError:
    return StateError(f"the file is damaged: {cause}")
