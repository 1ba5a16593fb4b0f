"""What a worker process runs: requests on stdin, replies on stdout."""

import os
import pickle
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any, BinaryIO

import cloudpickle

from ocp_stream.errors import OcpError

_WATCH_SECONDS = 0.2


def main() -> None:
    threading.Thread(target=_die_with_parent, args=(int(sys.argv[1]),), daemon=True).start()
    requests, replies = _take_pipes()
    held: dict[int, Any] = {}
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            pickle.dump(_answer(held, *pickle.load(requests)), replies)
            replies.flush()
    os._exit(0)


def _die_with_parent(parent: int) -> None:
    """A closed pipe ends an idle worker; this ends a busy one."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(0)


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes out of the way of a model that prints or reads."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return pipes


def _answer(
    held: dict[int, Any], dropped: list[int], token: int, frozen: bytes | None, call: bytes
) -> bytes:
    for old in dropped:
        held.pop(old, None)
    try:
        if frozen is not None:
            held[token] = pickle.loads(frozen)
        method, arguments = pickle.loads(call)
        reply: bytes = cloudpickle.dumps((True, getattr(held[token], method)(*arguments)))
    except Exception as error:
        return _failure(error)
    return reply


def _failure(error: Exception) -> bytes:
    error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        reply: bytes = cloudpickle.dumps((False, error))
        pickle.loads(reply)
    except Exception:
        return pickle.dumps((False, OcpError(f"a job failed: {type(error).__name__}: {error}")))
    return reply
