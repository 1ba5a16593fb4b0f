"""Writing a file so that a failure leaves the earlier file as it was."""

import glob
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ocp_stream.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends well."""
    if path.exists() and not path.is_file():
        # A pipe or a device is written to, never replaced.
        with _create(path, path) as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f"{_hidden(target)}.{os.urandom(4).hex()}.part")
    try:
        with _create(draft, path) as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def locked(path: Path, on_wait: Callable[[], object]) -> Iterator[None]:
    """One process at a time gets to read and replace `path`. A killed one lets go by itself.

    The lock is on a hidden file beside it, since `path` itself is replaced.
    """
    # Only here, because Windows has no such module.
    import fcntl

    target = path.resolve()
    with _create(target.with_name(f"{_hidden(target)}.lock"), path) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            on_wait()
            fcntl.flock(lock, fcntl.LOCK_EX)
        for left_by_a_kill in target.parent.glob(f"{glob.escape(_hidden(target))}.{'?' * 8}.part"):
            left_by_a_kill.unlink(missing_ok=True)
        yield


def _hidden(path: Path) -> str:
    return f".{path.name[:100]}"


def _create(path: Path, shown: Path) -> BinaryIO:
    try:
        return path.open("wb")
    except FileNotFoundError:
        raise InputError(f"can't write {shown}: the folder {shown.parent} doesn't exist") from None
    except OSError as error:
        raise InputError(f"can't write {shown}: {error.strerror}") from None
