"""Serves a state file, and loads it again when it is replaced."""

import os
import threading
import time
from pathlib import Path

from ocp_stream import logs
from ocp_stream.engine.engine import Engine
from ocp_stream.follower.app_copy import AppCopy
from ocp_stream.follower.partition import PartitionCopy
from ocp_stream.kafka.state.importing import read_origins
from ocp_stream.state_file import read_state

_POLL_SECONDS = 0.25

log = logs.get_logger(__name__)


class FileSource:
    """`state_age` is the time since the file was written: a job that has stopped must show."""

    kind = "file"

    def __init__(self, path: Path, model: str | None = None) -> None:
        self.loads = 0
        self._path, self._model = path, model
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="ocp-state-file", daemon=True)

    def start(self) -> None:
        self._seen = _version(found := os.stat(self._path))
        self._load(found)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def wait_until_ready(self, timeout: float | None) -> bool:
        return True

    def current(self) -> AppCopy:
        return self._copy

    @property
    def state_age(self) -> float:
        return max(time.time() - self._written_at, 0.0)

    def _watch(self) -> None:
        while not self._stopping.wait(_POLL_SECONDS):
            version = None
            try:
                if (version := _version(found := os.stat(self._path))) != self._seen:
                    self._load(found)
                    log.info("state file loaded", file=str(self._path))
            except Exception as error:
                if version != self._seen:
                    log.warning("can't load the file; answering from the last state", cause=error)
            self._seen = version

    def _load(self, found: os.stat_result) -> None:
        saved = read_state(self._path, self._model)
        engines, count = dict(enumerate(saved.engines)), len(saved.engines)
        variant_fields: tuple[str, ...] = ()
        # An export leaves out the partitions that have no state.
        if origins := read_origins(self._path, saved):
            engines = {at.partition: each for at, each in zip(origins, saved.engines, strict=True)}
            variant_fields = origins[0].checkpoint.variant_fields
            count = max(origins[0].checkpoint.partitions, 1)
        settings = saved.settings, saved.limits, saved.engines[0].key_store.warm
        copies = [
            PartitionCopy(engines.get(n) or Engine(*settings), n, count) for n in range(count)
        ]
        self._copy = AppCopy(copies, any_spelling=True, variant_fields=variant_fields)
        self._written_at = found.st_mtime
        self.loads += 1


def _version(found: os.stat_result) -> tuple[int, ...] | None:
    return found.st_ino, found.st_mtime_ns, found.st_ctime_ns, found.st_size
